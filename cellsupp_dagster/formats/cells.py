"""Published tables."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.codes import as_codes, read_codes
from cellsupp_dagster.formats.files import PathOrUrl, sealed
from cellsupp_dagster.formats.numbers import read_numbers
from cellsupp_dagster.formats.sheet import NoSuchColumn, Request, Sheet, fold
from cellsupp_dagster.formats.tabular import read_sheet
from cellsupp_dagster.spec import Spec


@sealed
def read_published(path: PathOrUrl, spec: Spec) -> pd.DataFrame:
    """Any tool's table: a text column for each dimension that it has, and the value, NaN where suppressed.

    A cell is suppressed where its value is blank or a mark without digits. In a cross-tab, a blank is no cell.
    """
    value, names = spec.value_name, list(spec.dimensions)
    try:
        sheet = read_sheet(path, Request([value], names, encoding=spec.input.encoding))
    except NoSuchColumn:
        sheet = read_sheet(path, Request(optional=names, others=True, encoding=spec.input.encoding))
        absent = [name for name in names if name not in sheet.columns]
        if len(absent) != 1 or len(names) == 1 or not len(sheet.rows):
            raise
        return _from_crosstab(sheet, spec, absent[0])
    columns = _dimensions(sheet, spec)
    if not columns:
        raise InputError(f"{sheet.name} has a column for none of the dimensions {', '.join(names)}.")
    if not len(sheet.rows):
        raise InputError(f"{sheet.name} has no rows of data.")
    columns |= read_numbers(sheet, [value], spec.input.decimal, elsewhere=True, marks_are_missing=True)
    return pd.DataFrame(columns, index=sheet.rows)


def _from_crosstab(sheet: Sheet, spec: Spec, across: str) -> pd.DataFrame:
    spread = [name for name in sheet.columns if name not in spec.dimensions and not name.startswith(" ")]
    total = spec.dimensions[across].total
    if fold(total) not in map(fold, spread):
        raise InputError(
            f"{sheet.name} has no column {spec.value_name!r}, nor is it a cross-tab with a column {total}."
        )
    numbers = read_numbers(sheet, spread, spec.input.decimal, elsewhere=True, marks_are_missing=True)
    row, column = np.nonzero(np.column_stack([~read_codes(sheet, name).isna() for name in spread]))
    columns = {name: codes[row] for name, codes in _dimensions(sheet, spec).items()}
    columns[across] = as_codes(spread, total)[column]
    columns = {name: columns[name] for name in spec.dimensions}
    columns[spec.value_name] = np.column_stack(list(numbers.values()))[row, column]
    return pd.DataFrame(columns, index=sheet.rows[row])


def _dimensions(sheet: Sheet, spec: Spec) -> dict[str, Any]:
    columns = {}
    for name, dimension in spec.dimensions.items():
        if name in sheet.columns:
            if sheet.delimited:  # undo what keeps a code from running as a formula
                sheet.columns[name] = pc.replace_substring_regex(sheet.columns[name], r"^'('*[=+\-@])", r"\1")
            columns[name] = read_codes(sheet, name, dimension.total)
            if (missing := columns[name].isna()).any():
                raise sheet.error(int(missing.argmax()), f"{name} has no code. Write {dimension.total} for its total.")
    return columns
