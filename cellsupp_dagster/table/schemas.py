"""The pandera schemas that the input must pass.

pandera quotes the values that fail a check. So each check here answers only yes or no, and the error is worded
from the row's number and codes, outside pandera's exception.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.problem import Floats, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.rules import Given
from cellsupp_dagster.table.hierarchy import Dimension, describe
from cellsupp_dagster.table.keys import Codes, group, keys
from cellsupp_dagster.table.sums import FLOAT_NOISE

SMALLEST_WEIGHT = 0.001
LARGEST_NUMBER = 1e100  # sums and products of such numbers stay finite


@dataclass(frozen=True)
class Demand:
    """A check of one column: which entries fail it, and what to say about the first that does."""

    column: str
    fails: Callable[[Any], Mask]
    complaint: str | Callable[[int], str]


def source(spec: Spec) -> str:
    """What errors call the input."""
    return spec.input.name


def first_unmet(frame: pd.DataFrame, demands: Sequence[Demand]) -> Demand | None:
    """Validate the frame against the schema that the demands make up."""
    import pandera.pandas as pa
    from pandera.config import ValidationDepth, config_context
    from pandera.errors import SchemaError

    checks: dict[str, list[pa.Check]] = {}
    for number, demand in enumerate(demands):
        passes = lambda column, fails=demand.fails: not fails(column).any()  # noqa: E731
        checks.setdefault(demand.column, []).append(pa.Check(passes, name=str(number), ignore_na=False))
    schema = pa.DataFrameSchema({name: pa.Column(checks=found, nullable=True) for name, found in checks.items()})
    # The environment can switch pandera off, which must not switch these checks off.
    with config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA):
        try:
            schema.validate(frame, inplace=True)
        except SchemaError as error:
            return demands[int(error.check.name)]
    return None


def enforce(frame: pd.DataFrame, demands: Sequence[Demand], spec: Spec) -> None:
    """Refuse the first row that fails a demand. The frame's index holds the row numbers."""
    if (unmet := first_unmet(frame, demands)) is None:
        return
    failing = np.flatnonzero(unmet.fails(frame[unmet.column]))
    at, others = int(failing[0]), len(failing) - 1
    complaint = unmet.complaint if isinstance(unmet.complaint, str) else unmet.complaint(at)
    more = f"\n{others:,} more {'row is' if others == 1 else 'rows are'} like it." if others else ""
    raise InputError(f"{source(spec)}, row {frame.index[at]}: {complaint}{more}")


def check_columns(rows: pd.DataFrame, spec: Spec) -> None:
    """Types, missing entries, signs, and what the numbers of one row must satisfy together."""
    if lacking := [column for column in (*spec.code_columns, *spec.number_columns) if column not in rows]:
        raise InputError(f"{source(spec)} has no column {lacking[0]}.")
    if rows.empty:
        raise InputError(f"{source(spec)} has no rows of data.")
    enforce(rows, list(_types(spec)), spec)
    enforce(rows, [*_ranges(spec), *_bounds(rows, spec), *_statistics(rows, spec)], spec)


def check_codes(rows: pd.DataFrame, dimension: Dimension, codes: Codes, column: str, spec: Spec) -> None:
    """Every code is known, and a record's code is a leaf."""
    name, given = dimension.name, rows[column]

    def inner(at: int) -> str:
        if codes[at] == 0:
            return (
                f"{dimension.total} is the code of the total of {name}. Set dimensions.{name}.total to another "
                "code, or, if the rows are cells, set input.kind: cells."
            )
        return f"{given.iloc[at]} has codes under it in {name}, so a record cannot have it. Give the record a leaf."

    demands = [
        Demand(name, lambda at: at.to_numpy() < 0, lambda at: f"{given.iloc[at]} is not in the hierarchy of {name}.")
    ]
    if spec.input.kind == "microdata":
        demands.append(Demand(name, lambda at: ~dimension.leaf[at.to_numpy()], inner))
    enforce(pd.DataFrame({name: codes}, index=rows.index, copy=False), demands, spec)


def check_unique(rows: pd.DataFrame, dimensions: Sequence[Dimension], codes: Codes, spec: Spec) -> None:
    cell = group(keys(codes))[1]

    def duplicate(at: int) -> str:
        return (
            f"{describe(dimensions, codes[:, at])} is a duplicate of row {rows.index[(cell == cell[at]).argmax()]}. "
            "Give each cell one row, add the dimension that tells them apart, or set input.kind: microdata."
        )

    unique = Demand("cell", lambda cells: cells.duplicated().to_numpy(), duplicate)
    enforce(pd.DataFrame({"cell": cell}, index=rows.index), [unique], spec)


