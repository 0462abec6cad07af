"""Which cells each sole contributor knows, and their share of the others."""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import reduce

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.inputs.sums import FLOAT_NOISE
from cellsupp_dagster.problem import NOBODY, Floats, Insiders, Ints, Mask, Problem
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table
from cellsupp_dagster.table.floors import totals_and_parts
from cellsupp_dagster.table.rollup import ones

_NO_NUMBER = np.iinfo(np.int64).max  # where the least of no insiders' numbers is asked for

_log = logging.getLogger(__name__)


def with_insiders(problem: Problem, table: Table, secret: Mask, floor: Floats | None, spec: Spec) -> Problem:
    """One figure's problem with its sole contributors, if there are any to keep out, numbered by their first cell."""
    level = spec.suppression.insiders
    if level == "none":
        return problem
    if level == "full" and table.contributions is None:
        raise SpecError("suppression.insiders: full needs a table that was validated with it. Run that step again.")
    sole = _sole(table, spec)
    owner = _owners(table, sole, (table.value != 0) | problem.sensitive)
    owner = np.where(secret & (owner == NOBODY), sole, owner)
    if (owner == NOBODY).all():
        return problem
    owner, several = _with_empty_parts(owner, table, problem.movable)
    owned = owner != NOBODY
    people, first, number = np.unique(owner[owned], return_index=True, return_inverse=True)
    order = np.argsort(first)
    owner[owned] = np.argsort(order)[number]
    shares = None
    # To a count that does not add up a contributor adds 1, and the floor says as much.
    if level == "full" and table.additive and not spec.for_value(table.name).signed:
        shares = _shares(table, people[order], owner)
        shares = shares if floor is None else _with_floors(shares, owner, problem, floor)
    return replace(problem, insiders=Insiders(level, owner, shares), sensitive=problem.sensitive & ~several)


def _with_empty_parts(owner: Ints, table: Table, movable: Mask) -> tuple[Ints, Mask]:
    """Whoever is alone in a total knows its suppressed zeros: the only pupil of a group knows all its results.

    Returns the owners, and the zeros that several insiders know. Those keep only their levels against outsiders.
    """
    zero = (table.value == 0) & movable & (owner == NOBODY)
    if not zero.any():
        return owner, zero
    total, parts = totals_and_parts(table.equations, (table.value != 0) | movable)
    row, part = parts.nonzero()
    total, part = total[row[zero[part]]], part[zero[part]]
    least, most = np.where(owner == NOBODY, _NO_NUMBER, owner), owner.copy()
    while ((least[total] < least[part]) | (most[total] > most[part])).any():
        np.minimum.at(least, part, least[total])
        np.maximum.at(most, part, most[total])
    return np.where(least == most, most, NOBODY), least < most


def _sole(table: Table, spec: Spec) -> Ints:
    """In cell input, a figure that does not show the sole contributors takes them from one that does."""
    for name in (table.name, *spec.figures):
        if not spec.figures[name].public and spec.for_value(name).knows_sole_contributors:
            return table.variables[name].sole
    if table.name == spec.value_name:
        _log.warning("Sole contributors cannot be told without contributor_count, so only outsiders are kept out")
    return table.sole


def _owners(table: Table, sole: Ints, counted: Mask) -> Ints:
    """A cell is a contributor's alone if they are its only one, or if the rest of it is zeros that are not primary."""
    owner = np.where(counted, sole, NOBODY)
    if counted.all():
        return owner
    parts = [np.flatnonzero(counted & (axis.above >= 0)) for axis in table.axes]
    nothing_cancels = np.isclose(np.abs(table.value), table.summary.magnitude, FLOAT_NOISE, 0.0)
    while True:
        count = (owner != NOBODY).sum()
        for axis, part in zip(table.axes, parts, strict=True):
            total = axis.above[part]
            least, most = np.full(table.size, _NO_NUMBER), np.full(table.size, NOBODY)
            np.minimum.at(least, total, owner[part])
            np.maximum.at(most, total, owner[part])
            owner = np.where((owner == NOBODY) & (least == most) & counted, most, owner)
            # In linked tables, what one table shows of a total also holds for its parts in another.
            takes = (owner[part] == NOBODY) & (table.value[part] != 0) & nothing_cancels[total]
            owner[part[takes]] = owner[total[takes]]
        if (owner != NOBODY).sum() == count:
            return owner


def _shares(table: Table, people: Ints, owner: Ints) -> sp.csr_matrix:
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
        for crossing in table.rollup.crossings
    )
    shares = reduce(lambda most, found: most.maximum(found), by_table, whole).tocsr()
    shares.data = np.minimum(shares.data, np.repeat(table.value, np.diff(shares.indptr)))
    shares.eliminate_zeros()
    shares.sort_indices()
    return shares


def _with_floors(shares: sp.csr_matrix, owner: Ints, problem: Problem, floor: Floats) -> sp.csr_matrix:
    """The least that each count can be in an insider's eyes: their share in its parts, and the floors of the others.

    Only what exceeds the outsider's floor is kept.
    """
    total, parts = totals_and_parts(problem.equations, (problem.value != 0) | problem.movable)
    unused = floor[total] - parts @ floor  # of a total's floor, by the floors of these parts
    row, last, insider, known = _last_unknowns(parts, owner, problem.value)
    excess = _less(shares, floor)
    while True:
        up = _less(sp.csr_matrix(parts @ excess), unused).tocoo()
        down = floor[total[row]] - known - floor[last]
        if len(row):
            down += np.asarray(excess[total[row], insider]).ravel()
        at = np.r_[total[up.row], last], np.r_[up.col, insider]
        raised = excess.maximum(_largest(np.r_[up.data, down], *at, shares.shape))
        if not ((raised - excess).data > FLOAT_NOISE * problem.value.max()).any():
            least = _less(excess, -floor)
            least.sort_indices()
            return least
        excess = raised


def _last_unknowns(parts: sp.csr_matrix, owner: Ints, value: Floats) -> tuple[Ints, Ints, Ints, Floats]:
    """The sums of which an insider owns all parts but one: the row, that part, the insider, and what they own of it.

    That part has to make up the total's floor, which another linked table may have set.
    """
    owned = np.flatnonzero(owner != NOBODY)
    theirs = ones(owned, owner[owned], (len(owner), int(owner.max()) + 1))
    count = (parts @ theirs).tocoo()
    nearly = count.data == parts.getnnz(axis=1)[count.row] - 1
    row, insider = count.row[nearly].astype(np.int64), count.col[nearly].astype(np.int64)
    line, part = parts[row].nonzero()
    other = owner[part] != insider[line]
    return row, part[other], insider, np.bincount(line, value[part] * ~other, len(row)).astype(np.float64)


def _largest(numbers: Floats, row: Ints, column: Ints, shape: tuple[int, int]) -> sp.csr_matrix:
    """The largest of the numbers at each position."""
    order = np.argsort(-numbers, kind="stable")
    first = order[np.unique((row.astype(np.int64) * shape[1] + column)[order], return_index=True)[1]]
    return sp.csr_matrix((numbers[first], (row[first], column[first])), shape)


def _less(matrix: sp.csr_matrix, per_row: Floats) -> sp.csr_matrix:
    """The entries that stay positive when each row's number is taken from them."""
    matrix = matrix.copy()
    matrix.data = np.maximum(matrix.data - np.repeat(per_row, np.diff(matrix.indptr)), 0.0)
    matrix.eliminate_zeros()
    return matrix
