"""From the input's finest cells to the grid, which records and cells have in common."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cellsupp_dagster.problem import Floats
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table.empty_cells import empty_cells
from cellsupp_dagster.table.grid import Grid
from cellsupp_dagster.table.implied import implied_equations
from cellsupp_dagster.table.keys import Codes
from cellsupp_dagster.table.plan import Plan
from cellsupp_dagster.table.rollup import Rollup


@dataclass(frozen=True, eq=False)
class Cells:
    """Every cell of the tables, as a sum of the input's finest ones."""

    plan: Plan
    finest: Codes
    records: Floats  # per finest cell: how many independent records it has, as far as the input says
    rollup: Rollup
    filled: bool  # some empty cells are among them
    hides_zeros: bool  # all are

    @classmethod
    def of(cls, plan: Plan, finest: Codes, records: Floats, spec: Spec) -> Cells:
        plan = plan.with_interlocking(finest, np.maximum(records, 1))
        empty = empty_cells(plan.dimensions, plan.cuts, finest, records, spec)
        return cls(
            plan,
            finest,
            records,
            Rollup.of(plan.dimensions, plan.cuts, finest, empty),
            empty is not None,
            spec.hides_zeros,
        )

    def grid(self, values: Sequence[Floats]) -> Grid:
        """`values` are those of the variables that add up, which every equation must fit."""
        plan, codes = self.plan, self.rollup.codes
        records = np.maximum(self.records, 1)
        implied = implied_equations(plan, codes, self.finest, records, values, rows_tell=not self.hides_zeros)
        return Grid(plan.dimensions, codes, plan.cuts, plan.tables, plan.judged(codes), implied, self.filled)


def keeps_contributions(spec: Spec) -> bool:
    """Whether a later step reads who contributes what."""
    compares_releases = spec.input.kind == "microdata" and (bool(spec.previous) or spec.outputs.republish == "protect")
    return spec.suppression.insiders == "full" or compares_releases
