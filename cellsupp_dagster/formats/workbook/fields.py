"""A workbook's contents as text, whichever library read them."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Iterator

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats import limits
from cellsupp_dagster.formats.sheet import Row

Worksheet = Callable[[], Iterator[Row]]  # each call starts again at row 1, and skips no row
Book = dict[str, Worksheet]  # by title
Padding = dict[str, dict[int, dict[int, str]]]  # the PADDED number formats, by title, row from 1 and column from 0

PADDED = re.compile(r"0{2,}|0+\.0+")  # the formats that show a number as a code, such as 01 or 01.10


class _Number(str):
    """A number as a code would read, with the number itself attached."""

    __slots__ = ("value",)
    value: float


def as_field(value: object, number_format: str = "") -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if not isinstance(value, (int, float)):
        return str(value)
    shown = str(value).removesuffix(".0")
    if number_format and PADDED.fullmatch(number_format):
        padded = f"{value:0{len(number_format)}.{len(number_format.partition('.')[2])}f}"
        shown = padded if float(padded) == value else shown
    text = _Number(shown)
    text.value = float(value)
    return text


def too_large(name: str) -> InputError:
    return InputError(
        f"{name} is past the limit of {limits.EXCEL_ROWS:,} rows or {limits.MAX_SHEET_FIELDS:,} fields in a sheet."
    )
