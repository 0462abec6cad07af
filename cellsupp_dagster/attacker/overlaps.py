"""Counts of contributors that do not add up, because some contributors are in several parts of a total.

A reader knows that such a total is at most the sum of its parts, and at least each of them. The published totals also
show how large the overlap usually is, and it is often nearly nothing. So the attacker is taken to know each overlap
exactly. Their changes then keep Hd = 0, as for any figure, and must besides leave no part above its total.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.problem import Floats, Mask, Problem, Sums
from cellsupp_dagster.table import Table
from cellsupp_dagster.table.floors import totals_and_parts
from cellsupp_dagster.table.rollup import ones


def with_overlaps(problem: Problem, figures: Sequence[Table]) -> Problem:
    """An auxiliary cell, which cannot be negative, for each total less a part that could otherwise exceed it."""
    found = [_differences(problem, table, at * table.size) for at, table in enumerate(figures) if not table.additive]
    if not sum(rows.shape[0] for rows in found):
        return problem
    differences = sp.vstack(found, format="csr")
    nothing = np.zeros(differences.shape[0])
    longer = problem.with_sums(Sums(differences, nothing, nothing))
    room = np.r_[problem.room_below, np.maximum(differences @ problem.value, 0.0)]
    return replace(longer, room_below=room, revealed_sums=problem.revealed_sums)


def in_both_parts(table: Table, unknown: Mask) -> Floats:
    """A floor: where a total has just two parts, each holds at least their overlap."""
    total, parts = totals_and_parts(table.equations, unknown)
    two = parts.getnnz(axis=1) == 2
    row, part = parts[two].nonzero()
    floor = np.zeros(table.size)
    np.maximum.at(floor, part, (parts @ table.value - table.value[total])[two][row])
    return np.minimum(floor, table.value)


def _differences(problem: Problem, table: Table, first: int) -> sp.csr_matrix:
    """A total less one part falls only as its other parts do, so most such differences are safe from zero."""
    own = slice(first, first + table.size)
    value, room = table.value, np.minimum(problem.room_below[own], table.value)
    total, parts = totals_and_parts(table.equations, (value != 0) | problem.movable[own])
    row, part = parts.nonzero()
    others = (parts @ room)[row] - room[part]
    binds = np.flatnonzero(others > value[total[row]] - value[part])
    shape, line = (len(binds), problem.size), np.arange(len(binds))
    return ones(line, first + total[row[binds]], shape) - ones(line, first + part[binds], shape)
