"""Whatever stops a run, public/ holds one whole release with its own run record, and a rerun recovers."""

import errno
import hashlib
import json
import multiprocessing
import os
import queue
import signal
import threading

import highspy
import pytest

from cellsupp_dagster.storage.local import LocalFolder
from tests.support import interruptions
from tests.support.orchestration import STEPS, failure, run


@pytest.fixture(scope="module")
def processes():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([interruptions.__name__])
    return context


def whole_release(example, partition=""):
    public = example.public(partition)
    assert [path.name for path in public.parent.iterdir()] == [public.name]
    record = json.loads(example.confidential("run.json", partition).read_text())
    assert record["files"][public.name] == hashlib.sha256(public.read_bytes()).hexdigest()
    return public.read_bytes()


def test_a_kill_at_each_step(sales, processes):
    assert run(sales.defs()).success
    old = whole_release(sales)
    sales.revise()
    places = [f"sales.steps/{step}" for step in STEPS]
    places.insert(-1, "sales.pending/confidential")
    releases = []
    for place in places:
        process = processes.Process(target=interruptions.die_while_writing, args=(sales.spec, sales.out, place))
        process.start()
        process.join()
        assert process.exitcode == -signal.SIGKILL
        releases.append(whole_release(sales))
        if place in places[:5]:
            assert not run(sales.defs(), ["published_table"]).success
    assert run(sales.defs()).success
    new = whole_release(sales)
    assert new != old
    assert releases == [old] * 6 + [new]


@pytest.mark.parametrize("place", ["sales.steps/cleaned_pattern", "sales.pending/archive"])
def test_a_full_disk(sales, monkeypatch, place):
    assert run(sales.defs()).success
    old, stage = whole_release(sales), LocalFolder.stage
    sales.revise()

    def full(folder, name, data):
        if folder.path.match(place):
            stage(folder, name, data[:10])
            raise OSError(errno.ENOSPC, "No space left on device")
        return stage(folder, name, data)

    with monkeypatch.context() as patch:
        patch.setattr(LocalFolder, "stage", full)
        assert "No space left on device" in failure(run(sales.defs()))
    assert whole_release(sales) == old
    assert run(sales.defs()).success
    assert whole_release(sales) != old


def test_terminating_a_run_stops_highs(payroll, monkeypatch):
    statuses, signalled, ended = queue.Queue(), threading.Event(), threading.Event()

    def terminate(_):
        if not signalled.is_set():
            signalled.set()
            os.kill(os.getpid(), signal.SIGINT)  # as Dagster's launchers do
            ended.wait(300)

    class Terminated(highspy.Highs):
        def __init__(self):
            super().__init__()
            self.cbSimplexInterrupt.subscribe(terminate)

        def run(self):
            super().run()
            if signalled.is_set():
                statuses.put(self.getModelStatus())

    monkeypatch.setattr(highspy, "Highs", Terminated)
    defs = payroll.monthly(settings=["suppression.method=h2", "suppression.insiders=none"])
    assert "Interrupted" in failure(run(defs, partition_key="2025-01"))
    ended.set()
    assert statuses.get(timeout=300) == highspy.HighsModelStatus.kInterrupt
    assert not payroll.public("2025-01").exists()


def test_of_two_patterns_for_one_partition_only_one_is_published(payroll, processes, tmp_path):
    ready, turn = processes.Barrier(2), processes.Semaphore(1)
    verdicts = {cost: tmp_path / f"{cost}.txt" for cost in ("value", "count")}
    runs = [
        processes.Process(
            target=interruptions.publish_with_another,
            args=(payroll.spec, payroll.out, [f"suppression.cost={cost}"], ready, turn, verdict),
        )
        for cost, verdict in verdicts.items()
    ]
    for process in runs:
        process.start()
    for process in runs:
        process.join()
    whole_release(payroll, "2025-01")
    winner = json.loads(payroll.confidential("run.json", "2025-01").read_text())["spec"]["suppression"]["cost"]
    [loser] = set(verdicts) - {winner}
    assert "published here since it was chosen" in verdicts[loser].read_text()
    assert run(payroll.monthly(settings=[f"suppression.cost={loser}"]), partition_key="2025-01").success
