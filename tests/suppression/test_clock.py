"""The time limit. These tests stop the clock by hand and count work, so that none depends on the machine's speed."""

import itertools
import threading
from concurrent.futures import CancelledError
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest

from cellsupp_dagster.audit import verify
from cellsupp_dagster.suppression.kernels import passes
from cellsupp_dagster.suppression.kernels.basis import Basis
from cellsupp_dagster.suppression.search import dense_search
from cellsupp_dagster.suppression.search.clock import Clock
from cellsupp_dagster.suppression.search.first_pattern import first_pattern
from cellsupp_dagster.suppression.search.model_search import Resources
from cellsupp_dagster.suppression.search.problem_search import ProblemSearch
from cellsupp_dagster.suppression.tuning import ENDLESS
from tests.support.shapes import WAYS, both_steps, table, tuned


@contextmanager
def stopping_in(call):
    """Stop the clock a little way into this call of a kernel, of those that it may stop. Yields their counter."""
    calls, watching = itertools.count(), Clock.watching

    @contextmanager
    def watch(clock, basis, last, urgent):
        now = not urgent and next(calls) == call
        with watching(clock, basis, min(last, basis.work + 3000) if now else last, urgent):
            yield
        if now:
            clock.stop()

    with mock.patch.object(Clock, "watching", watch):
        yield calls


@pytest.mark.parametrize(("counts", "insiders"), [(False, "full"), (True, "exact")])
@pytest.mark.parametrize("way", WAYS)
def test_wherever_the_clock_stops_both_steps_end_with_a_proof(way, counts, insiders):
    problem, patterns = table("ragged", counts=counts, insiders=insiders), set()
    with tuned(**WAYS[way]):
        with stopping_in(None) as calls:
            both_steps(problem, threads=1)
        for call in np.unique(np.linspace(0, next(calls) - 1, 16, dtype=int)):
            with stopping_in(call):
                patterns.add(both_steps(problem, threads=1)[1].hidden.tobytes())
    assert len(patterns) > 1


@pytest.mark.parametrize("shape", ["two_trees", "linked", "figures", "bounds", "no_layout"])
@pytest.mark.parametrize("way", WAYS)
def test_no_time_at_all_gives_a_proof_and_says_so(way, shape):
    with tuned(**WAYS[way]):
        first, cleaned = both_steps(table(shape, counts=True, insiders="full"), time_limit=1e-9)
    assert first.time_limited
    assert cleaned.time_limited
    assert not cleaned.minimal


@pytest.mark.parametrize("shape", ["flat", "no_layout"])
def test_a_first_pattern_in_haste_takes_no_more_work_than_one_at_leisure(shape):
    work = []
    for deadline in (None, 0.0):
        job = ProblemSearch(table(shape, (10, 9, 8)), Resources(clock=Clock(deadline)))
        job.protect(first_pattern)
        assert verify(job.problem, job.hidden, job.witnesses()).safe
        work.append(job.search.work)
    assert work[1] < 1.5 * work[0]


def test_a_clock_that_another_thread_stops_halts_the_running_lp():
    search = ProblemSearch(table("flat", (5,) * 5, counts=True)).search
    search.move_to(search.model.forced | (search.rng.random(search.model.cells) < 0.8))  # an LP of over 1e8 steps
    clock, done = search.resources.clock, threading.Event()

    def stop_once_under_way():
        while search.work < 1_000_000 and not done.wait(0.001):
            pass
        clock.stop()

    stopper = threading.Thread(target=stop_once_under_way)
    stopper.start()
    finished = search.run(passes.CHECK, np.array([0]), ENDLESS)
    done.set()
    stopper.join()
    assert not finished
    assert search.work >= 1_000_000
    assert search.state.witnesses.rows == search.cut_count == 0


def test_only_abandoning_ends_an_urgent_pass():
    clock, hurried, urgent = Clock(), Basis(1), Basis(1)
    with clock.watching(hurried, ENDLESS, False), clock.watching(urgent, ENDLESS, True):
        clock.stop()
        assert (hurried.last, urgent.last) == (0, ENDLESS)
    clock.abandon()
    with pytest.raises(CancelledError), clock.watching(urgent, ENDLESS, True):
        pass


def test_the_timer_stops_the_clock_and_does_not_outlive_the_search():
    basis = Basis(1)
    with Clock(0.0) as clock, clock.watching(basis, ENDLESS, False):
        clock._timer.join()
        assert basis.last == 0
    with Clock(1e300) as clock:
        assert not clock.stopped
    clock._timer.join()  # it would wait for ever, but for being cancelled


def test_the_best_effort_on_a_dense_table_can_go_on_for_hundreds_of_turns():
    job, turns = ProblemSearch(table("flat", (4, 3, 3))), itertools.count()

    def begin(label, share, objective):
        if label == "rebuilding" and next(turns) == 200:
            job.resources.clock.stop()

    with tuned(**WAYS["one_box"]), mock.patch.object(job.resources.progress, "begin", begin):
        job.protect(first_pattern)
        dense_search.standard(job.search)
        standard = job.search.objective
        dense_search.until_stopped(job.search)
    assert job.search.objective <= standard
    assert verify(job.problem, job.hidden, job.witnesses()).safe
