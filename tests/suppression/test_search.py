"""The kernels against a plain LP attack: witnesses, cuts, and the ways out when an LP is too hard."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from cellsupp_dagster.audit import attack, verify
from cellsupp_dagster.problem import Unprotectable
from cellsupp_dagster.suppression import find_witnesses, tuning
from cellsupp_dagster.suppression.search.local_search import Improver
from cellsupp_dagster.suppression.search.problem_search import ProblemSearch
from cellsupp_dagster.suppression.tuning import ENDLESS
from tests.support.problems import failing, grid, plain_problem, random_problem

INSIDERS = [None, "exact", "full"]


def proven_safe(job):
    return verify(job.problem, job.hidden, job.witnesses()).safe


def assert_minimal(problem, hidden):
    for cell in np.flatnonzero(hidden & ~problem.forced):
        assert failing(problem, hidden & (np.arange(problem.size) != cell), first=True)


def random_grid(rows, columns, share, seed=0):
    rng = np.random.default_rng(seed)
    inner = np.ceil(rng.lognormal(4, 1.2, (rows, columns)))
    return grid(inner, {tuple(at): 0.2 * inner[tuple(at)] for at in np.argwhere(rng.random(inner.shape) < share)})


@pytest.mark.parametrize("insiders", INSIDERS)
@pytest.mark.parametrize("seed", range(4))
def test_a_witness_is_found_exactly_where_the_attack_fails(seed, insiders):
    problem = random_problem(seed, (3, 3, 2), insiders=insiders)
    hidden = problem.forced | (problem.movable & (np.random.default_rng(seed).random(problem.size) < 0.85))
    verdict = verify(problem, hidden, find_witnesses(problem, hidden))
    assert set(verdict.failures.cells.tolist()) == failing(problem, hidden)


@pytest.mark.parametrize("insiders", INSIDERS)
@pytest.mark.parametrize("seed", range(6))
def test_every_safe_pattern_meets_every_cut(seed, insiders):
    job = ProblemSearch(random_problem(seed, (5, 4, 2), wide=seed % 2, insiders=insiders))
    search, safe = job.search, []
    for _ in range(12):
        search.move_to(search.model.forced | (search.rng.random(len(search.hidden)) < 0.3))
        search.check()
        search.protect()
        search.clean()
        assert proven_safe(job)
        safe.append(search.hidden)
    cuts = search.cuts()[0]
    assert cuts.shape[0] > 0
    assert (cuts @ np.transpose(safe)).min() >= 1 - 1e-7


@pytest.mark.parametrize("insiders", INSIDERS)
def test_the_general_solver_finishes_what_the_kernel_cannot(monkeypatch, insiders):
    monkeypatch.setattr(tuning, "MOST_SLOTS", 3)
    job = ProblemSearch(random_problem(3, (4, 3), insiders=insiders))
    job.protect()
    assert job.search.clean()
    assert proven_safe(job)
    assert_minimal(job.problem, job.hidden)


def test_a_cleanup_that_gives_up_is_safe_and_does_not_claim_to_be_minimal():
    job = ProblemSearch(random_problem(1, (6, 5, 4)))
    job.resume(job.problem.movable)
    job.protect()
    assert not job.search.clean(work=10_000)
    assert not job.search.clean(ENDLESS, work_per_lp=0)
    assert proven_safe(job)
    assert job.search.clean()


def test_exchanges_lower_the_objective_and_keep_the_pattern_minimal():
    job = ProblemSearch(random_grid(14, 9, 0.07))
    job.protect()
    job.search.clean()
    cleaned = job.search.objective
    Improver(job.search).anneal(20_000_000)
    assert job.search.objective < cleaned
    assert job.search.minimal
    assert proven_safe(job)
    assert_minimal(job.problem, job.hidden)


def test_forgetting_witnesses_keeps_the_proof(monkeypatch):
    monkeypatch.setattr(tuning, "WITNESS_ENTRIES", 0)
    monkeypatch.setattr(tuning, "WITNESS_ENTRIES_PER_CELL", 0)
    job = ProblemSearch(random_problem(2, (8, 7, 4), insiders="exact"))
    search, forget, forgotten = job.search, job.search.forget_if_crowded, []

    def forget_and_check():
        before = search.state.witnesses.rows
        forget()
        if search.state.witnesses.rows < before:
            forgotten.append(before - search.state.witnesses.rows)
            assert proven_safe(job)

    monkeypatch.setattr(search, "forget_if_crowded", forget_and_check)
    job.protect()
    search.clean()
    Improver(search).anneal(30_000_000)
    assert len(forgotten) > 1
    assert search.minimal
    assert proven_safe(job)


@pytest.mark.parametrize("shape", [(1500, 3), (3, 1500)])
def test_work_on_a_long_table_follows_its_length(shape):
    work = []
    for scale in (1, 4):
        job = ProblemSearch(random_grid(*(side * scale if side > 3 else side for side in shape), 0.15))
        assert job.search.model.block.any()
        job.protect()
        assert job.search.clean()
        assert proven_safe(job)
        work.append(job.search.work)
    assert work[1] < 8 * work[0]


def test_a_wide_table_full_of_cycles_takes_little_work():
    job = ProblemSearch(random_grid(150, 150, 0.4))
    job.protect()
    assert proven_safe(job)
    assert job.search.work < 5000 * len(job.search.model.cell)


def test_a_wide_table_with_few_cycles_is_safe_and_minimal():
    job = ProblemSearch(random_grid(70, 60, 0.02))
    job.protect()
    assert job.search.clean()
    assert proven_safe(job)
    for cell in np.flatnonzero(job.hidden & ~job.problem.forced)[:5]:
        assert not attack(job.problem, job.hidden & (np.arange(job.problem.size) != cell)).safe


def test_the_known_cells_in_the_way_are_named():
    problem = grid([[10, 20], [30, 40]], {(0, 0): 2})
    known = np.isin(np.arange(9), [1, 2, 4])
    rooms = {name: np.where(known, 0.0, getattr(problem, name)) for name in ("room_below", "room_above")}
    with pytest.raises(Unprotectable) as refusal:
        ProblemSearch(replace(problem, **rooms)).protect()
    assert refusal.value.cell == 0
    assert refusal.value.blockers.tolist() == [2]  # with it the row can move; cell 1 would need cell 7 or 4 as well


def test_a_signed_total_that_cancels_is_named_as_in_the_way():
    level, room = np.array([2.0, 0, 0]), np.array([np.inf, 0, 0])
    problem = plain_problem(sp.csr_matrix([[1, 1, -1], [0, 1, 0]]), np.array([10.0, -10, 0]), level, level)
    with pytest.raises(Unprotectable) as refusal:
        ProblemSearch(replace(problem, room_below=room, room_above=room)).protect()
    assert refusal.value.blockers.tolist() == [2]
