"""Input that is already a table: its totals are checked, and then built afresh from its finest cells."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.problem import NOBODY, Floats, Ints, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.rules import Given
from cellsupp_dagster.table import additivity, schemas
from cellsupp_dagster.table.contributions import Contributions, Summary
from cellsupp_dagster.table.equations import Axis, find_axes, linked_along
from cellsupp_dagster.table.hierarchy import Dimension, describe
from cellsupp_dagster.table.keys import ABSENT, Codes, distinct, find, keys
from cellsupp_dagster.table.rollup import Rollup, widest_tables
from cellsupp_dagster.table.sums import FLOAT_NOISE
from cellsupp_dagster.table.table import Table

_log = logging.getLogger(__name__)


def complete(rows: pd.DataFrame, dimensions: tuple[Dimension, ...], codes: Codes, spec: Spec) -> Table:
    """The table of the rows, with the totals that they lack."""
    schemas.check_unique(rows, dimensions, codes, spec)
    order = np.argsort(keys(codes))
    if spec.contributor_count:
        order = order[rows[spec.contributor_count].to_numpy()[order] > 0]
    rows, codes = rows.iloc[order], codes.take(order, axis=1)
    tables = widest_tables(list(spec.dimensions), spec.linked_tables)
    finest, tabled = _place(rows, dimensions, codes, tables, spec)
    rollup = Rollup.of(dimensions, tables, codes[:, finest])
    stated = rows[spec.value].to_numpy(np.float64)
    value = rollup.sum(stated[finest]) + 0.0
    adjusted = _check_totals(rows.index[tabled], dimensions, codes[:, tabled], stated[tabled], rollup, value, spec)
    axes = find_axes(dimensions, rollup.codes)
    if len(tables) > 1:
        _check_margins(dimensions, rollup.codes, axes, value, spec)

    row = find(rollup.codes, codes)

    def own_or(column: Floats, computed: Floats | float) -> Floats:
        """Per cell: its own row's entry, or else the computed one."""
        return np.where(row >= 0, column[row], computed)

    def own_or_summed(column: Floats) -> Floats:
        return own_or(column, rollup.sum(column[finest]))

    extras = {name: own_or_summed(bound) for name, bound in schemas.known_bounds(rows, spec).items()}
    if spec.cost_column:
        extras["cost"] = own_or_summed(rows[spec.cost_column].to_numpy(np.float64))
    for column in _level_columns(spec):
        extras[f"level {column}"] = own_or(rows[column].fillna(0.0).to_numpy(np.float64), 0.0)

    sizes = np.abs(rows[spec.largest].fillna(0.0).to_numpy(np.float64))
    own_magnitude = np.maximum(np.abs(stated), sizes.sum(axis=1)) if spec.signed else stated
    magnitude = rollup.sum(own_magnitude[finest])
    contributors = None
    if spec.contributor_count:
        count = rows[spec.contributor_count].to_numpy(np.float64)
        contributors = _at_most_their_totals(own_or_summed(count), row < 0, axes)
        if spec.signed:  # a contributor who is in several parts may cancel out in their total
            magnitude = np.where(contributors < rollup.sum(count[finest]), own_or(own_magnitude, magnitude), magnitude)

    largest = np.zeros((rollup.size, len(spec.largest)))
    if spec.largest and ((row < 0).any() or len(adjusted)):
        listed = _contributions(codes[:, finest], own_magnitude[finest], sizes[finest], np.full(finest.sum(), NOBODY))
        largest = listed.summarize(rollup.covers(), len(spec.largest))[0].largest
    stated_sizes = sizes[row[row >= 0]]
    if len(adjusted) and not spec.signed:  # a wrong total may understate these too, and they are at least its parts'
        running = np.maximum(stated_sizes.cumsum(axis=1), largest[row >= 0].cumsum(axis=1))
        stated_sizes = np.diff(running, axis=1, prepend=0.0)
    largest[row >= 0] = stated_sizes
    summary = Summary(np.maximum(magnitude, largest.sum(axis=1)) if spec.signed else value, contributors, largest)
    sole = _sole_contributors(summary, axes, spec)
    table = Table(dimensions, rollup.codes, value, summary, sole, extras, adjusted=adjusted)
    if spec.suppression.insiders != "full":
        return table
    owner = np.append(sole, NOBODY)[find(codes[:, finest], rollup.codes)]
    contributions = _contributions(codes[:, finest], own_magnitude[finest], sizes[finest], owner, anonymous=table.size)
    return replace(table, contributions=contributions)


def _level_columns(spec: Spec) -> list[str]:
    return [column for rule in spec.rules if isinstance(rule, Given) for column in (rule.lower, rule.upper)]


