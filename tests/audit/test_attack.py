from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from cellsupp_dagster.audit import Fault, attack, program
from cellsupp_dagster.problem import NOBODY, Insiders
from tests.support.problems import failing, grid, random_problem, share_reached


@pytest.fixture(params=["whole", "windows"])
def loading(request, monkeypatch):
    if request.param == "windows":
        monkeypatch.setattr(program, "WHOLE", 0)
        monkeypatch.setattr(program, "KEEP", 10)
        monkeypatch.setattr(program, "BATCH", 2)


def random_pattern(problem, seed):
    rng = np.random.default_rng(seed)
    return problem.forced | (problem.movable & (rng.random(problem.size) < rng.uniform(0.5, 1)))


@pytest.mark.parametrize("insiders", [None, "exact", "full"])
@pytest.mark.parametrize("seed", range(4))
def test_the_verdict_is_that_of_an_lp_for_every_requirement(seed, insiders, loading):
    problem = random_problem(seed, (3, 2, 2) if seed % 3 == 0 else (4, 4), wide=seed % 2 == 1, insiders=insiders)
    hidden = random_pattern(problem, seed)
    found = set(attack(problem, hidden).failures.cells.tolist())
    assert failing(problem, hidden, 1e-6) <= found <= failing(problem, hidden, 1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_intervals_are_exact(seed, loading):
    problem = random_problem(seed, (3, 3, 2), wide=seed % 2 == 1)
    hidden = random_pattern(problem, seed)
    result = attack(problem, hidden, intervals=True)
    rooms = [np.where(hidden, room, 0.0) for room in (problem.room_below, problem.room_above)]
    assert result.exact[problem.sensitive].all()
    for cell in np.flatnonzero(result.exact):
        for sign, reach in ((-1, result.reach_below[cell]), (1, result.reach_above[cell])):
            move, share = {0: (1e-3, 0), np.inf: (1e18, 1)}.get(reach, (2 * reach, 0.5))
            assert share_reached(problem.equations, *rooms, cell, sign * move) == pytest.approx(share, abs=1e-6)


def test_hints_cannot_change_the_verdict():
    problem = grid([[50, 30], [20, 60]], {(0, 0): 25})
    hidden = np.isin(np.arange(9), [0, 1, 3, 4])
    result = attack(problem, hidden, sp.csr_matrix(np.eye(9)))
    assert result.failures.fault.tolist() == [Fault.UPPER]
    assert (result.failure_below[0], result.failure_above[0]) == pytest.approx((50, 20))


def test_a_failure_has_the_interval_of_the_insider_who_causes_it():
    owner = np.where(np.arange(9) == 4, 0, NOBODY)
    problem = replace(grid([[50, 30], [20, 60]], {(0, 0): 5}), insiders=Insiders("exact", owner))
    result = attack(problem, np.isin(np.arange(9), [0, 1, 3, 4]))
    assert result.failures.describe(0) == "can be computed exactly by a sole contributor"
    assert (result.failure_below[0], result.failure_above[0], result.reach_above[0]) == (0, 0, 20)


def test_a_table_with_nothing_hidden():
    assert attack(grid([[1, 2], [3, 4]], {}), np.zeros(9, bool)).safe
    assert attack(grid([[1, 2], [3, 4]], {(0, 0): 1}), np.zeros(9, bool)).failures.fault.tolist() == [Fault.PUBLISHED]
