"""Workbooks that calamine reads: .xls, .xlsb, .ods, and large .xlsx."""

import datetime
import io
import struct
import sys
import zipfile
from pathlib import Path

import openpyxl
import pytest

from cellsupp_dagster.errors import CellsuppError, InputError
from cellsupp_dagster.formats import extras, limits, workbook
from cellsupp_dagster.formats.sheet import Request
from tests.support.files import HEADER, RECORDS, SECRET, as_workbook, read, rows_of

ROWS = [HEADER, *RECORDS]
TITLED = [[], [None, "Title"], *([None, *row] for row in ROWS)]
XLS = (Path(__file__).parent / "samples" / "survey.xls").read_bytes()  # TITLED, as LibreOffice saves it


def zipped(parts):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return content.getvalue()


def as_ods(styles="", **sheets):
    def cell(value):
        kind = "string" if isinstance(value, str) else "float"
        stored = f'office:value-type="{kind}" office:{"string-" * (kind == "string")}value="{value}"'
        return f"<table:table-cell {'' if value is None else stored}/>"

    def table(title, rows):
        body = "".join(f"<table:table-row>{''.join(map(cell, row or [None]))}</table:table-row>" for row in rows)
        return f'<table:table table:name="{title}">{body}</table:table>'

    tables = "".join(table(title, rows) for title, rows in sheets.items())
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:document-content>{styles}{tables}</office:document-content>",
        }
    )


def as_xlsb(rows, number_format="General"):
    """The fewest records of [MS-XLSB] that make a workbook."""

    def record(kind, body=b""):
        return (bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])) + bytes([len(body)]) + body

    def text(word):
        return struct.pack("<I", len(word)) + word.encode("utf-16-le")

    cells = b""
    for number, row in enumerate(rows):
        cells += record(0, struct.pack("<I", number) + bytes(13)) if row else b""
        for at, value in enumerate(row):
            if value == "#N/A":
                cells += record(3, struct.pack("<IIB", at, 0, 0x2A))
            elif value is not None:
                kind, stored = (6, text(value)) if isinstance(value, str) else (5, struct.pack("<d", value))
                cells += record(kind, struct.pack("<II", at, 0) + stored)
    extent = record(148, struct.pack("<4I", 0, len(rows) - 1, 0, len(rows[-1]) - 1))
    link = '<Relationships><Relationship Id="{}" Type="{}" Target="{}"/></Relationships>'
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    formats = record(615, struct.pack("<I", 1)) + record(44, struct.pack("<H", 164) + text(number_format))
    return zipped(
        {
            "_rels/.rels": link.format("r0", f"{kinds}/officeDocument", "xl/workbook.bin"),
            "xl/workbook.bin": record(156, bytes(8) + text("r1") + text("data")) + record(144) + record(132),
            "xl/_rels/workbook.bin.rels": link.format("r1", f"{kinds}/worksheet", "worksheets/a.bin"),
            "xl/styles.bin": formats + record(617, bytes(4)),
            "xl/worksheets/a.bin": record(129) + extent + record(145) + cells + record(146),
        }
    )


OTHERS = {"xls": XLS, "xlsb": as_xlsb(TITLED), "ods": as_ods(cover=[["Survey"]], empty=[], data=TITLED)}


@pytest.mark.parametrize("kind", OTHERS)
def test_each_kind_reads_as_its_csv_does(tmp_path, kind):
    frame = read(tmp_path, OTHERS[kind])
    assert (rows_of(frame), frame.index[0]) == (RECORDS, 4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (XLS[:-1500], "truncated"),
        (OTHERS["ods"][:-99], "truncated"),
        (as_ods(a=ROWS, b=ROWS), "sheets a, b all fit"),
        (as_ods(a=[HEADER, ["f", "a", "b", f"€{SECRET}"]]), "row 2: turnover is not a number"),
        (as_ods(a=[*ROWS, [None] * 200 + [1]]), "past the limit"),
    ],
    ids=["cut xls", "cut ods", "two sheets", "no number", "many fields"],
)
def test_the_guards_hold_for_them(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(limits, "MAX_SHEET_FIELDS", 1000)
    with pytest.raises(InputError, match=message) as caught:
        read(tmp_path, content)
    assert SECRET not in str(caught.value)


@pytest.mark.parametrize(
    ("content", "warns"),
    [
        (XLS, True),  # it defines the format 00
        (as_xlsb(ROWS, "00"), True),
        (as_xlsb(ROWS, "0.0"), False),
        (as_ods('<number:number number:min-integer-digits="2"/>', a=ROWS), True),
        (as_ods('<number:number number:min-integer-digits="1"/>', a=ROWS), False),
    ],
    ids=["xls", "xlsb", "plain xlsb", "ods", "plain ods"],
)
def test_leading_zeros_are_not_lost_silently(tmp_path, caplog, content, warns):
    read(tmp_path, content)
    assert ("leading zeros" in caplog.text) == warns


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_far_flung_cells_do_not_end_the_process(tmp_path):
    with pytest.raises(InputError, match="far beyond the others"):
        read(tmp_path, as_xlsb([*ROWS, [None] * 16_000 + [1], *[[]] * 900_000, [1]]))


def test_a_formulas_error_is_not_taken_for_a_blank_silently(tmp_path, caplog):
    for content in OTHERS.values():
        read(tmp_path, content)
    assert "formula's error" not in caplog.text
    read(tmp_path, as_xlsb([*ROWS, ["f", "a", "b", "#N/A"]]), missing_values="zero")
    assert "formula's error" in caplog.text


@pytest.mark.parametrize("kind", OTHERS)
def test_the_error_names_the_extra_to_install(tmp_path, monkeypatch, kind):
    monkeypatch.setitem(extras._MODULES, "excel", "not_installed")
    with pytest.raises(CellsuppError, match=r'pip install "cellsupp-dagster\[excel\]"'):
        read(tmp_path, OTHERS[kind])


def formatted(*extra):
    book = openpyxl.Workbook()
    book.active.append(["Cover"])
    sheet = book.create_sheet("data")
    rows = [[1, datetime.datetime(2024, 1, 31), 1, 1.234], [], [True, " a&b ", 1.1, 5], [1e-7, datetime.time(8), 1, 0]]
    for row in [[], *([None, *row] for row in (HEADER, *rows, extra))]:
        sheet.append(row)
    sheet["D3"].number_format, sheet["D5"].number_format, sheet["E5"].number_format = "00", "00.00", "0.00"
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "fast"),
    [
        (formatted(), True),
        (as_workbook(a=TITLED), True),
        (formatted("f", "a", "b", "#DIV/0!"), False),
        (formatted(1234567890123457, "a", "b", 1), False),
        (as_workbook(a=[*ROWS, *[[]] * 5000, {"XFD": 1}]), False),
    ],
    ids=["formats", "titled", "error", "long number", "far cell"],
)
def test_a_large_workbook_reads_as_a_small_one_does(monkeypatch, content, fast):
    def fields():
        sheet = workbook.read_workbook(io.BytesIO(content), "a", Request(HEADER))
        return [list(sheet.rows), *((c.to_pylist(), str(sheet.typed[name])) for name, c in sheet.columns.items())]

    small = fields()
    monkeypatch.setattr(workbook, "_LARGE_BYTES", 0)
    monkeypatch.delattr(*((workbook.xlsx, "open_book") if fast else (workbook.calamine, "open_xlsx")))
    assert fields() == small