def _place(
    rows: pd.DataFrame, dimensions: Sequence[Dimension], codes: Codes, tables: Sequence[Mask], spec: Spec
) -> tuple[Mask, Mask]:
    """The rows that the totals are built from, and the rows that are cells of some table.

    Linked tables are built from the rows that cross every dimension, if there are any, and else each from its own.
    """
    leaf = np.array([dimension.leaf[at] for dimension, at in zip(dimensions, codes, strict=True)])
    within = [(codes[~table] == 0).all(axis=0) for table in tables]
    tabled, finest = np.any(within, axis=0), leaf.all(axis=0)
    if finest.any():
        stray = ~tabled & (rows[_level_columns(spec)] > 0).any(axis=1).to_numpy()
        fault = "has a protection level, but is in none of the tables"
    else:
        finest = np.any(
            [inside & leaf[table].all(axis=0) for inside, table in zip(within, tables, strict=True)], axis=0
        )
        stray, fault = ~tabled, "is in none of the tables"
    if stray.any():
        at = stray.argmax()
        raise InputError(f"{schemas.source(spec)}, row {rows.index[at]}: {describe(dimensions, codes[:, at])} {fault}.")
    for table in tables:
        if not (finest & leaf[table].all(axis=0)).any():
            names = ", ".join(dimension.name for dimension, used in zip(dimensions, table, strict=True) if used)
            raise InputError(f"{schemas.source(spec)} has no non-empty cell with a leaf in each of {names}.")
    return np.asarray(finest), tabled


def _check_totals(
    numbers: pd.Index,
    dimensions: Sequence[Dimension],
    codes: Codes,
    stated: Floats,
    rollup: Rollup,
    computed: Floats,
    spec: Spec,
) -> pd.DataFrame:
    """Compare each stated total with its stated parts. Returns the mismatches that the spec allows."""
    cells, position = distinct(np.hstack([rollup.codes, codes]))
    built, given = np.split(position, [rollup.size])
    value, row = np.zeros(cells.shape[1]), np.full(cells.shape[1], ABSENT)
    value[built] = computed
    value[given], row[given] = stated, np.arange(len(given))
    equations = additivity.balances(find_axes(dimensions, cells), value)
    bare = np.setdiff1d(given, np.union1d(built, equations["cell"]))
    along = np.argmin([dimension.leaf[at] for dimension, at in zip(dimensions, cells[:, bare], strict=True)], axis=0)
    nothing = np.zeros(len(bare))
    equations = pd.concat([equations, additivity.balance(bare, along, value[bare], nothing, nothing)])
    equations = equations[row[equations["cell"].to_numpy()] >= 0]
    if np.array_equal(stated, np.rint(stated)) and np.abs(stated).max(initial=0) < 2**52:
        equations = equations.assign(noise=0.0)

    found = additivity.mismatches(equations)
    listed = additivity.listing(dimensions, cells, found)
    refused = additivity.mismatches(found, spec.input.tolerance) if len(found) else found
    if spec.input.totals == "check" and len(refused):
        others = refused["cell"].nunique() - 1
        file = f"confidential/{spec.name}.additivity.csv"
        more = f"{others:,} more {'total does' if others == 1 else 'totals do'} not add up: see" if others else "See"
        raise InputError(
            f"{schemas.source(spec)}, row {numbers[row[refused['cell'].iloc[0]]]}: "
            f"{additivity.complaint(dimensions, cells, refused)}\n{more} {file}.\n"
            "If the totals were rounded on their own, set input.tolerance, or input.totals: recompute.",
            details={"additivity.csv": listed},
        )
    if len(found):
        _log.warning("%d totals do not add up, and are replaced by the sums of their parts", found["cell"].nunique())
    return listed


def _check_margins(
    dimensions: Sequence[Dimension], codes: Codes, axes: Sequence[Axis], value: Floats, spec: Spec
) -> None:
    """Linked tables that are given one by one must agree on the totals that they share."""
    found = additivity.mismatches(additivity.balances(axes, value))
    if len(found):
        raise InputError(
            f"{schemas.source(spec)}: {additivity.complaint(dimensions, codes, found)}\nThe linked tables disagree on "
            f"a total that they share, which no recomputation mends: see confidential/{spec.name}.additivity.csv.",
            details={"additivity.csv": additivity.listing(dimensions, codes, found)},
        )


def _at_most_their_totals(count: Floats, computed: Mask, axes: Sequence[Axis]) -> Floats:
    """A computed total has no more contributors than a stated total above it."""
    while True:
        before = count
        for axis in axes:
            count = np.where(computed, np.minimum(count, np.append(count, np.inf)[axis.above]), count)
        if np.array_equal(before, count):
            return count


def _sole_contributors(summary: Summary, axes: Sequence[Axis], spec: Spec) -> Ints:
    """A cell with one contributor shares that contributor with its parts."""
    if summary.contributors is not None:
        alone = summary.contributors <= 1
    elif spec.largest:
        alone = (summary.magnitude > 0) & (summary.largest[:, 0] >= summary.magnitude * (1 - FLOAT_NOISE))
    else:
        alone = (summary.magnitude == 1) & spec.whole_units
    return np.where(alone, linked_along(axes, [alone] * len(axes), among=alone), NOBODY)


def _contributions(finest: Codes, magnitude: Floats, sizes: Floats, owner: Ints, anonymous: int = 0) -> Contributions:
    """An owner has the whole of their cell. Each other contribution is a new contributor's, from `anonymous` on."""
    sizes = np.column_stack([sizes, np.zeros(len(sizes))])
    sizes[owner != NOBODY] = 0.0
    sizes[:, -1] = np.where(owner != NOBODY, magnitude, 0.0)
    cell, place = np.nonzero(sizes)
    who = np.where(owner[cell] != NOBODY, owner[cell], anonymous + np.arange(len(cell)))
    return Contributions(finest, cell, who, sizes[cell, place], rest=np.maximum(magnitude - sizes.sum(axis=1), 0.0))
