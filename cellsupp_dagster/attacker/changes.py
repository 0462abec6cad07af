"""The change of a cell since an earlier release. A reader gets it by subtraction, so it is a cell like any other."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cellsupp_dagster.attacker.earlier import EarlierRelease
from cellsupp_dagster.attacker.truth import read_contributions
from cellsupp_dagster.inputs.sums import FLOAT_NOISE
from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.sensitivity import rules
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.rules import Dominance, MinContributors, PPercent, SmallCount
from cellsupp_dagster.table import Dimension, Table, hierarchy
from cellsupp_dagster.table.contributions import Contributions, Summary
from cellsupp_dagster.table.keys import ABSENT, Codes, distinct, find
from cellsupp_dagster.table.rollup import ones

FEW = 2  # contributors who came or went: each of two knows the other's value
_CHUNK = 4_000_000  # pairs of a cell and a contributor that are held at once
_LEAST_MARGIN = 0.01  # of a change whose rule asks for no level, only that it is not computable
_ROUNDING = 1e-9  # of a cell's magnitude: its contributions add up to its value to within this


@dataclass(frozen=True, eq=False, repr=False)
class Changes:
    """For each row of an earlier release."""

    lower: Floats  # the protection levels of a change that fails the rules
    upper: Floats
    failing: Mask  # the change fails the rules, and the spec asks only for a warning
    few: Mask  # the records cannot judge the change, and one or two contributors came or went
    untold: Mask  # nothing says how many contributors made the change


@dataclass(frozen=True, eq=False, repr=False)
class _Entries:
    """One release's contributions."""

    dimensions: Sequence[Dimension]
    finest: Codes
    cell: Ints
    amount: Floats  # weighted
    identity: np.ndarray  # 0 for a nameless contributor

    @property
    def key(self) -> np.ndarray:
        """Nameless contributors are known by their amount alone."""
        return np.where(self.identity != 0, self.identity, pd.util.hash_array(self.amount + 0.0))

    def matrix(self, column: Ints, width: int) -> sp.csr_matrix:
        """Finest cells x keys: a contributor's amount, or how many nameless ones have that amount."""
        data = np.where(self.identity != 0, self.amount, 1.0)
        return sp.csr_matrix((data, (self.cell, column)), shape=(self.finest.shape[1], width))


def find_changes(release: EarlierRelease, then: Floats, changed: Mask, table: Table, spec: Spec) -> Changes:
    """Apply the rules to each `changed` row's contributors, with what each has gained or lost as their size."""
    own = spec.for_value(table.name)
    lower, upper, judged = np.zeros(len(then)), np.zeros(len(then)), np.zeros(len(then), bool)
    rows = np.flatnonzero(changed)
    if len(rows) and (both := _entries(release, table)):
        change = table.value[release.today[rows]] - then[rows]
        summary, total = _summarize(*both, release.codes[:, rows], table.codes[:, release.today[rows]], own.places)
        judged[rows] = np.abs(total - change) <= _ROUNDING * (summary.magnitude + np.abs(then[rows]))
        towards_zero, away = (level * judged[rows] for level in _levels(summary, own))
        lower[rows], upper[rows] = np.where(change > 0, (towards_zero, away), (away, towards_zero))
        if not own.signed:  # like any lower level, it stops at the least that the cell can be
            lower[rows] = np.minimum(lower[rows], np.maximum(change + then[rows] - own.whole_units, 0.0))
    difference = _came_or_went(release, then, table, own)
    left, failing = changed & ~judged, (upper + lower > 0) & (spec.outputs.changes == "warn")
    return Changes(
        lower * ~failing,
        upper * ~failing,
        failing,
        left & (difference > 0) & (difference <= FEW),
        left & np.isnan(difference),
    )


def _entries(release: EarlierRelease, table: Table) -> tuple[_Entries, _Entries] | None:
    """The earlier contributions and today's, if there are both and they can be matched."""
    now, name = table.contributions, table.name
    rows = read_contributions(release.cells_file) if release.cells_file and now is not None else None
    if now is None or rows is None or name not in rows:
        return None
    codes = hierarchy.positions(release.dimensions, rows)
    if (codes == ABSENT).any():
        return None
    earlier = _Entries(release.dimensions, *distinct(codes), rows[name].to_numpy(), rows.iloc[:, -1].to_numpy())
    identity = np.zeros(len(now.who), np.uint64) if now.identity is None else now.identity
    today = _Entries(table.dimensions, now.finest, now.cell, now.weighted, identity)
    # If most contributors seem new, they may have been renamed, and a single one's change would drown among them.
    return (earlier, today) if np.isin(today.key, earlier.key).mean() >= 0.5 else None