def known_bounds(rows: pd.DataFrame, spec: Spec) -> dict[str, Floats]:
    """Each row's "floor" and "ceiling", where the spec has a column for them. A blank is no bound."""
    bounds = {}
    if spec.bounds and spec.bounds.lower:
        floor = rows[spec.bounds.lower].fillna(-np.inf).to_numpy(np.float64)
        bounds["floor"] = floor if spec.signed else np.maximum(floor, 0.0)
    if spec.bounds and spec.bounds.upper:
        bounds["ceiling"] = rows[spec.bounds.upper].fillna(np.inf).to_numpy(np.float64)
    return bounds


def _types(spec: Spec) -> Iterator[Demand]:
    def not_numeric(column: pd.Series) -> Mask:
        return np.full(len(column), column.dtype.kind not in "fiu")

    for name in spec.number_columns:
        yield Demand(name, not_numeric, f"{name} does not hold numbers.")
    for name in (*spec.code_columns, *spec.number_columns):
        if name not in spec.optional_columns:
            yield Demand(name, lambda column: column.isna().to_numpy(), f"{name} is missing.")


def _ranges(spec: Spec) -> Iterator[Demand]:
    for name in spec.number_columns:
        yield Demand(name, lambda x: np.abs(x) > LARGEST_NUMBER, f"{name} is infinite, or past the limit of 1e100.")
    if spec.value and not spec.signed:
        for name in (spec.value, *spec.largest):
            yield Demand(name, lambda x: x < 0, f"{name} is negative. If it may be, set signed: true.")
    if spec.value and spec.whole_units:
        yield Demand(spec.value, lambda x: x % 1 != 0, f"{spec.value} is not a whole number. Set counts: false.")
    if spec.weight:
        yield Demand(
            spec.weight, lambda w: w < SMALLEST_WEIGHT, f"{spec.weight} is below {SMALLEST_WEIGHT}, the least weight."
        )
        if spec.whole_units:
            yield Demand(spec.weight, lambda w: w % 1 != 0, f"{spec.weight} is not a whole number. Set counts: false.")
    levels = [name for rule in spec.rules if isinstance(rule, Given) for name in (rule.lower, rule.upper)]
    for name in filter(None, (*levels, spec.contributor_count, spec.cost_column)):
        yield Demand(name, lambda x: x < 0, f"{name} is negative.")


def _bounds(rows: pd.DataFrame, spec: Spec) -> Iterator[Demand]:
    if spec.bounds is None:
        return
    value = rows[spec.value].to_numpy() if spec.value else 1.0
    if spec.bounds.lower:
        yield Demand(spec.bounds.lower, lambda x: x > value, f"the bound {spec.bounds.lower} is above the value.")
    if spec.bounds.upper:
        yield Demand(spec.bounds.upper, lambda x: x < value, f"the bound {spec.bounds.upper} is below the value.")


def _statistics(rows: pd.DataFrame, spec: Spec) -> Iterator[Demand]:
    if spec.input.kind != "cells":
        return
    value = np.abs(rows[spec.value].to_numpy())
    count = rows[spec.contributor_count].to_numpy() if spec.contributor_count else np.full(len(rows), np.inf)
    if spec.contributor_count:
        complaint = f"{spec.contributor_count} is zero, but {spec.value} is not."
        yield Demand(spec.contributor_count, lambda n: (n == 0) & (value > 0), complaint)
    slack = FLOAT_NOISE * value + spec.input.tolerance
    sizes = np.abs(rows[spec.largest].fillna(0.0).to_numpy()).T
    for place, name in enumerate(spec.largest):
        rest = value - sizes[:place].sum(axis=0)
        exists = (count > place) & (np.abs(rest) > slack)
        yield Demand(name, lambda x, exists=exists: x.isna() & exists, f"{name} is missing.")  # type: ignore[misc]
        if place:
            complaint = f"{name} is above {spec.largest[place - 1]}. List the largest contribution first."
            yield Demand(name, lambda x, above=sizes[place - 1]: np.abs(x) > above, complaint)  # type: ignore[misc]
        if not spec.signed and spec.input.totals == "check":
            complaint = (
                f"the largest contributions, up to {name}, add up to more than {spec.value}. "
                "If they were rounded, set input.tolerance."
            )
            yield Demand(name, lambda x, room=rest + slack: x > room, complaint)  # type: ignore[misc]
