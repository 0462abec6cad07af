from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from cellsupp_dagster.audit import Fault, verify
from cellsupp_dagster.errors import ProtectionError
from cellsupp_dagster.problem import NOBODY, Insiders, Sums
from tests.support.problems import grid

# 0 1 2 | 3
# 4 5 6 | 7
TABLE = grid([[50, 30, 40], [20, 60, 70]], {(0, 0): 10})
LEFT, WIDE = {0: 1, 1: -1, 4: -1, 5: 1}, {0: 1, 2: -1, 4: -1, 6: 1}


def check(problem, *witnesses, hidden=None):
    dense = np.zeros((len(witnesses), problem.size))
    for row, witness in zip(dense, witnesses, strict=True):
        row[list(witness)] = list(witness.values())
    mask = (dense != 0).any(axis=0) if hidden is None else np.isin(np.arange(problem.size), hidden)
    return verify(problem, mask, sp.csr_matrix(dense))


def faults(verdict):
    return list(zip(verdict.failures.cell, verdict.failures.fault, verdict.failures.insider, strict=True))


def with_entry(problem, **changes):
    arrays = {name: getattr(problem, name).copy() for name in changes}
    for name, (cell, amount) in changes.items():
        arrays[name][cell] = amount
    return replace(problem, **arrays)


def owned(level, owners, shares=None):
    owner = np.full(TABLE.size, NOBODY)
    owner[list(owners)] = list(owners.values())
    if shares is not None:
        shares = sp.csr_matrix((list(shares.values()), tuple(zip(*shares, strict=True))), shape=(TABLE.size, 2))
    return replace(TABLE, insiders=Insiders(level, owner, shares))


@pytest.mark.parametrize("scale", [1, -1, 1e-250, 1e250])
def test_a_witness_is_scaled_as_far_as_the_rooms_allow(scale):
    verdict = check(TABLE, {cell: move * scale for cell, move in LEFT.items()})
    assert verdict.safe
    assert (verdict.reach_below[0], verdict.reach_above[0]) == pytest.approx((50, 20))


@pytest.mark.parametrize(("level", "safe"), [(20, True), (20 * (1 + 5e-8), True), (20 * (1 + 2e-7), False)])
def test_a_level_may_be_short_by_rounding_only(level, safe):
    assert faults(check(with_entry(TABLE, upper=(0, level)), LEFT)) == ([] if safe else [(0, Fault.UPPER, NOBODY)])


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1.001, 1e308])
def test_a_faulty_witness_proves_nothing_and_spoils_no_other(bad):
    assert not check(TABLE, LEFT | {5: bad}).safe
    assert check(TABLE, LEFT | {5: bad}, WIDE).safe


def test_a_witness_may_not_move_a_published_or_known_cell():
    assert not check(TABLE, LEFT, hidden=[0, 1, 4]).safe
    verdict = check(with_entry(TABLE, room_below=(5, 0), room_above=(5, 0)), LEFT)
    assert not verdict.safe
    assert verdict.known_hidden.tolist() == [5]


def test_a_published_primary_or_must_hide_cell_fails():
    assert faults(check(TABLE, LEFT, hidden=[1, 4, 5])) == [(0, Fault.PUBLISHED, NOBODY)]
    assert faults(check(with_entry(TABLE, forced=(2, True)), LEFT)) == [(2, Fault.PUBLISHED, NOBODY)]


def test_large_moves_do_not_swallow_a_small_imbalance():
    signed = replace(TABLE, room_below=np.full(TABLE.size, np.inf))
    assert not check(signed, {0: 1e-20, 4: -1e-20, 1: 1, 2: -1, 5: -1, 6: 1}).safe


def test_duplicate_entries_do_not_stretch_a_room():
    halves = sp.csr_matrix(([1, -1, -0.5, -0.5, 1], [0, 1, 4, 4, 5], [0, 5]), shape=(1, TABLE.size))
    assert verify(TABLE, np.ones(TABLE.size, bool), halves).reach_above[0] == 20
    assert halves.nnz == 5


def test_a_pattern_of_another_table_is_refused():
    everything, nothing = np.ones(TABLE.size, bool), sp.csr_matrix((0, TABLE.size))
    stray = sp.csr_matrix(np.ones((1, TABLE.size)))
    stray.indices[0] = 10**6
    for hidden, witnesses in [
        (everything[1:], nothing),
        (everything.astype(float), nothing),
        (everything, sp.csr_matrix((1, TABLE.size + 1))),
        (everything, stray),
    ]:
        with pytest.raises(ProtectionError, match="again"):
            verify(TABLE, hidden, witnesses)


@pytest.mark.parametrize("name", ["lower", "upper", "room_below", "room_above", "value"])
def test_a_nan_cannot_make_a_requirement_vanish(name):
    with pytest.raises(ProtectionError, match="not a number"):
        check(with_entry(TABLE, **{name: (0, np.nan)}), LEFT)


def test_a_primary_without_levels_must_still_move_and_a_count_by_a_whole_unit():
    bare = with_entry(TABLE, lower=(0, 0), upper=(0, 0))
    assert faults(check(bare, hidden=[0])) == [(0, Fault.COMPUTABLE, NOBODY)]
    tight = with_entry(bare, room_below=(5, 0.5), room_above=(5, 0.5))
    assert check(tight, LEFT).safe
    assert not check(replace(tight, unit=1.0), LEFT).safe


def test_each_insider_needs_a_witness_that_leaves_their_cells_alone():
    assert faults(check(owned("exact", {1: 0}), LEFT)) == [(0, Fault.COMPUTABLE, 0)]
    assert check(owned("exact", {1: 0, 2: 1}), LEFT, WIDE).safe
    assert faults(check(owned("exact", {1: 1, 6: 1}), LEFT, WIDE)) == [(0, Fault.COMPUTABLE, 1)]
    assert check(owned("exact", {0: 0, 1: 0}), LEFT).safe


def test_at_full_no_cell_falls_below_an_insiders_share():
    assert check(owned("full", {}, {(1, 0): 20}), LEFT).safe
    assert faults(check(owned("full", {}, {(1, 0): 21}), LEFT)) == [(0, Fault.UPPER, 0)]
    assert check(owned("full", {}, {(1, 0): 21}), LEFT, WIDE).safe


def test_at_full_the_lower_level_stops_at_the_insiders_own_share():
    assert check(owned("full", {}, {(0, 0): 45, (5, 0): 55}), LEFT).safe
    assert faults(check(owned("full", {}, {(0, 0): 45, (5, 0): 56}), LEFT)) == [(0, Fault.LOWER, 0)]


def test_a_revealed_sum_needs_its_own_levels():
    parts = sp.csr_matrix(([1.0, 1.0], ([0, 0], [0, 1])), shape=(1, TABLE.size))
    problem = replace(TABLE, revealed_sums=lambda hidden: Sums(parts, np.array([5.0]), np.array([5.0])))
    assert check(problem, LEFT).failures.cells.tolist() == [TABLE.size]
    assert check(problem, LEFT, WIDE).safe
