"""The sparse simplex against HiGHS."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from cellsupp_dagster.problem import NOBODY
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels.compiling import kernel
from cellsupp_dagster.suppression.kernels.simplex import GAVE_UP, INFEASIBLE, SOLVED, solve
from cellsupp_dagster.suppression.search.problem_search import ProblemSearch
from tests.support.problems import plain_problem, random_problem
from tests.support.questions import answer, ask, assert_witness, cost_of, least_cost, rooms


def any_equations(rng):
    """No table: coefficients of any size, and bounds on both sides."""
    equations = sp.csr_matrix(rng.choice([-3, -1, 0.5, 1, 2], (12, 30)) * (rng.random((12, 30)) < 0.2))
    value, level = rng.uniform(1, 9, 30), np.eye(30)[0]
    return replace(plain_problem(equations, value, level, level), room_above=rng.uniform(1, 9, 30))


PROBLEMS = {
    "any_equations": any_equations,
    "table": lambda rng: random_problem(int(rng.integers(99)), (4, 3, 2)),
    "insiders": lambda rng: random_problem(int(rng.integers(99)), (4, 3, 2), insiders="full"),
}


def at_rest(state):
    lp = state.lp
    return not state.basis.slots and (lp.column_of == -1).all() and not lp.alpha.any() and not lp.start.any()


@pytest.mark.parametrize("kind", PROBLEMS)
def test_it_reaches_the_optimum_or_proves_that_there_is_none(monkeypatch, kind):
    for name in ("FRICTION_SPREAD", "CLOSING_DISCOUNT"):  # they make a cell's cost depend on when it is reached
        monkeypatch.setattr(tuning, name, 0.0)
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(5):
        state = ProblemSearch(PROBLEMS[kind](rng)).search.state
        model, lp = state.model, state.lp
        for cell in rng.choice(model.cells, 10).tolist():
            hidden, sign = (rng.random(model.cells) < 0.7) | (np.arange(model.cells) == cell), int(rng.choice([-1, 1]))
            insider = int(rng.choice(model.owner))
            ask(state, hidden, cell, 1.0, rng.random() < 0.5, NOBODY if insider == model.owner[cell] else insider)
            room = min(rooms(state)[sign > 0][cell], 3 * model.below[cell])
            if room < 1e-6 * model.below[cell]:
                continue
            lp.level = rng.uniform(0.1, 1) * room
            (below, above), price = rooms(state), lp.friction + np.where(hidden, 0, model.price)
            rise, fall = (price / lp.friction / room.clip(tuning.SMALLEST_ROOM, 1) for room in (above, below))
            low, high = -below, above
            low[cell] = high[cell] = sign
            best = least_cost(model.equations, low, high, rise, fall)

            outcomes.append(kernel(solve)(lp, sign, tuning.PATIENT))
            assert outcomes[-1] == (SOLVED if best < np.inf else INFEASIBLE)
            assert at_rest(state)
            if outcomes[-1] == SOLVED:
                assert_witness(state, sign)
                assert cost_of(answer(state), rise, fall) == pytest.approx(best, rel=1e-6)
            else:
                assert_certificate(model.equations.toarray(), answer(state), low, high)
    assert min(outcomes.count(SOLVED), outcomes.count(INFEASIBLE)) >= 3


def assert_certificate(equations, multiples, low, high):
    """It is a sum of equations, and cannot be zero within the bounds."""
    assert equations.T @ np.linalg.lstsq(equations.T, multiples, rcond=None)[0] == pytest.approx(multiples, abs=1e-7)
    used = multiples != 0
    ends = np.sort(multiples[used] * [low[used], high[used]], axis=0).sum(axis=1)
    assert ends[0] > 0 or ends[1] < 0


@pytest.mark.parametrize("seed", range(4))
def test_a_witness_that_loses_a_cell_is_mended(seed):
    state = ProblemSearch(random_problem(seed, (4, 3, 3))).search.state
    lp, hidden = state.lp, np.ones(state.model.cells, bool)
    ask(state, hidden, 0, 0.01 * state.model.below.min())
    assert kernel(solve)(lp, 1, tuning.PATIENT) == SOLVED
    old = answer(state)
    cells = np.flatnonzero(old)
    hidden[cells[-1]] = False
    ask(state, hidden, 0, lp.level)
    lp.started, lp.start_cell[: len(cells)], lp.start[cells] = len(cells), cells, old[cells]
    assert kernel(solve)(lp, 1, tuning.PATIENT) == SOLVED
    assert_witness(state, 1)
    assert at_rest(state)


def test_an_lp_that_runs_out_of_work_leaves_no_trace_on_the_next():
    state = ProblemSearch(random_problem(0, (4, 3, 3))).search.state
    ask(state, state.model.forced, 0, state.model.below[0], paying=True)
    assert kernel(solve)(state.lp, 1, tuning.PATIENT) == SOLVED
    first = answer(state)
    assert kernel(solve)(state.lp, 1, state.basis.work // 2) == GAVE_UP
    assert at_rest(state)
    assert kernel(solve)(state.lp, 1, tuning.PATIENT) == SOLVED
    assert (answer(state) == first).all()
