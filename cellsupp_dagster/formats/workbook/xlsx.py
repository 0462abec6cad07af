""".xlsx workbooks: read by openpyxl, or surveyed for what calamine would miss."""

from __future__ import annotations

import functools
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import IO, Any
from xml.etree import ElementTree

import openpyxl
from openpyxl.styles.numbers import BUILTIN_FORMATS
from openpyxl.utils import column_index_from_string

from cellsupp_dagster.formats import limits
from cellsupp_dagster.formats.sheet import Row
from cellsupp_dagster.formats.workbook.fields import PADDED, Book, Padding, as_field, too_large

# What calamine reads otherwise than openpyxl, and what `find_padding` could not locate. Each starts with a literal,
# which makes its search many times as fast as that of one alternation.
_FOR_OPENPYXL = [
    re.compile(pattern)
    for pattern in (
        rb't="[ed]"',  # a formula's error, or a date as text
        rb"<v>-?\d{16,}<",  # a whole number that a float may not hold
        rb'<c(?! r="[A-Z]+\d+"(?: \w+="\w*")* ?/?>)[\s>/]',  # a cell written otherwise than Excel writes it
        rb"<!DOCTYPE",
    )
]


def open_book(file: IO[bytes], name: str) -> Book:
    book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    return {sheet.title: functools.partial(_rows, sheet, name) for sheet in book.worksheets}


def _rows(sheet: Any, name: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state them wrongly, and rows would be lost
    count = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        count += len(cells)
        if number > limits.EXCEL_ROWS or count > limits.MAX_SHEET_FIELDS:
            raise too_large(name)
        yield number, [_field(cell) for cell in cells]


def _field(cell: Any) -> str:
    value = cell.value
    return "" if value is None else value if isinstance(value, str) else as_field(value, cell.number_format)


def find_padding(archive: zipfile.ZipFile) -> Padding | None:
    """The cells whose format pads them with zeros. None where only openpyxl can be trusted with the workbook."""
    try:
        formats, parts = _padded_styles(archive), _worksheet_parts(archive)
        styled = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]* s="(%b)"' % b"|".join(formats))
        padding: Padding = {}
        for title, part in parts.items():
            xml = archive.read(part)
            if b"0" in formats or b"<sheetData" not in xml or any(odd.search(xml) for odd in _FOR_OPENPYXL):
                return None  # style 0 is that of every cell that names none
            if _rectangle(xml) > limits.MAX_SHEET_FIELDS:
                return None
            rows = padding[title] = {}
            for column, row, style in styled.findall(xml) if formats else ():
                rows.setdefault(int(row), {})[column_index_from_string(column.decode()) - 1] = formats[style]
    except (KeyError, ValueError, ElementTree.ParseError):  # the parts are not where Excel puts them
        return None
    return padding


def _rectangle(xml: bytes) -> int:
    """About how many fields calamine would allot for a sheet."""
    columns = {b"Z", *re.findall(rb'<c r="([A-Z]{2,})', xml)}
    height = max(map(int, re.findall(rb'<row r="(\d+)', xml)), default=0)
    return height * max(column_index_from_string(column.decode()) for column in columns)


def _padded_styles(archive: zipfile.ZipFile) -> dict[bytes, str]:
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    own = {int(entry.attrib["numFmtId"]): entry.attrib["formatCode"] for entry in styles.iterfind("{*}numFmts/*")}
    used = [(BUILTIN_FORMATS | own).get(int(xf.get("numFmtId", 0)), "") for xf in styles.iterfind("{*}cellXfs/*")]
    return {b"%d" % style: pattern for style, pattern in enumerate(used) if PADDED.fullmatch(pattern)}


def _worksheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each worksheet's file within the archive, by title."""
    links = {link.get("Id"): link.attrib for link in ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))}
    parts = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/*"):
        link = links[next((value for key, value in sheet.items() if key.endswith("}id")), "")]
        if link["Type"].endswith("/worksheet"):
            parts[sheet.attrib["name"]] = posixpath.join("/xl", link["Target"]).lstrip("/")
    return parts
