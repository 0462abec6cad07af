"""What the public file itself says of a suppressed cell, whatever the pattern: a floor, and perhaps a ceiling.

No pattern can take a cell past these, so its levels stop there. The spec's `bounds` are another matter: a level that
they put out of reach is refused.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from cellsupp_dagster.attacker.overlaps import in_both_parts, with_overlaps
from cellsupp_dagster.attacker.reach import reachable
from cellsupp_dagster.problem import Floats, Mask, Problem
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.outputs import small_below
from cellsupp_dagster.table import Table
from cellsupp_dagster.table.floors import is_count, known_not_empty, raised_to_parts, totals_and_parts
from cellsupp_dagster.table.public_figures import shown_not_zero

_LARGEST_LP = 30_000  # cells. Beyond, a level that bound propagation leaves out of reach ends in a refusal.

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Limits:
    floor: Floats | None  # of a count
    public_ceiling: Floats | None  # from the public figure that `at_most` names
    marked_ceiling: Floats | None  # from `small_mark`

    @classmethod
    def of(cls, table: Table, unknown: Mask, spec: Spec) -> Limits:
        """For the figure `table.name`, whose zeros are known but for those among `unknown`."""
        value, printed = table.value, table.printed
        floor = public = marked = None
        if is_count(spec, table.name):
            not_zero = known_not_empty(table.grid, spec, table.name) | shown_not_zero(table, spec)
            floor = np.where(not_zero, np.minimum(value, 1.0), 0.0)
        if (n := small_below(spec)) is not None and table.name == spec.value_name:
            floor = np.where(printed & (value >= n), n, 0.0 if floor is None else floor)
            largest = n - 1 if spec.for_value(table.name).whole_units else n
            marked = np.where(printed & (value < n), np.maximum(largest, value), np.inf)
        if spec.figures[table.name].at_most:
            public = np.maximum(table.extras["ceiling"], value)
        if table.additive and floor is not None:
            floor = np.minimum(raised_to_parts(floor, *totals_and_parts(table.equations, unknown)), value)
        elif floor is not None:
            floor = np.maximum(floor, in_both_parts(table, unknown))
        if table.additive and public is not None:
            public = -raised_to_parts(-public, *totals_and_parts(table.equations, unknown))
        return cls(floor, public, marked)

    @property
    def ceiling(self) -> Floats | None:
        ceilings = [found for found in (self.public_ceiling, self.marked_ceiling) if found is not None]
        return np.min(ceilings, axis=0) if ceilings else None

    def capped(self, table: Table, unknown: Mask, lower: Floats, upper: Floats, spec: Spec) -> tuple[Floats, Floats]:
        """The levels, as far as they can be reached with every cell suppressed. `spec` is the figure's own."""
        if self.floor is None and self.public_ceiling is None:
            return lower, upper
        value, asked = table.value, upper
        below = value - (self.floor if self.floor is not None else -np.inf if spec.signed else 0.0)
        above = (np.inf if self.public_ceiling is None else self.public_ceiling) - value
        if spec.whole_units:
            below, above = np.floor(below), np.floor(np.maximum(above, 0.0))
        lower, upper = np.minimum(lower, below), np.minimum(upper, np.maximum(above, 0.0))
        if not self._plainly_reached(table, lower):
            anything = Problem(
                equations=table.equations,
                value=value,
                room_below=np.where(unknown, below, 0.0),
                room_above=np.where(unknown, np.maximum(above, 0.0), 0.0),
                cost=np.zeros(table.size),
                forced=unknown,
                sensitive=np.zeros(table.size, bool),
                lower=lower,
                upper=upper * (self.public_ceiling is not None),
                unit=float(spec.whole_units),
            )
            by_lp = table.size <= _LARGEST_LP or not table.additive  # overlaps often leave work for it
            fall, rise = reachable(with_overlaps(anything, [table]), by_lp=by_lp)
            lower = fall[: table.size]
            upper = upper if self.public_ceiling is None else rise[: table.size]
        if (short := upper < asked).any():
            _log.warning(
                "In %s primaries, the public figure that bounds %s is nearer than the upper protection level. "
                "They can rise to that bound, and no further.",
                f"{short.sum():,}",
                table.name,
            )
        return lower, upper

    def _plainly_reached(self, table: Table, lower: Floats) -> bool:
        """Whether the floors alone settle how far each cell can fall, so that no LP is needed."""
        if not table.additive or self.public_ceiling is not None:
            return False
        assert self.floor is not None
        if (table.value - self.floor)[self.floor > 0].min(initial=np.inf) >= lower.max():
            return True  # no floor is near enough to stop anyone from leaving a cell
        # In one table whose finest cells have floors of their own, any total can sit on its floor.
        finest = ~np.logical_or.reduce([axis.is_total for axis in table.axes])
        trees = not table.grid.filled and all(len(dimension.parents) == 1 for dimension in table.dimensions)
        return len(table.grid.cuts) <= 1 and (trees or bool(self.floor[finest].all()))
