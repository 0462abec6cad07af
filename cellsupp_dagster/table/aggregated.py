"""Input that is already a table: its totals are checked, and then built afresh from its finest cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.inputs.sums import FLOAT_NOISE
from cellsupp_dagster.problem import NOBODY, Floats, Ints, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import schemas
from cellsupp_dagster.table.breakdowns import check_rests, with_rests
from cellsupp_dagster.table.building import Cells, keeps_contributions
from cellsupp_dagster.table.contributions import Contributions, Summary, known_bounds
from cellsupp_dagster.table.cuts import among
from cellsupp_dagster.table.equations import Axis, connected, linked_along
from cellsupp_dagster.table.grid import Grid
from cellsupp_dagster.table.hierarchy import describe
from cellsupp_dagster.table.keys import Codes, find, keys
from cellsupp_dagster.table.plan import Plan
from cellsupp_dagster.table.rollup import Rollup
from cellsupp_dagster.table.stacked import check_stacked
from cellsupp_dagster.table.stated_totals import check_margins, check_totals
from cellsupp_dagster.table.table import Table
from cellsupp_dagster.table.variable import Variable

_PRESUMED_RECORDS = 3.0  # of a cell whose row does not say: few, so that chance is not soon ruled out


def complete(rows: pd.DataFrame, plan: Plan, codes: Codes, spec: Spec) -> Table:
    """The table of the rows, with the totals that they lack. The rows have a column for each figure."""
    dimensions = plan.dimensions
    schemas.check_unique(rows.index, dimensions, codes, spec)
    rows, codes = _not_empty(rows[list(dict.fromkeys([*spec.figures, *spec.number_columns]))], codes, spec)
    finest, _ = _finest_rows(rows, plan, codes, spec)
    check_stacked(dimensions, codes, rows[spec.value_name].to_numpy(np.float64), finest, spec)
    rows, codes = _with_finest_rests(rows, plan, codes, spec)
    order = np.argsort(keys(codes))
    rows, codes = rows.iloc[order], codes.take(order, axis=1)
    finest, tabled = _finest_rows(rows, plan, codes, spec)

    cells = Cells.of(plan, codes[:, finest], _records(rows, spec)[finest], spec)
    values, listings = {}, {}
    for name in spec.value_columns:
        stated = rows[name].to_numpy(np.float64)
        values[name] = cells.rollup.sum(stated[finest]) + 0.0
        given = rows.index[tabled], codes[:, tabled], stated[tabled]
        listings[name] = check_totals(
            dimensions, given, cells.rollup, values[name], spec.for_value(name), bool(spec.values)
        )
    grid = cells.grid(list(values.values()))
    for name, value in values.items() if len(plan.cuts) > 1 else ():
        check_margins(dimensions, grid.codes, grid.axes, value, spec.for_value(name))

    found = _Given(rows, codes, finest, find(grid.codes, codes), grid, cells.rollup)
    variables = [
        found.variable(values.get(name), len(listings.get(name, ())) > 0, spec.for_value(name)) for name in spec.figures
    ]
    return Table.on(
        grid, variables, spec.value_name, pd.concat([*listings.values()] or [pd.DataFrame()], ignore_index=True)
    )


def _not_empty(rows: pd.DataFrame, codes: Codes, spec: Spec) -> tuple[pd.DataFrame, Codes]:
    """A row without contributors is an empty cell, unless it has a public figure."""
    if not spec.contributor_count:
        return rows, codes
    kept = (rows[[spec.contributor_count, *spec.figures]] != 0).any(axis=1).to_numpy()
    return rows[kept], codes[:, kept]


def _with_finest_rests(rows: pd.DataFrame, plan: Plan, codes: Codes, spec: Spec) -> tuple[pd.DataFrame, Codes]:
    """The totals of a rest are sums like any other, and a rest of nothing is an empty cell."""
    stated = len(rows)
    rows, codes = with_rests(rows, plan.dimensions, codes, spec)
    if len(rows) == stated:
        return rows, codes
    something = (rows[[*spec.figures, *filter(None, [spec.contributor_count])]] != 0).any(axis=1).to_numpy()
    kept = (np.arange(len(rows)) < stated) | (_finest(plan, codes) & something)
    check_rests(rows[kept], plan.dimensions, codes[:, kept], spec)
    return rows[kept], codes[:, kept]


def _finest(plan: Plan, codes: Codes) -> Mask:
    """The rows that cross the leaves of every dimension, if the tables do not, and else each table's own finest."""
    leaves = among((dimension.leaf for dimension in plan.dimensions), codes)
    own = np.logical_or.reduce([cut.at(codes) for cut in plan.cuts])
    return leaves if (leaves & ~own).any() else own


