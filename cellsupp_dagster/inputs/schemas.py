"""The pandera schema of the input's rows.

pandera's own errors quote the values that fail. So each check carries its complaint, and `Failure.error` words the
error from that and the failing rows' positions, outside pandera's exception.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.inputs.sums import FLOAT_NOISE
from cellsupp_dagster.problem import Ints
from cellsupp_dagster.spec import Spec

if TYPE_CHECKING:
    from pandera.pandas import Check, DataFrameSchema

SMALLEST_WEIGHT = 0.001
LARGEST_NUMBER = 1e100  # sums and products of such numbers stay finite
RECORDS = "#records"  # the column that says how many records a row sums, if the rows were condensed
WAIVED = ("1", "1.0", "true", "t", "yes", "y")
NOT_WAIVED = ("0", "0.0", "false", "f", "no", "n", "")


@dataclass(frozen=True)
class Failure:
    """The first check of a schema that a frame fails."""

    complaint: str
    rows: Ints  # positions in the frame

    def error(self, source: str, numbers: pd.Index, **words: object) -> InputError:
        """`numbers` are the frame's row numbers in its file. `words` fill the complaint's {fields}."""
        others = len(self.rows) - 1
        more = f"\n{others:,} more {'row is' if others == 1 else 'rows are'} like it." if others else ""
        complaint = self.complaint.format(**words) if words else self.complaint
        return InputError(f"{source}, row {numbers[self.rows[0]]}: {complaint}{more}")


def first_failure(schema: DataFrameSchema, frame: pd.DataFrame) -> Failure | None:
    from pandera.config import ValidationDepth, config_context
    from pandera.errors import SchemaError

    # The environment can switch pandera off, which must not switch these checks off.
    with config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA):
        try:
            schema.validate(frame.reset_index(drop=True), inplace=True)
        except SchemaError as error:
            if error.check == "not_nullable":
                return Failure(f"{error.column_name} is missing.", error.failure_cases["index"].to_numpy())
            passed = pd.Series(error.check_output)
            return Failure(error.check.error, passed.index[~passed.to_numpy(bool)].to_numpy())
    return None


def check_rows(rows: pd.DataFrame, spec: Spec) -> None:
    """Refuse the first row that fails `input_schema`. The frame's index holds the row numbers."""
    source = spec.input.name
    if lacking := [column for column in (*spec.code_columns, *spec.number_columns) if column not in rows]:
        raise InputError(f"{source} has no column {lacking[0]}.")
    if rows.empty:
        raise InputError(f"{source} has no rows of data.")
    if text := [column for column in spec.number_columns if rows[column].dtype.kind not in "fiu"]:
        raise InputError(f"{source}: {text[0]} does not hold numbers.")
    if failure := first_failure(input_schema(spec), with_figures(rows, spec)):
        raise failure.error(source, rows.index)


def with_figures(rows: pd.DataFrame, spec: Spec) -> pd.DataFrame:
    """The rows with a column under each figure's own name, as `Spec.for_value` reads it. A record counts as 1."""
    sources = {name: spec.value_columns.get(name, spec.contributor_count) for name in spec.figures}
    return rows.assign(
        **{
            name: rows.get(RECORDS, 1.0) if source is None else rows[source]
            for name, source in sources.items()
            if name != source
        }
    )


def input_schema(spec: Spec) -> DataFrameSchema:
    """What each entry must be, and what the numbers of one row must satisfy together."""
    from pandera.pandas import Column, DataFrameSchema

    checks: dict[str, list[Check]] = defaultdict(list)
    figures = [spec.for_value(name) for name in spec.figures]
    for name, check in (*_ranges(spec), *(found for figure in figures for found in _figure_ranges(figure))):
        checks[name].append(check)
    optional, names = spec.optional_columns, (*spec.code_columns, *spec.number_columns, *checks)
    columns = {name: Column(checks=checks[name], nullable=name in optional) for name in names}
    across_columns = [check for figure in figures for check in _bounds(figure)]
    if spec.input.kind == "cells":
        secret = (figure for figure in figures if not spec.figures[figure.value_name].public)
        across_columns += [check for figure in secret for check in _statistics(figure)]
    return DataFrameSchema(columns, checks=across_columns, name="input")


