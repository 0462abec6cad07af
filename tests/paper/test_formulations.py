import time
from dataclasses import replace

import numpy as np
import pytest

from cellsupp_dagster.audit import attack
from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.suppression.paper import METHODS, cells, memory, models
from tests.support.problems import brute_force, failing, grid, random_problem

every_method = pytest.mark.parametrize("method", METHODS)


def secondaries(problem, method, solver="highs"):
    return np.flatnonzero(METHODS[method](problem, solver, None).hidden & ~problem.forced).tolist()


@every_method
def test_a_known_optimum(method, solver):
    problem = grid([[50, 30, 40], [20, 60, 25]], {(0, 0): 10})
    assert secondaries(problem, method, solver) == [2, 4, 6]


@every_method
def test_a_zero_is_free_but_never_moves(method):
    assert secondaries(grid([[50, 30, 40], [20, 0, 25]], {(0, 0): 10}), method) == [2, 4, 6]


@every_method
def test_ties_go_to_inner_cells(method):
    problem = grid([[50, 30], [20, 60]], {(1, 1): 10})
    assert secondaries(replace(problem, cost=np.ones(9)), method) == [0, 1, 3]


@every_method
def test_nothing_to_protect(method):
    assert secondaries(grid([[1, 2], [3, 4]], {}), method) == []
    assert secondaries(grid([[0, 0], [0, 0]], {}), method) == []


@every_method
def test_an_impossible_requirement_is_left_to_the_caller(method):
    problem = grid([[50, 30], [20, 60]], {(0, 0): 40})
    inner = np.isin(np.arange(9), [0, 1, 3, 4])
    fixed_totals = replace(problem, room_below=problem.value * inner, room_above=np.where(inner, np.inf, 0))
    choice = METHODS[method](fixed_totals, "highs", None)
    assert not (choice.optimal or choice.time_limited or choice.hidden[~inner].any())


@pytest.mark.parametrize("seed", range(8))
def test_the_single_mip_equals_brute_force(seed, solver):
    problem = random_problem(seed, (2, 2, 2) if seed == 4 else (3, 2), wide=seed % 2 == 1)
    choice = METHODS["exact"](problem, solver, None)
    assert choice.optimal
    assert not failing(problem, choice.hidden)
    assert problem.objective(choice.hidden) == pytest.approx(brute_force(problem), rel=1e-6)


@pytest.mark.parametrize("method", ["h1", "h2", "h3", "h4"])
@pytest.mark.parametrize("seed", range(4))
def test_a_heuristic_is_safe_without_any_repair(seed, method):
    problem = random_problem(seed, (4, 4) if seed < 2 else (3, 2, 2), wide=seed % 2 == 1)
    assert not failing(problem, METHODS[method](problem, "highs", None).hidden)


def test_rooms_near_the_solvers_tolerance_do_not_make_h4_infeasible():
    problem = random_problem(21, (5, 4), wide=True)
    assert not failing(problem, METHODS["h4"](problem, "highs", None).hidden)


@pytest.mark.parametrize("method", ["h2", "h3"])
def test_skipping_saves_lps_and_changes_no_pattern(method, monkeypatch):
    problem, calls, cheapest = random_problem(0, (7, 6)), [], models.MovementModel.cheapest
    monkeypatch.setattr(models.MovementModel, "cheapest", lambda *args: calls.append(1) or cheapest(*args))
    skipping, solved = secondaries(problem, method), len(calls)
    monkeypatch.setattr(cells.MovableCells, "serves", lambda *_: False)
    assert secondaries(problem, method) == skipping
    assert solved < len(calls) - solved


@every_method
def test_a_passed_deadline_is_reported(method):
    problem = random_problem(1, (5, 5))
    choice = METHODS[method](problem, "highs", time.monotonic())
    assert choice.time_limited
    assert not choice.optimal
    assert not attack(problem, choice.hidden).safe


@every_method
def test_a_model_too_large_is_refused_before_it_is_built(method, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1000)
    monkeypatch.setattr(models, "PulpModel", None)
    with pytest.raises(SpecError, match="method: auto"):
        secondaries(random_problem(0), method)
