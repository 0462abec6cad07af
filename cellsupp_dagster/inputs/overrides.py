"""Files of overrides: decisions about single cells, addressed by their codes."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.argus.apriori import read_hst, read_tab_statuses
from cellsupp_dagster.formats.codes import read_codes
from cellsupp_dagster.formats.files import sealed
from cellsupp_dagster.formats.numbers import read_numbers
from cellsupp_dagster.formats.sheet import Request, Sheet, fold
from cellsupp_dagster.formats.tabular import read_sheet
from cellsupp_dagster.inputs.published import cell_codes
from cellsupp_dagster.spec import Spec

_STATUSES = ("publish", "hide", "safe", "unsafe")
_AMOUNTS = ("cost", "lower", "upper")
_REMARKS = ("note", "comment", "remark", "reason")


@sealed
def read_overrides(path: Path, spec: Spec) -> pd.DataFrame:
    """A text column per dimension, then status ("" if none), cost, lower and upper (NaN if none), by row number."""
    path = Path(path)
    if clash := [name for name in spec.dimensions if name in ("status", *_AMOUNTS)]:
        raise InputError(f"{path.name} cannot tell the dimension {clash[0]} from its own column. Use inline overrides.")
    if path.suffix.lower() == ".hst":
        sheet = read_hst(path, {name: own.total for name, own in spec.dimensions.items()}, spec.input.encoding)
    elif path == spec.input.path and spec.input.metadata is not None:
        value, source = spec.value_columns.get(spec.value_name, spec.contributor_count or spec.value_name), spec.input
        sheet = read_tab_statuses(
            path,
            spec.input.metadata,
            list(spec.dimensions),
            value,
            spec.override_margin,
            encoding=source.encoding,
            decimal=source.decimal,
        )
    else:
        optional = ("status", *_AMOUNTS)
        sheet = read_sheet(path, Request(list(spec.dimensions), optional, others=True, encoding=spec.input.encoding))
        for name in sheet.columns:
            known = name in (*spec.dimensions, *optional) or fold(name).removesuffix("s") in _REMARKS
            if not known and len(read_codes(sheet, name).categories):
                allowed = ", ".join(optional + _REMARKS)
                raise InputError(f"{sheet.name}: column {name.strip()} is neither a dimension nor one of {allowed}.")
        if not any(name in sheet.columns for name in optional):
            raise InputError(f"{sheet.name} has none of the columns {', '.join(optional)}.")
    columns = cell_codes(sheet, spec)
    columns["status"] = _statuses(sheet)
    amounts = read_numbers(
        sheet, [name for name in _AMOUNTS if name in sheet.columns], spec.input.decimal, elsewhere=True
    )
    for name in _AMOUNTS:
        columns[name] = amounts.get(name, np.full(len(sheet.rows), np.nan))
        if (negative := columns[name] < 0).any():
            raise sheet.error(int(negative.argmax()), f"{name} is negative.")
    return pd.DataFrame(columns, index=sheet.rows)


def _statuses(sheet: Sheet) -> Any:
    if "status" not in sheet.columns:
        return np.full(len(sheet.rows), "", dtype=object)
    codes = read_codes(sheet, "status")
    words = np.array([*(word.lower() for word in codes.categories), ""], dtype=object)
    if (unknown := ~np.isin(words, ["", *_STATUSES])[codes.codes]).any():
        raise sheet.error(int(unknown.argmax()), f"status should be one of {', '.join(_STATUSES)}, or blank.")
    return words[codes.codes]
