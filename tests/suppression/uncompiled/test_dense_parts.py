"""Positions, cubes, the choice of a box, its tableau and its simplex, each on its own."""

import numpy as np
import pytest

from cellsupp_dagster.problem import NOBODY
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels.compiling import kernel
from cellsupp_dagster.suppression.kernels.dense.box_simplex import solve_in_box
from cellsupp_dagster.suppression.kernels.dense.cubes import find_cubes
from cellsupp_dagster.suppression.kernels.dense.positions import cell_at
from cellsupp_dagster.suppression.kernels.dense.tableau import DROPPED, drop
from cellsupp_dagster.suppression.kernels.dense.witnesses import open_box
from cellsupp_dagster.suppression.kernels.simplex import GAVE_UP, INFEASIBLE, SOLVED
from cellsupp_dagster.suppression.search.problem_search import ProblemSearch
from tests.support.questions import answer, ask, assert_witness, cost_of, least_cost, rooms
from tests.support.shapes import records, table, tabulate

SHAPES = ("flat", "ragged", "two_trees", "linked", "figures")
SIZES = (4, 3, 3)


def searching(shape, **keys):
    return ProblemSearch(table(shape, SIZES, **keys)).search


@pytest.mark.parametrize("hashed", [False, True])
def test_every_cell_is_found_by_its_codes(hashed):
    problem = tabulate(records(0, (12,) * 4, 0.002), "flat").problem if hashed else table("figures", SIZES)
    search = ProblemSearch(problem).search
    positions, find = search.geometry.positions, kernel(cell_at)
    assert (positions.offset.max() > 2**40) == hashed
    for cell, position in enumerate(positions.position_of):
        codes = positions.code.reshape(-1, positions.dimensions)[position]
        assert find(positions, int(positions.offset[codes].sum()), positions.figure[position]) == cell
    assert find(positions, int(positions.key.max()) + 1, 0) == -1


@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_cubes_keep_every_sum_and_every_room_and_counts_whole(shape, counts):
    search, rng, found = searching(shape, counts=counts, insiders="full"), np.random.default_rng(0), []
    state, model = search.state, search.model
    for turn, requirement in enumerate(rng.choice(len(model.cell), 12)):
        cell, sign, insider = model.cell[requirement], int(model.sign[requirement]) or 1, int(rng.choice(model.owner))
        hidden, level = model.forced | (rng.random(model.cells) < 0.85), model.level[requirement]
        ask(state, hidden, cell, level, paying=turn % 2, insider=NOBODY if insider == model.owner[cell] else insider)
        if rooms(state)[sign > 0][cell] >= 1 and kernel(find_cubes)(search.dense.cubes, state.lp, sign, turn % 2):
            found.append(turn % 2)
            assert_witness(state, sign)
            if model.counted[requirement]:
                assert answer(state) * level == pytest.approx(np.rint(answer(state) * level))
        assert not search.dense.cubes.moved.any()
    assert set(found) == {0, 1}  # free and paid


def opened(search, wanted, seed=0):
    """A box around a primary, and the equations over its members."""
    state, dense, cell = search.state, search.dense, int(search.model.cell[seed])
    hidden = search.model.forced | (np.random.default_rng(seed).random(search.model.cells) < 0.3)
    ask(state, hidden, cell, search.model.level[seed])
    dense.box.wanted, dense.box.dearest = wanted, np.inf
    kernel(open_box)(dense, state.lp, cell)
    return dense.tableau, search.model.equations[:, dense.tableau.cell[: dense.tableau.members]]


def circuits(tableau):
    """Members x columns."""
    found, entries = np.zeros((tableau.members, tableau.columns)), tableau.entries[: tableau.columns * tableau.stride]
    found[tableau.row_member[: tableau.rows]] = entries.reshape(-1, tableau.stride)[:, : tableau.rows].T
    found[tableau.column_member[: tableau.columns], np.arange(tableau.columns)] = 1
    return found


def assert_null_space(tableau, equations):
    """The columns are independent by their form, so with the right number they span it."""
    free = tableau.where[: tableau.members] != DROPPED
    assert tableau.rows + tableau.columns == free.sum()
    assert tableau.columns == free.sum() - np.linalg.matrix_rank(equations.toarray()[:, free])
    assert abs(equations @ circuits(tableau)).max(initial=0) < 1e-9
    assert tableau.where[tableau.row_member[: tableau.rows]].tolist() == list(range(tableau.rows))
    assert (-1 - tableau.where[tableau.column_member[: tableau.columns]]).tolist() == list(range(tableau.columns))


