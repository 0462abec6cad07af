"""Sums of suppressed cells that a pattern reveals, and that fail a concentration rule themselves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.attacker.bounds import within_reach
from cellsupp_dagster.problem import Floats, Mask, Sums
from cellsupp_dagster.sensitivity import rules
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.rules import contributors_read
from cellsupp_dagster.table import Table
from cellsupp_dagster.table.equations import Axis, distinct_rows
from cellsupp_dagster.table.rollup import ones


def revealed_sums(table: Table, room_below: Floats, spec: Spec) -> RevealedSums | None:
    """For one figure. Only `insiders: full` asks for them, and only a concentration rule can fail them."""
    own, judged = spec.for_value(table.name), table.of(spec.figures[table.name].shadow or table.name)
    if spec.suppression.insiders != "full" or not own.places or not judged.additive:
        return None
    return RevealedSums(table, judged, own, room_below)


@dataclass(frozen=True, eq=False, repr=False)
class RevealedSums:
    """Called with a pattern, as `Problem.revealed_sums`."""

    table: Table
    judged: Table  # the figure whose contributions the rules read: the table's own, or its shadow
    spec: Spec
    room_below: Floats

    def __call__(self, hidden: Mask) -> Sums:
        table, width = self.table, len(hidden)
        hidden = hidden[: table.size]
        parts = distinct_rows(sp.vstack([sums for axis in table.axes for sums in self._along(axis, hidden)], "csr"))
        level = self._levels(parts) if parts.shape[0] else np.zeros(0)
        parts, level = parts[level > 0], level[level > 0]
        lower, upper = rules.settle(level, level, parts @ table.value, self.spec)
        room = parts @ self.room_below
        lower = within_reach(np.minimum(lower, room) if self.spec.whole_units else lower, room)
        parts.resize(len(level), width)
        return Sums(parts, lower, upper)

    def _levels(self, parts: sp.csr_matrix) -> Floats:
        """What the concentration rules ask of each sum. A shadow's levels are carried over in proportion."""
        assert self.judged.contributions is not None
        summary, _ = self.judged.contributions.summarize(self.table.rollup.covers(parts), self.spec.places)
        level = np.max([rules.apply(rule, summary, {}).upper for rule in self.spec.rules if contributors_read(rule)], 0)
        if self.judged is self.table:
            return level
        share = np.divide(level, summary.magnitude, out=np.zeros(len(level)), where=level > 0)
        return share * (parts @ self.table.summary.magnitude)

    def _along(self, axis: Axis, hidden: Mask) -> list[sp.csr_matrix]:
        """For each total: its hidden parts, and the same with each followed down to its hidden leaves."""
        size = self.table.size
        hidden_or_none = np.append(hidden, False)
        part = np.flatnonzero(hidden & (axis.above >= 0))
        direct = ones(axis.above[part], part, (size, size))
        cell = total = part[~axis.is_total[part]]
        totals, cells = [total[:0]], [cell[:0]]
        while len(cell):
            total = axis.above[total]
            totals.append(total[total >= 0])
            cells.append(cell[total >= 0])
            cell, total = cell[hidden_or_none[total]], total[hidden_or_none[total]]
        deep = ones(np.concatenate(totals), np.concatenate(cells), (size, size))
        nonzero = self.table.value != 0
        # A sum of all of a total's parts is that total, which the rules have judged already.
        whole = axis.sum_of_parts(nonzero), _leaves_below(axis, nonzero)
        pairs = zip((direct, deep), whole, strict=True)
        return [sums[(sums.getnnz(axis=1) > 1) & (sums @ nonzero < count)] for sums, count in pairs]


def _leaves_below(axis: Axis, counted: Mask) -> Floats:
    count, layer = np.zeros(len(counted)), (counted & ~axis.is_total).astype(np.float64)
    while layer.any():
        layer = axis.sum_of_parts(layer)
        count += layer
    return count
