"""A real Redis and two worker processes, all on loopback."""

import os
import shutil
import signal
import subprocess
from contextlib import ExitStack

import dagster as dg
import pytest

from tests.support.orchestration import Example, background, environment, free_port, run, wait_for

pytest.importorskip("dagster_celery", reason="needs the celery extra")
pytestmark = pytest.mark.skipif(not shutil.which("redis-server"), reason="needs redis-server on PATH")

DEFINITIONS = """
import os
import time
from pathlib import Path

import dagster as dg
from dagster_celery import celery_executor

from cellsupp_dagster import build_suppression_defs
from cellsupp_dagster.storage.transaction import Transaction

HERE = Path(__file__).parent


def install(*arguments, install=Transaction._install):
    if (HERE / "trap").exists():
        (HERE / "trap").unlink()
        (HERE / "caught.tmp").write_text(str(os.getpid()))
        (HERE / "caught.tmp").rename(HERE / "caught")
        time.sleep(300)
    install(*arguments)


Transaction._install = install
options = {"output_dir": HERE / "releases", "executor_def": celery_executor}
months = dg.StaticPartitionsDefinition(["2025-01"])
defs = dg.Definitions.merge(
    build_suppression_defs(HERE / "data/turnover.yaml", **options),
    build_suppression_defs(HERE / "data/payroll.yaml", partitions_def=months, partition_column="month", **options),
)
"""


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        self.options = {"cwd": folder, "env": environment(folder)}
        with dg.DagsterInstance.from_config(self.options["env"]["DAGSTER_HOME"]):
            pass  # workers that all create its SQLite files at once corrupt them
        self.turnover, self.payroll = Example(folder), Example(folder, "payroll")
        (folder / "definitions.py").write_text(DEFINITIONS)
        port = free_port()
        url = f"redis://127.0.0.1:{port}/0"
        (folder / "celery.yaml").write_text(f"execution:\n  config:\n    broker: {url}\n    backend: {url}\n")

        self.start("redis", "redis-server", "--bind", "127.0.0.1", "--port", port, "--save", "")
        wait_for(lambda: "Ready to accept" in self.log("redis"), "Redis")
        start = ["dagster-celery", "worker", "start", "-A", "dagster_celery.app", "-y", "celery.yaml"]
        self.workers = {name: self.start(name, *start, "-n", name, "--", "--concurrency=1") for name in ("one", "two")}
        wait_for(lambda: all(" ready." in self.log(name) for name in self.workers), "the workers")

    def start(self, name, *command):
        return self.stack.enter_context(background(command, self.folder / f"{name}.log", **self.options))

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def launch(self, name, job, *more):
        return self.start(name, "dg", "launch", "-f", "definitions.py", "--job", job, "-c", "celery.yaml", *more)

    def succeeds(self, name, process):
        try:
            return process.wait(300) == 0
        except subprocess.TimeoutExpired:
            pytest.fail(self.log(name)[-3000:])


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("cluster"), stack)


def test_a_release_and_a_partition_spread_over_the_workers_and_equal_those_made_in_process(cluster, tmp_path):
    runs = {
        "turnover": cluster.launch("turnover", "turnover_release"),
        "payroll": cluster.launch("payroll", "payroll_release", "--partition", "2025-01"),
    }
    turnover, payroll = Example(tmp_path), Example(tmp_path, "payroll")
    assert run(turnover.defs()).success
    assert run(payroll.monthly(), partition_key="2025-01").success
    for name, process in runs.items():
        assert cluster.succeeds(name, process), cluster.log(name)[-3000:]

    for ours, theirs, partition in ((turnover, cluster.turnover, ""), (payroll, cluster.payroll, "2025-01")):
        assert ours.public(partition).read_bytes() == theirs.public(partition).read_bytes()
        cells = [example.confidential("cells.parquet", partition).read_bytes() for example in (ours, theirs)]
        assert cells[0] == cells[1]
    assert all("STEP_SUCCESS" in cluster.log(name) for name in cluster.workers)


def test_a_failed_check_blocks_publication_and_the_command_exits_non_zero(cluster):
    payroll = cluster.payroll
    shutil.rmtree(payroll.public("2025-01").parent, ignore_errors=True)
    payroll.add_to_spec("checks: {max_share_cells_hidden: 0.001}")
    assert not cluster.succeeds("blocked", cluster.launch("blocked", "payroll_release", "--partition", "2025-01"))
    assert "share_hidden" in cluster.log("blocked")
    assert 'Submitting celery task for step "payroll__cleaned_pattern"' in cluster.log("blocked")
    assert 'Submitting celery task for step "payroll__published_table"' not in cluster.log("blocked")
    assert not payroll.public("2025-01").exists()


def test_a_worker_killed_while_publishing_leaves_the_old_release_and_the_other_recovers(cluster):
    turnover, caught = cluster.turnover, cluster.folder / "caught"
    files = turnover.public(), turnover.confidential("run.json")
    assert run(turnover.defs()).success
    old = [path.read_bytes() for path in files]
    turnover.revise()

    (cluster.folder / "trap").touch()
    stranded = cluster.launch("stranded", "turnover_release")
    wait_for(lambda: caught.exists() or stranded.poll() is not None, "a worker to start publishing")
    assert caught.exists(), cluster.log("stranded")[-3000:]
    [victim] = [worker for worker in cluster.workers.values() if worker.pid == os.getpgid(int(caught.read_text()))]
    os.killpg(victim.pid, signal.SIGKILL)
    stranded.kill()  # Celery reports nothing of a worker that is gone, so its run would wait for ever
    assert [path.read_bytes() for path in files] == old

    assert cluster.succeeds("rerun", cluster.launch("rerun", "turnover_release")), cluster.log("rerun")[-3000:]
    assert turnover.public().read_bytes() != old[0]
    assert not turnover.confidential("pending").exists()
