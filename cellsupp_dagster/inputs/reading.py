"""From the spec's data file, or a DataFrame, to clean columns."""

from __future__ import annotations

import difflib
import logging
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError, SpecError
from cellsupp_dagster.formats.codes import read_codes, read_identifiers, used
from cellsupp_dagster.formats.files import sealed
from cellsupp_dagster.formats.frames import read_frame
from cellsupp_dagster.formats.numbers import read_numbers
from cellsupp_dagster.formats.sheet import Request, Sheet
from cellsupp_dagster.inputs import crosstab
from cellsupp_dagster.inputs.condensing import ROW, can_condense, condense
from cellsupp_dagster.inputs.schemas import RECORDS, check_rows
from cellsupp_dagster.inputs.sources import count_rows, read_batches, read_source
from cellsupp_dagster.inputs.stray_totals import check_stray_totals
from cellsupp_dagster.problem import Floats, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.input import Replacement

WHOLE_UP_TO = 10_000_000  # records; more are read in batches, which takes longer, where that can save memory
BATCH = 1 << 20  # records

_log = logging.getLogger(__name__)


@sealed
def read_input(spec: Spec, extra_codes: Sequence[str] = ()) -> pd.DataFrame:
    """The spec's columns of its data file, indexed by row number.

    Codes are Categoricals of text, with sorted categories. Contributors and holdings are integers where every one
    is written as such. Numbers are finite floats. Only `spec.optional_columns` have missing entries.
    A large Parquet source is condensed: a row then sums the number of records in the further column RECORDS.
    """
    if can_condense(spec) and (count_rows(spec.input) or 0) > WHOLE_UP_TO:
        return _read_in_batches(spec, extra_codes)
    sheet = read_source(spec.input, _columns(spec, extra_codes), others=spec.input.across is not None)
    return _conform(sheet, spec, extra_codes)


@sealed
def conform_input(frame: object, spec: Spec, extra_codes: Sequence[str] = ()) -> pd.DataFrame:
    """What `read_input` would make of the frame as a file. A frame that it returned keeps its row numbers."""
    if isinstance(frame, pd.DataFrame) and frame.attrs.get("conformed"):
        spec = spec.model_copy(update={"input": spec.input.model_copy(update={"across": None})})
    sheet = read_frame(frame, Request(_columns(spec, extra_codes), others=spec.input.across is not None))
    if isinstance(frame, pd.DataFrame) and frame.attrs.get("conformed") and frame.index.name == ROW:
        sheet.rows = frame.index
    records = frame[RECORDS].to_numpy() if isinstance(frame, pd.DataFrame) and RECORDS in frame else None
    return _conform(sheet, spec, extra_codes, records)


def _read_in_batches(spec: Spec, extra_codes: Sequence[str]) -> pd.DataFrame:
    def checked() -> Iterator[pd.DataFrame]:
        """A sum could hide a record's fault."""
        kept = 0
        for sheet in read_batches(spec.input, _columns(spec, extra_codes), BATCH):
            if len(rows := _clean(sheet, spec, extra_codes, None)):
                check_rows(rows, spec)
                kept += len(rows)
                yield rows
        if not kept:
            raise _nothing_left(spec.input.name)

    table = condense(checked(), spec)
    columns = {name: table[name] for name in table.column_names}
    sheet = Sheet(spec.input.name, columns, pd.Index(table[ROW].to_numpy()))
    return _conform(sheet, spec, extra_codes, table[RECORDS].to_numpy())


def _columns(spec: Spec, extra_codes: Sequence[str]) -> list[str]:
    """Those that the source must have. A cross-tab spreads one dimension and the value over its other columns."""
    spread = [] if spec.input.across is None else [crosstab.across_column(spec), spec.value]
    columns = dict.fromkeys([*spec.code_columns, *extra_codes, *spec.number_columns])
    return [column for column in columns if column not in spread]


def _conform(sheet: Sheet, spec: Spec, extra_codes: Sequence[str], records: Floats | None = None) -> pd.DataFrame:
    if not len(sheet.rows):
        raise InputError(f"{sheet.name} has no rows of data.")
    frame = _clean(sheet, spec, extra_codes, records)
    if not len(frame):
        raise _nothing_left(sheet.name)
    check_stray_totals(frame, spec, sheet.name)
    frame.attrs["conformed"] = True
    return frame


def _nothing_left(source: str) -> InputError:
    return InputError(f"{source} has no rows left, once those with a missing code or value are dropped.")


