"""Cross-tabs: data with the codes of one dimension across the columns."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cellsupp_dagster.errors import InputError, SpecError
from cellsupp_dagster.formats.codes import as_codes, read_codes
from cellsupp_dagster.formats.sheet import Sheet, fold
from cellsupp_dagster.problem import Floats, Mask
from cellsupp_dagster.spec import Spec

_log = logging.getLogger(__name__)
_LONGEST_MARK = 4  # of those that stand for a missing number, such as "n.a."


def across_column(spec: Spec) -> str:
    columns = spec.dimension_columns.get(spec.input.across or "")
    if columns is None:
        raise SpecError(f"input.across names {spec.input.across}, which is none of: {', '.join(spec.dimensions)}.")
    if len(columns) > 1:
        raise SpecError(f"input.across: a header holds one level of {spec.input.across}. Give it a hierarchy file.")
    if spec.value is None:
        raise SpecError("input.across needs value, as a name for the numbers in the cross-tab.")
    if spec.input.kind == "cells" and len(spec.number_columns) > 1:
        raise SpecError(f"input.across: a cross-tab has one number a cell, so it cannot give {spec.number_columns[1]}.")
    if spec.input.kind == "microdata" and spec.contributor is None:
        raise SpecError("input.across needs input.kind: cells, or contributor to say whose each row is.")
    return columns[0]


def find_spread(sheet: Sheet, spec: Spec, code_columns: Sequence[str]) -> tuple[Sheet, list[str]]:
    """The sheet below its header, and those of its columns that are headed by codes."""
    across = across_column(spec)
    named = [name for name in (*code_columns, *spec.number_columns) if name not in (across, spec.value)]
    sheet = _under_second_header(sheet, named, across)
    if any(fold(name) == fold(across) for name in sheet.columns):
        raise InputError(f"{sheet.name} has a column {across}, so it is no cross-tab. Remove input.across.")
    spread = []
    for name in sheet.columns:
        if name in named:
            continue
        words = read_codes(sheet, name).categories
        if name.startswith(" "):
            if len(words):
                raise InputError(f"{sheet.name}: column{name} holds data, but no code of {across} heads it.")
        elif len(words) and not words.str.contains(r"\d").any() and words.str.len().max() > _LONGEST_MARK:
            _log.warning("%s: the column %r holds words and no numbers, and is left out.", sheet.name, name)
        else:
            spread.append(name)
    if not spread:
        raise InputError(f"{sheet.name} has no columns headed by codes of {across}.")
    return sheet, spread


def _under_second_header(sheet: Sheet, named: Sequence[str], across: str) -> Sheet:
    """Where a caption spans the columns, their codes are in the next row, which has no codes of its own."""
    top = replace(sheet, columns={name: column[:1] for name, column in sheet.columns.items()})
    first = {name: next(iter(read_codes(top, name).categories), "") for name in sheet.columns}
    spanned = any(first[name] and (name.startswith(" ") or fold(name) == fold(across)) for name in first)
    if not spanned or any(first[name] for name in named) or len(sheet.rows) < 2:
        return sheet
    names = {name: first[name] or name for name in first}
    if len(set(names.values())) < len(names):
        raise sheet.error(0, f"a code of {across} heads two columns. A cross-tab has one dimension across.")
    columns = {names[name]: column[1:] for name, column in sheet.columns.items()}
    typed = {names[name]: numbers[1:] for name, numbers in sheet.typed.items()}
    return replace(sheet, columns=columns, typed=typed, rows=sheet.rows[1:])


def melt(
    sheet: Sheet, spec: Spec, columns: dict[str, Any], keep: Mask, spread: list[str]
) -> tuple[Sheet, dict[str, Any], Mask]:
    """`columns` and `keep` with a row for each number under `spread`, and a sheet that numbers those rows."""
    across, count = across_column(spec), len(sheet.rows)
    codes = as_codes(spread, spec.dimensions[spec.input.across or ""].total)
    values: Floats = np.column_stack([columns.pop(name) for name in spread]).ravel()
    source = np.repeat(np.arange(count), len(spread))
    melted = {name: column[source] for name, column in columns.items()}
    melted |= {across: codes[np.tile(np.arange(len(spread)), count)], spec.value_name: values}
    return Sheet(sheet.name, {}, sheet.rows[source]), melted, keep[source]
