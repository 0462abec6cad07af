"""Reading Excel workbooks."""

from __future__ import annotations

import datetime
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import openpyxl

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats import limits
from cellsupp_dagster.formats.files import check_unpacked, size_of
from cellsupp_dagster.formats.sheet import Request, Row, Sheet, choose_columns, find_header, gather, records, score

_EXCEL_ROWS = 1 << 20
_MAX_FIELDS = 50_000_000
_PADDED = re.compile("0{2,}|0+\\.0+")


class _Number(str):
    """A number as a code would read, with the number itself attached."""

    value: float


def read_workbook(file: IO[bytes], name: str, request: Request) -> Sheet:
    try:
        packed = size_of(file)
        with zipfile.ZipFile(file) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_unpacked(name, unpacked, limits.MAX_WORKBOOK_BYTES, packed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl's warnings quote cells
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            return _read(_choose_sheet(book, name, request), name, request)
    except (InputError, MemoryError):
        raise
    except Exception:  # a damaged archive surfaces as nearly any kind of error
        raise InputError(f"{name} is truncated or damaged, or is an archive other than an .xlsx workbook.") from None


def _choose_sheet(book: Any, name: str, request: Request) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if request.sheet is not None:
        if request.sheet not in sheets:
            raise InputError(f"{name} has no sheet {request.sheet!r}. input.sheet may be {', '.join(sheets)}.")
        return sheets[request.sheet]
    scores = {title: score(_header(sheet, name, request)[1], request) for title, sheet in sheets.items()}
    best = [title for title in sheets if scores[title] == max(scores.values())]
    if len(best) > 1 and scores[best[0]] >= max(len(set(request.required)), 1):
        raise InputError(
            f"{name}: the sheets {', '.join(best)} all fit. Name one in input.sheet, "
            "or, for a file other than the data, save the sheet as a workbook of its own."
        )
    return sheets[best[0]]


def _header(sheet: Any, name: str, request: Request) -> Row:
    top = list(itertools.islice(_rows(sheet, name), (request.header_row or 0) + limits.MAX_TITLE_ROWS))
    number, header = find_header(top, request)
    widest = max((len(fields) for at, fields in top if at > number), default=0)
    return number, [*header, *[""] * (widest - len(header))]


def _read(sheet: Any, name: str, request: Request) -> Sheet:
    number, header = _header(sheet, name, request)
    if not any(header) and request.header_row is None:
        raise InputError(f"{name} is empty.")
    positions = choose_columns(name, header, request)
    typed: dict[str, list[float]] = {column: [] for column in positions}
    width = len(header)

    def body() -> Iterator[Row]:
        # A sheet has no short rows, and what stands beside the table is no part of it.
        below = itertools.islice(_rows(sheet, name), number, None)
        fitted = ((at, [*fields[:width], *[""] * (width - len(fields))]) for at, fields in below)
        for row in records(name, fitted, header, request):
            for column, at in positions.items():
                typed[column].append(getattr(row[1][at], "value", np.nan))
            yield row

    result = gather(name, body(), positions)
    result.typed = {column: np.array(values, dtype=np.float64) for column, values in typed.items()}
    return result


def _rows(sheet: Any, name: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state them wrongly, and rows would be lost
    count = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        count += len(cells)
        if number > _EXCEL_ROWS or count > _MAX_FIELDS:
            raise InputError(f"{name} is past the limit of {_EXCEL_ROWS:,} rows or {_MAX_FIELDS:,} fields in a sheet.")
        yield number, ["" if cell.value is None else _text(cell) for cell in cells]


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if not isinstance(value, int | float):
        return str(value)
    shown = str(value).removesuffix(".0")
    if _PADDED.fullmatch(pattern := cell.number_format):  # the code 01, or 01.10, stored as a number
        padded = f"{value:0{len(pattern)}.{len(pattern.partition('.')[2])}f}"
        shown = padded if float(padded) == value else shown
    text = _Number(shown)
    text.value = float(value)
    return text