def _clean(sheet: Sheet, spec: Spec, extra_codes: Sequence[str], records: Floats | None) -> pd.DataFrame:
    """The sheet's codes and numbers, after the policies on missing entries."""
    totals = {column: spec.dimensions[name].total for name, found in spec.dimension_columns.items() for column in found}
    code_columns = list(dict.fromkeys([*spec.code_columns, *extra_codes]))
    sheet, spread = (sheet, []) if spec.input.across is None else crosstab.find_spread(sheet, spec, code_columns)
    columns: dict[str, Any] = {}
    for name in code_columns:
        if name in sheet.columns:
            identifies = name in (spec.contributor, spec.holding) and name not in (*totals, *extra_codes)
            columns[name] = read_identifiers(sheet, name) if identifies else read_codes(sheet, name, totals.get(name))
    keep = _treat_codes(sheet, spec, columns, totals)
    number_columns = [name for name in spec.number_columns if name in sheet.columns and name not in spread]
    whole = [column for name, column in spec.value_columns.items() if spec.for_value(name).whole_units]
    counts = [*filter(None, [spec.contributor_count]), *whole, *(spread if whole else [])]
    columns |= read_numbers(sheet, [*number_columns, *spread], spec.input.decimal, counts=counts)
    if spread:
        sheet, columns, keep = crosstab.melt(sheet, spec, columns, keep, spread)
    keep &= _treat_numbers(sheet, spec, columns, keep)
    rows = sheet.rows
    if not keep.all():
        _log.info("%s: %d rows with a missing code or value are left out", sheet.name, int((~keep).sum()))
        rows = rows[keep]
        columns = {name: used(c[keep]) if isinstance(c, pd.Categorical) else c[keep] for name, c in columns.items()}
    ordered = {name: columns[name] for name in [*code_columns, *spec.number_columns]}
    if records is not None:
        ordered[RECORDS] = records[keep]
    return pd.DataFrame(ordered, index=rows.rename(ROW), copy=False)


def _treat_codes(sheet: Sheet, spec: Spec, columns: dict[str, Any], totals: dict[str, str]) -> Mask:
    """Apply `input.missing_codes` to `columns`, and return the rows to keep."""
    policy = spec.input.missing_codes
    keep = np.ones(len(sheet.rows), dtype=bool)
    for name, codes in columns.items():
        if not isinstance(codes, pd.Categorical) or name in spec.optional_columns:
            continue
        missing = codes.codes < 0
        if not missing.any():
            continue
        if policy == "drop":
            keep &= ~missing
        elif policy == "repeat" and not missing[0]:
            columns[name] = codes[np.maximum.accumulate(np.where(missing, 0, np.arange(len(codes))))]
        elif isinstance(policy, Replacement) and name in totals:
            columns[name] = codes.set_categories(sorted({*codes.categories, policy.code})).fillna(policy.code)
        else:
            advice = " Fill it in, or set input.missing_codes to drop, repeat or {code: CODE}." * (policy != "repeat")
            if name == spec.contributor:
                advice = (
                    " Fill it in. Only if each such record is another contributor's, "
                    "set input.missing_contributors: anonymous. input.missing_codes: drop leaves them out."
                )
            if advice and spec.input.kind == "microdata":  # a code would make it one more record
                advice += " If it is a row of totals, remove it."
            raise sheet.error(int(missing.argmax()), f"{name} has no code{_more(missing)}.{advice}")
    return keep


def _treat_numbers(sheet: Sheet, spec: Spec, columns: dict[str, Any], keep: Mask) -> Mask:
    """Apply `input.missing_values` to `columns`, and return the rows to keep."""
    policies = _policies(spec)
    for name, policy in policies.items():
        if policy == "drop":
            keep = keep & ~np.isnan(columns[name])
    for name in spec.number_columns:
        missing = np.isnan(columns[name]) & keep
        if policies.get(name) == "zero":
            columns[name] = np.where(missing, 0.0, columns[name])
        elif missing.any() and (name in policies or name not in spec.optional_columns):
            at = int(missing.argmax())
            what = f"{name} under {columns[crosstab.across_column(spec)][at]!r}" if spec.input.across else name
            # A weight or a number of contributors is never rightly zero.
            options = "drop or zero" if name in spec.value_columns.values() else f"{{{name}: drop}}"
            advice = f"Fill it in, or set input.missing_values to {options}, which the totals will then lack."
            raise sheet.error(at, f"{what} is missing{_more(missing)}. {advice}")
    return keep


def _policies(spec: Spec) -> dict[str, str]:
    setting = spec.input.missing_values
    if isinstance(setting, str):
        if not spec.value_columns and setting != "error":
            raise SpecError("input.missing_values needs value: records that are only counted have none to miss.")
        return dict.fromkeys(spec.value_columns.values(), setting)
    for name in setting:
        if name not in spec.number_columns:
            nearest = difflib.get_close_matches(name, spec.number_columns, n=1)
            hint = f" Did you mean {nearest[0]}?" if nearest else ""
            raise SpecError(f"input.missing_values names {name}, which the spec does not read as numbers.{hint}")
    return dict(setting)


def _more(missing: Mask) -> str:
    others = int(missing.sum()) - 1
    return f", as in {others:,} more row{'s' if others > 1 else ''}" if others else ""
