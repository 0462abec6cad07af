"""Cross-tabs: data with the codes of one dimension across the columns."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cellsupp_dagster.errors import InputError, SpecError
from cellsupp_dagster.formats.codes import as_codes, read_codes
from cellsupp_dagster.formats.marks import printed_numbers
from cellsupp_dagster.formats.sheet import Request, Sheet, choose_columns, fold
from cellsupp_dagster.inputs.ratios import find_ratio, named_like_a_ratio
from cellsupp_dagster.problem import Floats, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.writing import flow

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
    # Those to ignore must be there: a misspelt one would be read as a code.
    header = list(sheet.columns)
    ignored = choose_columns(sheet.name, header, Request(optional=spec.input.ignore))
    if unknown := [name for name in spec.input.ignore if name not in ignored]:
        raise InputError(f"input.ignore names {unknown[0]!r}, which heads no column of {sheet.name}.")
    spread = []
    for name in (name for at, name in enumerate(header) if at not in ignored.values() and name not in named):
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
    _refuse_names_and_ratios(sheet, spec, spread)
    return sheet, spread


def _refuse_names_and_ratios(sheet: Sheet, spec: Spec, spread: list[str]) -> None:
    """Read as a code, a percentage is added to the total, and is published though it gives hidden counts away."""
    foreign = {name: "names" for name in spread if _holds_names(sheet, name)}
    suspects = [name for name in spread if named_like_a_ratio(name) and name not in foreign]
    if suspects:
        numbers = {
            name: values for name in spread if (values := printed_numbers(sheet, name, spec.input.decimal)) is not None
        }
        for name in suspects:
            others = {other: values for other, values in numbers.items() if other != name}
            if name in numbers and (ratio := find_ratio(numbers[name], others)):
                foreign[name] = f"{ratio.numerator!r} over {ratio.denominator!r}"
            else:
                _log.warning(
                    "%s: the column %r is read as a code of %s. If it holds percentages, list it under input.ignore.",
                    *(sheet.name, name, spec.input.across),
                )
    if foreign:
        found = " and ".join(f"{name!r} holds {content}" for name, content in foreign.items())
        raise InputError(
            f"{sheet.name}: not every column is a code of {spec.input.across}: {found}. Add to `input`:\n"
            f"  ignore: {flow([*spec.input.ignore, *foreign])}\n"
            "Publish names with `labels` and percentages with `derived`. Pasted back by hand, percentages give "
            "hidden cells away."
        )


def _holds_names(sheet: Sheet, name: str) -> bool:
    """School 1 is a name. USD 5 is not, nor is the mark "under 5"."""
    words = read_codes(sheet, name).categories
    return all(re.match(r"[^\W\d_]{4}", word) for word in words) and printed_numbers(sheet, name, None) is None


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