def _summarize(earlier: _Entries, today: _Entries, then: Codes, now: Codes, places: int) -> tuple[Summary, Floats]:
    """The contributors to the change from each of the cells `then` to each of `now`, and what they add up to."""
    column, keys = pd.factorize(np.r_[earlier.key, today.key])
    nameless, amount = np.zeros(len(keys), bool), np.zeros(len(keys))
    nameless[column], amount[column] = np.r_[earlier.identity, today.identity] == 0, np.r_[earlier.amount, today.amount]
    old, new = (
        earlier.matrix(column[: len(earlier.cell)], len(keys)),
        today.matrix(column[len(earlier.cell) :], len(keys)),
    )
    covers = sp.hstack([-_cover(earlier, then), _cover(today, now)], format="csr")
    entries = sp.vstack([old, new], format="csr")

    work = np.cumsum(abs(covers) @ entries.getnnz(axis=1))
    ends = np.unique(np.r_[0, np.searchsorted(work, np.arange(0, work[-1], _CHUNK)), len(work)])
    parts = []
    for start, end in itertools.pairwise(ends):
        moved = (covers[start:end] @ entries).tocoo()
        real = np.abs(moved.data) > FLOAT_NOISE * np.where(nameless, 1.0, np.abs(amount))[moved.col]
        cell, key, data = moved.row[real].astype(np.int64), moved.col[real], moved.data[real]
        size = np.where(nameless[key], np.sign(data) * amount[key], data)
        count = np.where(nameless[key], np.abs(data), 1.0)  # as a weight, since that stands for so many contributors
        found = Contributions(np.zeros((1, end - start), np.int32), cell, np.arange(len(cell)), size, count)
        summary = found.summarize([sp.identity(end - start, format="csr")], places)[0]
        total = np.bincount(cell, size * count, end - start).astype(np.float64)
        parts.append((summary.magnitude, np.bincount(cell, count, end - start), summary.largest, total))
    magnitude, contributors, largest, total = map(np.concatenate, zip(*parts, strict=True))
    return Summary(magnitude, contributors, largest), total


def _cover(entries: _Entries, cells: Codes) -> sp.csr_matrix:
    """Cells x finest cells: which each is the sum of. Codes are raised a dimension at a time, towards these cells."""
    wanted, position = distinct(cells)
    codes, member = entries.finest, np.arange(entries.finest.shape[1])
    for number, dimension in enumerate(entries.dimensions):
        above = dimension.ancestors[codes[number]]
        part = np.repeat(np.arange(len(member)), np.diff(above.indptr))
        codes, member = codes[:, part], member[part]
        codes[number] = above.indices
        leads_there = find(codes[: number + 1], distinct(wanted[: number + 1])[0]) != ABSENT
        codes, member = codes[:, leads_there], member[leads_there]
    return ones(find(codes, wanted), member, (wanted.shape[1], entries.finest.shape[1]))[position]


def _levels(changes: Summary, spec: Spec) -> tuple[Floats, Floats]:
    """How far each change must be able to shrink, and to grow."""
    lower, upper = np.zeros((2, len(changes.magnitude)))
    for rule in spec.rules:
        if isinstance(rule, PPercent | Dominance | MinContributors | SmallCount):
            found = rules.apply(rule, changes, {})
            bare = np.where(found.fires & (found.upper == 0), _LEAST_MARGIN * changes.magnitude, 0.0)
            lower, upper = np.maximum(lower, found.lower), np.maximum(upper, found.upper + bare)
    return rules.settle(lower, upper, changes.magnitude, spec)


def _came_or_went(release: EarlierRelease, then: Floats, table: Table, spec: Spec) -> Floats:
    """By how many each row's contributors have changed, or NaN."""
    truth, now = release.truth, table.summary.count(weighted=False)
    if truth is None or truth.contributors is None or now is None:
        return np.abs(table.value[release.today] - then) if spec.whole_units else np.full(len(then), np.nan)
    if not truth.weighted:
        return np.abs(now[release.today] - truth.contributors)
    assert table.contributors is not None
    weights = table.contributors[release.today]
    mean_weight = weights / np.maximum(now[release.today], 1)
    return np.ceil(np.abs(weights - truth.contributors) / np.maximum(mean_weight, 1) * (1 - _ROUNDING))
