"""Columns to numbers. The decimal mark is taken from the spec or proven by the file, and never guessed."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.sheet import Sheet
from cellsupp_dagster.problem import Floats, Mask

_MISSING = ["", ".", "..", "...", ":", "-", "\u2013", "\u2014", "…", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none"]
_GAPS = " '\u00a0\u2009\u202f\u2019"
_SAMPLE = 1000


def _grammar(decimal: str, group: str) -> str:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:[{group}]\d{{3}})+|(?:[{_GAPS}]\d{{3}})+)"
    if group == ",":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakh and crore
    return rf"^[-+\x{{2212}}]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?$"


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def read_numbers(
    sheet: Sheet,
    names: Sequence[str],
    decimal: str | None,
    *,
    counts: Collection[str] = (),
    elsewhere: bool = False,
) -> dict[str, Floats]:
    """The named columns, finite or NaN.

    `counts` are the columns that must hold whole numbers, which tells what 1,248 means.
    `elsewhere` says that `decimal` describes another file, so that it only settles what this one leaves open.
    """
    numbers, texts = {}, {}
    for name in names:
        column = _plain(sheet.columns[name])
        if holds_text(column):
            texts[name] = _without_missing(column, sheet.typed.get(name))
        else:
            numbers[name] = _from_typed(sheet, name, column)
    stated = None if elsewhere else decimal
    if sheet.ungrouped:
        texts = {name: _ungrouped(sheet, name, text, stated) for name, text in texts.items()}
    fitting = {name: _fitting_marks(sheet, name, text, stated) for name, text in texts.items()}
    proven = {marks for marks in fitting.values() if len(marks) == 1}
    for name, text in texts.items():
        mark = fitting[name]
        if len(mark) > 1:
            mark = _settle(sheet, name, text, next(iter(proven)) if len(proven) == 1 else None, decimal, name in counts)
        numbers[name] = _convert(text, mark)
        if name in sheet.typed:
            numbers[name] = np.where(np.isnan(sheet.typed[name]), numbers[name], sheet.typed[name])
    for name, values in numbers.items():
        if (infinite := np.isinf(values)).any():
            raise sheet.error(int(infinite.argmax()), f"{label(name)} is infinite.")
    return {name: numbers[name] + 0.0 for name in names}  # no negative zeros


def label(name: str) -> str:
    """A column in a message. The columns of a cross-tab may be named 2024."""
    return name if name[:1].isalpha() else f"column {name!r}"


def holds_text(column: pa.ChunkedArray) -> bool:
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    return column.cast(pa.string()) if pa.types.is_string_view(column.type) else column


def _from_typed(sheet: Sheet, name: str, column: pa.ChunkedArray) -> Floats:
    kind = column.type
    if pa.types.is_decimal(kind) or pa.types.is_float32(kind):
        column = column.cast(pa.string())  # 0.1 as it was meant, and as its CSV would have it
    elif not (pa.types.is_integer(kind) or pa.types.is_floating(kind) or kind in (pa.null(), pa.bool_())):
        raise InputError(f"{sheet.name}: {name} is of type {kind}, and should hold numbers.")
    return column.cast(pa.float64(), safe=False).to_numpy()


def _without_missing(column: pa.ChunkedArray, typed: Floats | None) -> pa.ChunkedArray:
    text = pc.utf8_trim_whitespace(column)
    missing = pc.is_in(pc.ascii_lower(text), pa.array(_MISSING))
    if typed is not None:
        missing = pc.or_(missing, pa.array(~np.isnan(typed)))
    return pc.if_else(missing, None, text) if pc.any(missing).as_py() else text


def _matches(text: pa.ChunkedArray, pattern: str, *, missing: bool = True) -> Mask:
    return pc.match_substring_regex(text, pattern).fill_null(missing).to_numpy()


def _ungrouped(sheet: Sheet, name: str, text: pa.ChunkedArray, decimal: str | None) -> pa.ChunkedArray:
    """With a point for each decimal comma, unless the spec or the column says that marks do group thousands."""
    comma = _matches(text, ",", missing=False)
    if decimal == "," or not comma.any() or _matches(text, "[.,].*[.,]", missing=False).any():
        return text
    if decimal:
        raise sheet.error(
            int(comma.argmax()),
            f"{label(name)} holds a comma, which in a file of tau-Argus marks decimals. Remove input.decimal.",
        )
    return pc.replace_substring(text, ",", ".")


def _fitting_marks(sheet: Sheet, name: str, text: pa.ChunkedArray, decimal: str | None) -> str:
    """The decimal marks with which the whole column is numbers."""
    first_bad = {}
    for mark in decimal or ".,":
        fits = _matches(text[:_SAMPLE], _GRAMMARS[mark])
        if fits.all():
            fits = _matches(text, _GRAMMARS[mark])
        if not fits.all():
            first_bad[mark] = int(fits.argmin())
    if marks := "".join(mark for mark in decimal or ".," if mark not in first_bad):
        return marks
    position = max(first_bad.values())
    field = text[position : position + 1]
    if _matches(field, r"(?i)^[-+]?(inf|infinity|∞)$")[0]:
        raise sheet.error(position, f"{label(name)} is infinite.")
    if _matches(field, "^#")[0]:
        raise sheet.error(position, f"{label(name)} holds a spreadsheet's error, and no number.")
    if not any(_matches(field, grammar)[0] for grammar in _GRAMMARS.values()):
        raise sheet.error(position, f"{label(name)} is not a number. Remove any unit, currency sign or footnote mark.")
    if decimal:
        raise sheet.error(position, f"{label(name)} is not a number with input.decimal: {decimal!r}.")
    other = sheet.rows[min(first_bad.values())]
    raise sheet.error(position, f"{label(name)} has another decimal mark than in row {other}. Use one throughout.")


def _settle(
    sheet: Sheet, name: str, text: pa.ChunkedArray, proven: str | None, decimal: str | None, counts: bool
) -> str:
    """The mark of a column that reads either way: whole numbers, or those like 1,234."""
    marked = _matches(text, "[.,]", missing=False)
    if not marked.any():
        return "."
    comma = _matches(text, ",", missing=False).any()
    if sheet.ungrouped and not comma:
        return "."
    # Comma-separated files use the point, but 1.234 beside a bare 567 is also how thousands are grouped.
    if sheet.usual_decimal == "." and not comma and (proven == "." or _matches(text, r"\.").all()):
        return "."
    if sheet.usual_decimal == "." and not comma and _matches(text, r"^\d{4}", missing=False).any():
        return "."
    if mark := proven or decimal:
        return mark
    # 1,248 is no count if its comma marks decimals. But 1,000 may be one, unless a bare 12 stands beside it.
    if counts and not _matches(text, "[.,]000$").all():
        return "." if comma else ","
    raise sheet.error(
        int(marked.argmax()),
        f"{label(name)} is ambiguous: its {'comma' if comma else 'point'} may mark decimals or thousands. "
        "Set input.decimal to '.' or ',', whichever marks decimals.",
    )


def _convert(text: pa.ChunkedArray, mark: str) -> Floats:
    if mark == ",":
        text = pc.replace_substring(pc.replace_substring(text, ".", ""), ",", ".")
    try:
        return text.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        text = pc.replace_substring(pc.replace_substring_regex(text, f"[,{_GAPS}]", ""), "\u2212", "-")
        return text.cast(pa.float64()).to_numpy()