def _finest_rows(rows: pd.DataFrame, plan: Plan, codes: Codes, spec: Spec) -> tuple[Mask, Mask]:
    """The rows that the totals are built from, and the rows that are cells of some table."""
    dimensions, finest = plan.dimensions, _finest(plan, codes)
    tabled = np.logical_or.reduce([among(cut.within(dimensions), codes) for cut in plan.cuts])
    if (finest & ~tabled).any():
        stray = ~tabled & (rows[spec.level_columns] > 0).any(axis=1).to_numpy()
        fault = "has a protection level, but is in none of the tables."
    else:
        stray = ~tabled
        fault = (
            "is in none of the tables. If two of these dimensions are levels of one classification, "
            "make them one dimension with levels, and stop the coarser table with down_to."
        )
    if stray.any():
        at = stray.argmax()
        raise InputError(f"{spec.input.name}, row {rows.index[at]}: {describe(dimensions, codes[:, at])} {fault}")
    for cut in plan.cuts:
        if not cut.members(dimensions, codes[:, finest]).any() and not any(
            own.breakdowns for own in spec.dimensions.values()
        ):
            names = ", ".join(dimension.name for at, dimension in enumerate(dimensions) if not cut.codes(at)[0])
            raise InputError(
                f"{spec.input.name} has no non-empty cell with a leaf in each of {names}. "
                "If that table stops at a higher level, say so with down_to."
            )
    return finest, tabled


def _records(rows: pd.DataFrame, spec: Spec) -> Floats:
    if spec.contributor_count:
        return rows[spec.contributor_count].to_numpy(np.float64)
    value = np.abs(rows[spec.value_name].to_numpy(np.float64))
    return value if spec.for_value(spec.value_name).whole_units else _PRESUMED_RECORDS * (value > 0)


