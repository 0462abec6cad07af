"""The checked views, the basis, the row store, the cycle search and the sort, each on its own."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from cellsupp_dagster.suppression.kernels import basis as bases
from cellsupp_dagster.suppression.kernels.compiling import kernel
from cellsupp_dagster.suppression.kernels.cycles import find_cycle
from cellsupp_dagster.suppression.kernels.ordering import ranked, sort_ranked
from cellsupp_dagster.suppression.kernels.row_store import RowStore, append
from cellsupp_dagster.suppression.search.problem_search import ProblemSearch
from tests.support.problems import grid, random_problem
from tests.support.questions import answer, ask, assert_witness


@pytest.mark.parametrize("cell", [-1, 5])
def test_an_index_outside_an_array_is_an_error(cell):
    with pytest.raises(IndexError):
        kernel(append)(RowStore(5), np.array([cell]), np.ones(1), 1)


def test_the_inverse_stays_that_of_the_basic_columns_and_a_reset_leaves_nothing():
    model, rng = ProblemSearch(random_problem(1, (6, 5, 3))).search.model, np.random.default_rng(0)
    equations = model.equations.toarray()
    basis = bases.Basis(len(equations))
    for _ in range(2):
        for cell in rng.permutation(model.cells):
            assert kernel(bases.reach)(basis, model, cell)
        size = basis.slots
        assert size > 64  # more than one word of bits
        rows, basic = equations[basis.equation[:size]], np.identity(size)
        inverse = basis.inverse.reshape(basis.stride, -1)[:size, :size]
        kernel(bases.shift)(basis, model, 0, 1.0)
        for cell in 1 + rng.permutation(model.cells - 1)[:80]:
            slots = np.flatnonzero(abs(inverse @ rows[:, cell]) > 0.1)
            slot = int(rng.choice(slots))
            kernel(bases.gather_row)(basis, slot)
            assert basis.row_slot[: basis.length].tolist() == np.flatnonzero(abs(inverse[slot]) > 1e-9).tolist()
            basis.x[slot], basic[:, slot] = kernel(bases.pivot)(basis, model, slot, cell), rows[:, cell]
        assert inverse @ basic == pytest.approx(np.identity(size), abs=1e-9)
        assert basic @ basis.x[:size] == pytest.approx(-rows[:, 0], abs=1e-9)
        assert basis.norm[:size] == pytest.approx((inverse**2).sum(axis=1))
        steepness = abs(basis.x[:size]) / basis.norm[:size]
        assert steepness[kernel(bases.most_violated)(basis)] == pytest.approx(steepness.max())

        kernel(bases.reset)(basis)
        assert (basis.slot_of == -1).all()
        assert not any(array.any() for array in (basis.inverse, basis.row_bits, basis.column_bits, basis.column))


def test_a_basis_with_no_slot_left_says_so():
    model, basis = ProblemSearch(random_problem(1, (3, 3, 3))).search.model, bases.Basis(3)
    basis.allocate(model.equations.shape[0], "slot_of", -1)
    assert not all(kernel(bases.reach)(basis, model, cell) for cell in range(model.cells))
    assert basis.slots == basis.stride


@pytest.mark.parametrize("limit", ["most_rows", "most_entries", "most_taken"])
def test_the_store_reads_the_same_by_row_and_by_cell_and_a_refusal_changes_nothing(limit):
    rows, store, refusals = sp.random(60, 25, 0.2, "csr", random_state=0), RowStore(25), 0
    setattr(store, limit, 20)
    for number, row in enumerate(rows):
        while (added := kernel(append)(store, row.indices, row.data, row.nnz)) < 0:
            assert store.full
            assert (store.matrix() != rows[:number]).nnz == 0
            store.grow()
            refusals += 1
        assert added == number
    assert refusals == 1
    assert (store.matrix() != rows).nnz == 0
    for cell, column in enumerate(rows.T.tocsr()):
        stretch = slice(store.first[cell], store.end[cell])
        assert store.row_of[stretch].tolist() == column.indices.tolist()
        assert store.value_of[stretch].tolist() == column.data.tolist()

    store.clear()
    assert kernel(append)(store, np.array([3]), np.array([2.0]), 1) == 0
    assert (store.end - store.first).tolist() == (np.arange(25) == 3).tolist()


def test_a_cycle_is_found_exactly_where_the_graph_of_hidden_cells_has_one():
    outcomes = set()
    for seed in range(40):
        rng = np.random.default_rng(seed)
        inner = rng.integers(1, 9, (7, 6))
        problem, hidden = grid(inner, {(0, 0): 1}), rng.random(inner.shape) < 0.4
        hidden[0, 0], sign = True, 1 - 2 * (seed % 2)
        state = ProblemSearch(problem).search.state
        ask(state, np.pad(hidden, (0, 1)).ravel(), 0, level=3.0 if sign > 0 else 1.0)

        # From the primary's row to its column: a cell moves against the primary on leaving a row, and else with it.
        hidden[0, 0], can_fall = False, inner >= state.lp.level
        against, along = (hidden & can_fall, hidden)[::sign]
        graph = sp.bmat([[None, sp.csr_matrix(against)], [sp.csr_matrix(along.T), None]])
        found = kernel(find_cycle)(state.cycles, state.lp, sign)
        assert found == (len(inner) in breadth_first_order(graph, 0)[0])
        assert not state.cycles.side.any()
        if found:
            assert_witness(state, sign)
            assert set(answer(state)) == {-1, 0, 1}
        outcomes.add(found)
    assert outcomes == {False, True}


def test_the_sort_is_by_falling_priority_then_by_item_and_keeps_to_its_stretch():
    priority = np.random.default_rng(0).integers(-5, 5, 200) * 10**8
    items = np.r_[-7, ranked(np.arange(200), priority)[::-1], -7]
    kernel(sort_ranked)(items, 1, 200)
    assert items.tolist() == [-7, *np.argsort(-priority, kind="stable"), -7]