def _ranges(spec: Spec) -> Iterator[tuple[str, Check]]:
    from pandera.pandas import Check

    for name in spec.number_columns:
        yield (
            name,
            Check.in_range(-LARGEST_NUMBER, LARGEST_NUMBER, error=f"{name} is infinite, or past the limit of 1e100."),
        )
    if spec.weight:
        yield (
            spec.weight,
            Check.ge(SMALLEST_WEIGHT, error=f"{spec.weight} is below {SMALLEST_WEIGHT}, the least weight."),
        )
    for name in filter(None, (*spec.level_columns, spec.contributor_count, spec.cost_column)):
        yield name, Check.ge(0, error=f"{name} is negative.")
    if spec.waiver:
        complaint = (
            f"{spec.waiver} is neither true nor false. Write true or 1 for a waiver, and false, 0 or nothing for none."
        )
        yield spec.waiver, Check(lambda column: says(column, WAIVED + NOT_WAIVED), name="yes_or_no", error=complaint)


def says(column: pd.Series, words: Sequence[str]) -> pd.Series:
    """Where an entry is one of the words, in any letter case. A missing entry is the empty word."""
    entries = pd.Categorical(column)
    spelt = np.array([*(str(word).strip().lower() for word in entries.categories), ""])
    return pd.Series(np.isin(spelt, [word.lower() for word in words])[entries.codes], column.index)


def _figure_ranges(spec: Spec) -> Iterator[tuple[str, Check]]:
    from pandera.pandas import Check

    if spec.value and not spec.signed:
        for name in (spec.value, *spec.largest):
            advice = "If it may be, set signed: true. If that marks a missing value, make it a blank."
            yield name, Check.ge(0, error=f"{name} is negative. {advice}")
    for name in filter(None, (spec.value, spec.weight) if spec.whole_units else ()):
        complaint = f"{name} is not a whole number. If these are estimates and no counts, set counts: false."
        yield name, Check(lambda column: column == np.rint(column), name="whole", error=complaint)


def _never(name: str, fault: Callable[[pd.DataFrame], pd.Series], complaint: str) -> Check:
    """A check across a row's columns. A comparison with a blank is no fault."""
    from pandera.pandas import Check

    return Check(lambda rows: ~fault(rows), name=name, error=complaint, ignore_na=False)


def _bounds(spec: Spec) -> Iterator[Check]:
    value = spec.value_name
    if spec.bounds and (lower := spec.bounds.lower):
        yield _never("lower_bound", lambda rows: rows[lower] > rows[value], f"the bound {lower} is above the value.")
    if spec.bounds and (upper := spec.bounds.upper):
        yield _never("upper_bound", lambda rows: rows[upper] < rows[value], f"the bound {upper} is below the value.")


def _statistics(spec: Spec) -> Iterator[Check]:
    """What a cell's value, its number of contributors and its largest contributions imply for each other."""
    value, count = spec.value_name, spec.contributor_count
    if count:
        complaint = f"{count} is zero, but {value} is not."
        yield _never("has_contributors", lambda rows: (rows[count] == 0) & (rows[value] != 0), complaint)
    for rank in range(len(spec.largest)):
        yield from _contribution(spec, rank)


def _contribution(spec: Spec, rank: int) -> Iterator[Check]:
    value, count, name, before = spec.value_name, spec.contributor_count, spec.largest[rank], spec.largest[:rank]

    def rest(rows: pd.DataFrame) -> pd.Series:
        return rows[value].abs() - sum(rows[larger].abs().fillna(0.0) for larger in before)

    def slack(rows: pd.DataFrame) -> pd.Series:
        return FLOAT_NOISE * rows[value].abs() + spec.input.tolerance

    def missing(rows: pd.DataFrame) -> pd.Series:
        return rows[name].isna() & (rest(rows).abs() > slack(rows)) & (rows[count] > rank if count else True)

    yield _never("contribution_given", missing, f"{name} is missing.")
    if before:
        complaint = f"{name} is above {before[-1]}. List the largest contribution first."
        yield _never("largest_first", lambda rows: rows[name].abs() > rows[before[-1]].abs().fillna(0.0), complaint)
    if not spec.signed and spec.input.totals == "check":
        complaint = (
            f"the largest contributions, up to {name}, add up to more than {value}. "
            "If they were rounded, set input.tolerance."
        )
        yield _never("within_the_value", lambda rows: rows[name] > rest(rows) + slack(rows), complaint)