@dataclass(frozen=True, eq=False)
class _Given:
    """The rows, in hierarchy order, and the cells that they are."""

    rows: pd.DataFrame
    codes: Codes
    finest: Mask
    row: Ints  # per cell of the grid: its own row, or ABSENT
    grid: Grid
    rollup: Rollup

    def variable(self, value: Floats | None, adjusted: bool, spec: Spec) -> Variable:
        """`value` is None for the count of contributors. `adjusted` says that some stated total was replaced."""
        rows, finest, rollup = self.rows, self.finest, self.rollup
        extras = {name: self._own_or_summed(bound) for name, bound in known_bounds(rows, spec).items()}
        if spec.cost_column:
            extras["cost"] = self._own_or_summed(rows[spec.cost_column].to_numpy(np.float64))
        for column in spec.level_columns:
            extras[f"level {column}"] = self._own_or(rows[column].fillna(0.0).to_numpy(np.float64), 0.0)

        stated = rows[spec.value_name].to_numpy(np.float64)
        sizes = np.abs(rows[spec.largest].fillna(0.0).to_numpy(np.float64))
        own_magnitude = np.maximum(np.abs(stated), sizes.sum(axis=1)) if spec.signed else stated
        magnitude = rollup.sum(own_magnitude[finest])
        contributors, additive = None, True
        if spec.contributor_count:
            count = rows[spec.contributor_count].to_numpy(np.float64)
            contributors = _at_most_their_totals(self._own_or_summed(count), self.row < 0, self.grid.axes)
            if spec.signed:  # a contributor who is in several parts may cancel out in their total
                merged = contributors < rollup.sum(count[finest])
                magnitude = np.where(merged, self._own_or(own_magnitude, magnitude), magnitude)
        if value is None:
            assert contributors is not None
            value, equations = contributors, self.grid.equations
            additive = bool((np.abs(equations @ value) <= FLOAT_NOISE * (abs(equations) @ value)).all())

        largest = self._largest(own_magnitude, sizes, adjusted, spec)
        summary = Summary(np.maximum(magnitude, largest.sum(axis=1)) if spec.signed else value, contributors, largest)
        sole = self._sole_contributors(summary, own_magnitude[finest] != 0, spec)
        variable = Variable(
            name=spec.value_name, value=value, summary=summary, sole=sole, extras=extras, additive=additive
        )
        if not keeps_contributions(spec):
            return variable
        cells = self.codes[:, finest]
        owner = np.append(sole, NOBODY)[find(cells, self.grid.codes)]
        return replace(
            variable, contributions=_contributions(cells, own_magnitude[finest], sizes[finest], owner, len(sole))
        )

    def _own_or(self, column: Floats, computed: Floats | float) -> Floats:
        """Per cell: its own row's entry, or else the computed one."""
        return np.where(self.row >= 0, column[self.row], computed)

    def _own_or_summed(self, column: Floats) -> Floats:
        return self._own_or(column, self.rollup.sum(column[self.finest]))

    def _largest(self, magnitude: Floats, sizes: Floats, adjusted: bool, spec: Spec) -> Floats:
        finest, stated = self.finest, self.row >= 0
        largest = np.zeros((self.grid.size, len(spec.largest)))
        if spec.largest and (not stated.all() or adjusted):
            listed = _contributions(
                self.codes[:, finest], magnitude[finest], sizes[finest], np.full(finest.sum(), NOBODY)
            )
            largest = listed.summarize(self.rollup.covers(), len(spec.largest))[0].largest
        own = sizes[self.row[stated]]
        if adjusted and not spec.signed:  # a wrong total may understate these too, and they are at least its parts'
            own = np.diff(np.maximum(own.cumsum(axis=1), largest[stated].cumsum(axis=1)), axis=1, prepend=0.0)
        largest[stated] = own
        return largest

    def _sole_contributors(self, summary: Summary, not_zero: Mask, spec: Spec) -> Ints:
        """A cell with one contributor shares that contributor with its parts, in whichever table they are."""
        if summary.contributors is not None:
            alone = (summary.contributors > 0) & (summary.contributors <= 1)
        elif spec.largest:
            alone = (summary.magnitude > 0) & (summary.largest[:, 0] >= summary.magnitude * (1 - FLOAT_NOISE))
        else:
            alone = (summary.magnitude == 1) & spec.whole_units
        grid, cells = self.grid, np.flatnonzero(alone)
        same = linked_along(grid.axes, [alone] * len(grid.axes), among=alone)
        if len(grid.cuts) > 1 and len(cells):
            # Two such cells have one contributor if they share a finest cell, or a sum that one of them is alone in.
            sides = [(side * grid.implied).maximum(0) for side in (1, -1)]
            single = np.logical_or(*((side.getnnz(axis=1) == 1) & (side @ alone > 0) for side in sides))
            covers = sp.vstack(list(self.rollup.covers(sp.identity(grid.size, format="csr")[cells])), format="csr")
            shared = sp.hstack([covers[:, not_zero], grid.implied[single][:, cells].T]).tocoo()
            links = np.r_[cells, cells[shared.row]], np.r_[same[cells], grid.size + shared.col]
            same = connected(grid.size + shared.shape[1], *links)[: grid.size]
        return np.where(alone, same, NOBODY)


def _at_most_their_totals(count: Floats, computed: Mask, axes: Sequence[Axis]) -> Floats:
    """A computed total has no more contributors than a stated total above it."""
    while True:
        before = count
        for axis in axes:
            count = np.where(computed, np.minimum(count, np.append(count, np.inf)[axis.above]), count)
        if np.array_equal(before, count):
            return count


def _contributions(finest: Codes, magnitude: Floats, sizes: Floats, owner: Ints, anonymous: int = 0) -> Contributions:
    """An owner has the whole of their cell. Each other contribution is a new contributor's, from `anonymous` on."""
    sizes = np.column_stack([sizes, np.zeros(len(sizes))])
    sizes[owner != NOBODY] = 0.0
    sizes[:, -1] = np.where(owner != NOBODY, magnitude, 0.0)
    cell, rank = np.nonzero(sizes)
    who = np.where(owner[cell] != NOBODY, owner[cell], anonymous + np.arange(len(cell)))
    return Contributions(finest, cell, who, sizes[cell, rank], rest=np.maximum(magnitude - sizes.sum(axis=1), 0.0))
