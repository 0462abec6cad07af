"""Which cells each sole contributor knows, and their share of the others."""

from __future__ import annotations

import logging
from functools import reduce

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.inputs.sums import FLOAT_NOISE
from cellsupp_dagster.problem import NOBODY, Floats, Insiders, Ints, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table
from cellsupp_dagster.table.floors import totals_and_parts
from cellsupp_dagster.table.rollup import Rollup, ones

_log = logging.getLogger(__name__)


def find_insiders(
    table: Table, primary: Mask, forced: Mask, rollup: Rollup | None, spec: Spec, floor: Floats | None
) -> Insiders | None:
    """The sole contributors, numbered by their first cell. None if there is nobody to keep out."""
    level = spec.suppression.insiders
    if level == "none":
        return None
    if not spec.knows_sole_contributors:
        _log.warning("Sole contributors cannot be told without contributor_count, so only outsiders are kept out")
    owner = _owners(table, (table.value != 0) | primary)
    owner = np.where(forced & (owner == NOBODY), table.sole, owner)
    owned = owner != NOBODY
    if not owned.any():
        return None
    people, first, number = np.unique(owner[owned], return_index=True, return_inverse=True)
    order = np.argsort(first)
    owner[owned] = np.argsort(order)[number]
    shares = None if rollup is None or spec.signed else _shares(table, rollup, people[order], owner)
    if shares is not None and floor is not None:
        shares = _with_floors(shares, table, floor)
    return Insiders(level, owner, shares)


def _owners(table: Table, counted: Mask) -> Ints:
    """A cell is a contributor's alone if they are its only one, or if the rest of it is zeros that are not primary."""
    owner = np.where(counted, table.sole, NOBODY)
    if counted.all():
        return owner
    parts = [np.flatnonzero(counted & (axis.above >= 0)) for axis in table.axes]
    nothing_cancels = np.isclose(np.abs(table.value), table.summary.magnitude, FLOAT_NOISE, 0.0)
    while True:
        count = (owner != NOBODY).sum()
        for axis, part in zip(table.axes, parts, strict=True):
            total = axis.above[part]
            least, most = np.full(table.size, np.iinfo(np.int64).max), np.full(table.size, NOBODY)
            np.minimum.at(least, total, owner[part])
            np.maximum.at(most, total, owner[part])
            owner = np.where((owner == NOBODY) & (least == most) & counted, most, owner)
            # In linked tables, what one table shows of a total also holds for its parts in another.
            takes = (owner[part] == NOBODY) & (table.value[part] != 0) & nothing_cancels[total]
            owner[part[takes]] = owner[total[takes]]
        if (owner != NOBODY).sum() == count:
            return owner


def _shares(table: Table, rollup: Rollup, people: Ints, owner: Ints) -> sp.csr_matrix:
    entries = table.contributions
    assert entries is not None
    number = np.full(max(entries.who.max(initial=0), people.max()) + 1, NOBODY)
    number[people] = np.arange(len(people))
    theirs = np.flatnonzero(number[entries.who] != NOBODY)
    at = entries.cell[theirs], number[entries.who[theirs]]
    finest = sp.csr_matrix((entries.weighted[theirs], at), shape=(entries.finest.shape[1], len(people)))
    owned = np.flatnonzero(owner != NOBODY)
    whole = sp.csr_matrix((table.value[owned], (owned, owner[owned])), shape=(table.size, len(people)))
    # Linked tables that are given one by one may each show a different part of an insider's share.
    by_table = (
        ones(crossing.cells, np.arange(len(crossing.cells)), (table.size, len(crossing.cells))) @ crossing.sum(finest)
        for crossing in rollup.crossings
    )
    shares = reduce(lambda most, found: most.maximum(found), by_table, whole).tocsr()
    shares.data = np.minimum(shares.data, np.repeat(table.value, np.diff(shares.indptr)))
    shares.eliminate_zeros()
    shares.sort_indices()
    return shares


def _with_floors(shares: sp.csr_matrix, table: Table, floor: Floats) -> sp.csr_matrix:
    """The least that each count can be in an insider's eyes: their share in its parts, and the floors of the others.

    Only what exceeds the outsider's floor is kept.
    """
    total, parts = totals_and_parts(table.equations, table.value != 0)
    unused = floor[total] - parts @ floor  # of a total's floor, by the floors of these parts
    excess = _less(shares, floor)
    while excess.nnz:
        found = _less(sp.csr_matrix(parts @ excess), unused).tocoo()
        order = np.argsort(-found.data, kind="stable")
        cell, insider = total[found.row[order]].astype(np.int64), found.col[order]
        most = np.unique(cell * shares.shape[1] + insider, return_index=True)[1]
        raised = excess.maximum(sp.csr_matrix((found.data[order][most], (cell[most], insider[most])), shares.shape))
        if (raised != excess).nnz == 0:
            break
        excess = raised
    least = _less(excess, -floor)
    least.sort_indices()
    return least


def _less(matrix: sp.csr_matrix, per_row: Floats) -> sp.csr_matrix:
    """The entries that stay positive when each row's number is taken from them."""
    matrix = matrix.copy()
    matrix.data = np.maximum(matrix.data - np.repeat(per_row, np.diff(matrix.indptr)), 0.0)
    matrix.eliminate_zeros()
    return matrix
