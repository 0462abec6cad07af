"""Reading workbooks: choosing the library, the sheet and the header.

openpyxl reads .xlsx, and sees number formats and formula errors. calamine is several times as fast, sees neither,
and reads .xls, .xlsb and .ods too.
"""

from __future__ import annotations

import itertools
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO

import numpy as np

from cellsupp_dagster.errors import CellsuppError, InputError
from cellsupp_dagster.formats import limits
from cellsupp_dagster.formats.extras import has_extra, require_extra
from cellsupp_dagster.formats.files import check_unpacked, size_of
from cellsupp_dagster.formats.sheet import Request, Row, Sheet, choose_columns, find_header, gather, records, score
from cellsupp_dagster.formats.workbook import calamine, xlsx
from cellsupp_dagster.formats.workbook.fields import Book, Worksheet
from cellsupp_dagster.formats.writers import COVER

_LARGE_BYTES = 1 << 20  # unpacked. Below this, openpyxl is done before calamine's process has paid for itself.


def read_workbook(file: IO[bytes], name: str, request: Request) -> Sheet:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl's warnings quote cells
            return _read(_choose_sheet(_open(file, name), name, request), name, request)
    except (CellsuppError, MemoryError):
        raise
    except Exception:  # a damaged archive surfaces as nearly any kind of error
        raise InputError(f"{name} is truncated or damaged, or is an archive other than a workbook.") from None


def _open(file: IO[bytes], name: str) -> Book:
    packed = size_of(file)
    if file.read(2) != b"PK":
        check_unpacked(name, packed, limits.MAX_WORKBOOK_BYTES)
        require_extra("excel", f"{name} is an old (.xls) or password-protected workbook. Reading .xls")
        return calamine.open_other(file, name)
    with zipfile.ZipFile(file) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        check_unpacked(name, unpacked, limits.MAX_WORKBOOK_BYTES, packed)
        if {"xl/workbook.bin", "content.xml"} & set(archive.namelist()):
            require_extra("excel", f"Reading {name}, an .xlsb or .ods workbook,")
            return calamine.open_other(file, name, archive)
        padding = xlsx.find_padding(archive) if unpacked > _LARGE_BYTES and has_extra("excel") else None
    return (padding is not None and calamine.open_xlsx(file, padding)) or xlsx.open_book(file, name)


def _choose_sheet(sheets: Book, name: str, request: Request) -> Worksheet:
    if request.sheet is not None:
        if request.sheet not in sheets:
            raise InputError(f"{name} has no sheet {request.sheet!r}. input.sheet may be {', '.join(sheets)}.")
        return sheets[request.sheet]
    if request.others and COVER in sheets:  # a release with a sheet for each table: one of those is not the release
        if (first := next(iter(sheets))) == COVER:
            raise InputError(f"{name} is laid out for a web site. Give the release's Parquet or CSV file in its place.")
        return sheets[first]  # the cross-tab of them all
    scores = {title: score(_header(sheet, request)[1], request) for title, sheet in sheets.items()}
    best = [title for title in sheets if scores[title] == max(scores.values())]
    if len(best) > 1 and scores[best[0]] >= max(len(set(request.required)), 1):
        raise InputError(
            f"{name}: the sheets {', '.join(best)} all fit. Name one in input.sheet, "
            "or, for a file other than the data, save the sheet as a workbook of its own."
        )
    return sheets[best[0]]


def _header(sheet: Worksheet, request: Request) -> Row:
    top = list(itertools.islice(sheet(), (request.header_row or 0) + limits.MAX_TITLE_ROWS))
    number, header = find_header(top, request)
    widest = max((len(fields) for at, fields in top if at > number), default=0)
    return number, [*header, *[""] * (widest - len(header))]


def _read(sheet: Worksheet, name: str, request: Request) -> Sheet:
    number, header = _header(sheet, request)
    if not any(header) and request.header_row is None:
        raise InputError(f"{name} is empty.")
    positions = choose_columns(name, header, request)
    typed: dict[str, list[float]] = {column: [] for column in positions}
    width = len(header)

    def body() -> Iterator[Row]:
        # A sheet has no short rows, and what stands beside the table is no part of it.
        below = itertools.islice(sheet(), number, None)
        fitted = ((at, [*fields[:width], *[""] * (width - len(fields))]) for at, fields in below)
        for row in records(name, fitted, header, request):
            for column, at in positions.items():
                typed[column].append(getattr(row[1][at], "value", np.nan))
            yield row

    result = gather(name, body(), positions)
    result.typed = {column: np.array(values, dtype=np.float64) for column, values in typed.items()}
    return result