@pytest.mark.parametrize("wanted", [35, 10_000])
@pytest.mark.parametrize("shape", [*SHAPES, "no_layout"])
def test_the_tableau_spans_the_null_space_of_its_box_as_cells_are_dropped(shape, wanted):
    search = searching(shape)
    opened(search, wanted, seed=1)  # which must leave nothing behind
    tableau, equations = opened(search, wanted)
    cells = tableau.cell[: tableau.members]
    assert search.model.cell[0] in cells
    assert (len(cells) == search.model.cells) == (wanted > search.model.cells or shape == "no_layout")
    assert np.flatnonzero(tableau.member_of >= 0).tolist() == sorted(cells)
    assert tableau.columns > 0
    assert_null_space(tableau, equations)
    for some in np.array_split(np.random.default_rng(0).permutation(tableau.members), 8)[:-1]:
        for member in some.tolist():
            kernel(drop)(tableau, member)
        assert_null_space(tableau, equations)


def test_no_circuit_has_a_dearer_cell_than_its_own(monkeypatch):
    monkeypatch.setattr(tuning, "EXCHANGE_THRESHOLD", 0.0)
    tableau, _ = opened(searching("ragged"), 10_000)
    for member, circuit in zip(tableau.column_member, circuits(tableau).T, strict=False):
        assert tableau.rank[np.flatnonzero(abs(circuit) > 1e-6)].max() <= tableau.rank[member] + 1e-5


def test_a_box_never_outgrows_its_tableau(monkeypatch):
    monkeypatch.setattr(tuning, "LARGEST_BOX", 30)
    tableau, equations = opened(searching("figures"), 30)
    assert tableau.members == 30
    assert_null_space(tableau, equations)
    assert opened(searching("no_layout"), 30)[0].members == 0


def random_lp(lp, size, rng, units=0):
    """Bounds and costs by member: some are fixed, some cost nothing, and one must move."""
    low, high = -rng.integers(0, 5, size).astype(float), rng.choice([2, 3, np.inf], size)
    fixed, moved = rng.random(size) < rng.uniform(0, 0.4), rng.integers(size)
    low[fixed] = high[fixed] = 0
    low, high = (bound / (units or rng.uniform(1, 4)) for bound in (low, high))
    low[moved] = high[moved] = rng.choice([-1, 1])
    rise, fall = rng.uniform(0.1, 9, (2, size)) * ((lp.tableau.where[:size] < 0) | (rng.random(size) < 0.5))
    lp.low[:size], lp.high[:size], lp.rise_cost[:size], lp.fall_cost[:size] = low, high, rise, fall
    return low, high, rise, fall


def assert_feasible(change, equations, low, high):
    assert abs(equations @ change).max() < 1e-8
    assert (change >= low - 1e-8).all()
    assert (change <= high + 1e-8).all()


@pytest.mark.parametrize("shape", ["flat", "ragged", "linked"])
def test_the_box_simplex_reaches_the_optimum_or_proves_that_there_is_none(shape):
    search, rng, outcomes = searching(shape), np.random.default_rng(0), []
    (tableau, equations), lp = opened(search, 10_000), search.dense.lp
    for _ in range(16):
        low, high, rise, fall = random_lp(lp, tableau.members, rng)
        best = least_cost(equations, low, high, rise, fall)
        outcomes.append(kernel(solve_in_box)(lp, 0.0, tuning.PATIENT))
        assert outcomes[-1] == (SOLVED if best < np.inf else INFEASIBLE)
        if outcomes[-1] == SOLVED:
            assert_feasible(lp.value[: tableau.members], equations, low, high)
            assert cost_of(lp.value[: tableau.members], rise, fall) == pytest.approx(best, rel=1e-6)
    assert set(outcomes) == {SOLVED, INFEASIBLE}


def test_diving_makes_a_fractional_answer_whole():
    search, rng, mended = ProblemSearch(table("flat", (4, 4, 4))).search, np.random.default_rng(0), 0
    (tableau, equations), lp = opened(search, 10_000), search.dense.lp
    value = lp.value[: tableau.members]
    for _ in range(25):
        low, high, rise, fall = random_lp(lp, tableau.members, rng, units=1)
        lp.rise_cost[: len(rise)], lp.fall_cost[: len(fall)] = rise**5, fall**5  # which favours long circuits
        if kernel(solve_in_box)(lp, 0.0, tuning.PATIENT) == SOLVED and abs(value - np.rint(value)).max() > 0.01:
            outcome = kernel(solve_in_box)(lp, 1.0, tuning.PATIENT)
            assert outcome != INFEASIBLE  # a dive that fails proves nothing
            if outcome == SOLVED:
                assert_feasible(np.rint(value), equations, low, high)
                mended += 1
    assert mended


def test_the_box_simplex_gives_up_when_its_rows_run_out(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_ACTIVE_ROWS", 2)
    search = searching("flat")
    random_lp(search.dense.lp, opened(search, 10_000)[0].members, np.random.default_rng(0))
    assert kernel(solve_in_box)(search.dense.lp, 0.0, tuning.PATIENT) == GAVE_UP
