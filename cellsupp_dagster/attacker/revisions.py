"""Which cells of an earlier release have changed since, and what its hidden cells held."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cellsupp_dagster.attacker.earlier import EarlierRelease
from cellsupp_dagster.errors import InputError
from cellsupp_dagster.inputs.sums import FLOAT_NOISE
from cellsupp_dagster.problem import Floats, Mask
from cellsupp_dagster.table import Table
from cellsupp_dagster.table.equations import Axis, equation_matrix, find_axes
from cellsupp_dagster.table.keys import ABSENT

_log = logging.getLogger(__name__)

_SLACK_COST = 1e4  # of leaving an equation unmet, against changing one cell by as much
_LEAST_CHANGE = 1e-7  # as a share of the largest change


def compare(release: EarlierRelease, table: Table, signed: bool, floor: bool) -> tuple[Floats, Mask]:
    """Each row's value then, and whether today's table has the same cell with the same value."""
    now = np.append(table.value, np.nan)[release.today]
    if release.truth is not None:
        same = equal(release.truth.value, now) & ~_recomposed(release, release.truth.value, table)
        return release.truth.value, same if table.additive else same & ~_above_changes(release, same, table)
    hidden = release.hidden
    unchanged = equal(release.shown, now, release.rounding)
    start = np.nan_to_num(np.where(hidden | unchanged, now, release.shown))
    equations = release.equations
    # Where contributors are counted in several parts of a total, they are presumed to overlap as they do today.
    overlap = np.zeros(equations.shape[0]) if table.additive else equations @ np.nan_to_num(now)
    change = _least_change(release, start, overlap, signed, floor)
    revised = (change != 0) | np.isnan(now) | _revised_wholesale(equations, release, unchanged, change != 0)
    if (hidden & revised & release.printed).any():
        _log.warning(
            "Which hidden cells of %s were revised is an estimate, and their protection is only as good. "
            "Add its cells file under previous.",
            release.name,
        )
    return start + change, np.where(hidden, ~revised, unchanged)


def equal(first: Floats, second: Floats, rounding: float = 0.0) -> Mask:
    return np.abs(first - second) <= FLOAT_NOISE * np.abs(second) + rounding


def _above_changes(release: EarlierRelease, same: Mask, table: Table) -> Mask:
    """A count of contributors can stay as it was while its parts change. Its overlap has then been revised."""
    then = _with_totals(~same, find_axes(release.dimensions, release.codes))
    now = _with_totals(~np.isin(np.arange(table.size), release.today) & (table.value != 0), table.axes)
    return then | np.append(now, False)[release.today]


def _recomposed(release: EarlierRelease, then: Floats, table: Table) -> Mask:
    """The totals that have lost or gained a code whose cell is zero, as when a school closes or opens.

    Their value is the same, but a reader could know that only by knowing the zero, which may be the secret. Their other
    parts still tie the two releases together.
    """
    paired = np.isin(np.arange(table.size), release.today)
    gone, new, axes = [], [], find_axes(release.dimensions, release.codes)
    for old, now, rows, cells in zip(release.dimensions, table.dimensions, release.codes, table.codes, strict=False):
        used_then, used_now = old.codes[np.unique(rows)].tolist(), now.codes[np.unique(cells)].tolist()
        gone.append(~pd.Index(old.codes).isin([old.total, *used_now])[rows] & release.hidden)
        new.append(~pd.Index(now.codes).isin([now.total, *used_then])[cells])
    lost = _above_zeros(release.equations, then, release.today != ABSENT, np.any(gone, axis=0))
    gained = _above_zeros(equation_matrix(table.axes), table.value, paired, np.any(new, axis=0))
    for number, (before, after) in enumerate(zip(gone, new, strict=True)):
        lost |= _in_coarser_tables(axes, number, before & (then == 0))
        gained |= _in_coarser_tables(table.axes, number, after & (table.value == 0))
    return lost | np.append(gained, False)[release.today]


def _in_coarser_tables(axes: Sequence[Axis], number: int, zeros: Mask) -> Mask:
    """The cells that hold a part of these zeros, in linked tables that stop above them in the dimension `number`."""
    if not zeros.any():
        return zeros
    along = [axis for axis in axes if axis.dimension == number]
    above = _with_totals(zeros, along) & ~zeros
    across = [axis.above for axis in axes if axis.dimension != number]
    within = _spread(above, lambda cells: [np.append(cells, False)[total] for total in across])
    coarser = within & ~np.any([axis.is_total for axis in along], axis=0)
    return _with_totals(coarser, along)


def _with_totals(cells: Mask, axes: Sequence[Axis]) -> Mask:
    return _spread(cells, lambda found: [axis.sum_of_parts(found) > 0 for axis in axes])


def _spread(cells: Mask, step: Callable[[Mask], list[Mask]]) -> Mask:
    """These cells, and all that steps lead to."""
    while not np.array_equal(more := np.any([cells, *step(cells)], axis=0), cells):
        cells = more
    return cells


def _above_zeros(equations: sp.csr_matrix, value: Floats, paired: Mask, among: Mask) -> Mask:
    """The totals over zeros that are `among` these and not in the other release, if that has all their other parts."""
    total, parts, lone = (equations < 0).indices, equations.maximum(0), ~paired & (value == 0)
    linked = (parts @ (~paired & ~lone) == 0) & ((parts @ paired > 0) | lone[total])
    found = lone & among
    while not found[above := total[linked & (parts @ found > 0)]].all():
        found[above] = True
    return found


def _least_change(release: EarlierRelease, start: Floats, overlap: Floats, signed: bool, floor: bool) -> Floats:
    """The smallest change to today's values of the hidden cells that makes the earlier file add up."""
    hidden, gone = release.hidden, release.today[release.hidden] < 0
    change = np.zeros(len(start))
    open_to_change = release.equations[:, hidden].getnnz(axis=1) > 0
    rows = release.equations[open_to_change]
    gap = overlap[open_to_change] - rows @ start
    gap[np.abs(gap) <= abs(rows) @ (FLOAT_NOISE * np.abs(start) + release.rounding * ~hidden)] = 0.0
    if not gap.any():
        return change
    from scipy.optimize import linprog

    # No cell is taken below the floor of a count, or down to zero: there it would have no room, and count as known.
    smallest = np.abs(start[start != 0]).min()
    least = np.where(floor & release.printed[hidden], min(smallest, 1.0), smallest / 1000)
    scale, count, slack = np.abs(gap).max(), int(hidden.sum()), sp.identity(len(gap))
    bounds = np.tile([0.0, np.inf], (2 * count + 2 * len(gap), 1))
    if not signed:
        bounds[:count, 0] = gone * least / scale
        bounds[count : 2 * count, 1] = np.maximum(start[hidden] - least, 0.0) / scale
    result = linprog(
        np.r_[~gone, ~gone, np.full(2 * len(gap), _SLACK_COST)],
        A_eq=sp.hstack([rows[:, hidden], -rows[:, hidden], slack, -slack]),
        b_eq=gap / scale,
        bounds=bounds,
        method="highs-ds",
    )
    if not result.success:
        raise InputError(f"What was revised since {release.name} cannot be worked out. Add its cells file to previous.")
    moved = result.x[:count] - result.x[count : 2 * count]
    change[hidden] = np.where(gone | (np.abs(moved) > max(_LEAST_CHANGE, smallest / 100 / scale)), moved * scale, 0.0)
    return change if signed else np.maximum(change, -start)


def _revised_wholesale(equations: sp.csr_matrix, release: EarlierRelease, unchanged: Mask, moved: Mask) -> Mask:
    """Where nearly everything changed, so did each hidden cell that is beside no unchanged one.

    The shown cells alone are no proof of that: if they are all totals, a few corrections change most of them.
    """
    telling = ~release.hidden & (release.shown != 0)
    if 10 * (telling & unchanged).sum() > telling.sum() or 3 * moved.sum() <= release.hidden.sum():
        return np.zeros(len(unchanged), bool)
    members = abs(equations)
    return members.T @ (members @ (telling & unchanged)) == 0
