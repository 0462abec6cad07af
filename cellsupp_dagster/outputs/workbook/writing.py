"""The cover and the tables' sheets, as the UK Government Analysis Function's guidance on spreadsheets asks.

The title is in A1, tables are marked up and named, no cell in one is merged or blank, and colour alone says nothing.
"""

from __future__ import annotations

import itertools
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Border, Font, NamedStyle, PatternFill, Side
from openpyxl.utils import get_column_letter, quote_sheetname
from openpyxl.worksheet.hyperlink import Hyperlink
from openpyxl.worksheet.page import PageMargins
from openpyxl.worksheet.properties import PageSetupProperties
from openpyxl.worksheet.table import Table, TableColumn

from cellsupp_dagster.formats.writers import COVER
from cellsupp_dagster.outputs.workbook.publication import Entry, Publication, sentence_case
from cellsupp_dagster.outputs.workbook.sheets import NumberColumn, TableSheet, TextColumn, headings

_FONT, _SIZE, _LINE = "Arial", 12, 16  # the last is the height of a line, in points
_TITLES = {"Heading 1": (16, 16), "Heading 2": (17, 14)}  # Excel's own number for each style, and our size
_CHARACTER = 1.3  # the width of a character in our font, in Excel's unit, which is a digit of Calibri 11
_PADDING = 3  # in that unit
_INDENT = 1.5  # characters
_WIDEST_TEXT, _WIDEST_HEADING, _NARROWEST = 45, 16, 7  # characters. Longer text wraps.
_MOST_FROZEN = 75  # characters of stub columns, which must leave room for numbers on a laptop
_COVER_WIDTHS = (20, 64)
_TABLE_NAME = 100  # characters
_PORTRAIT, _LANDSCAPE = 135, 230  # the widths, in Excel's unit, that still print legibly across A4
_MARGIN = 0.5  # inches
_GREY_TEXT, _LINK, _RULE, _HEADER_FILL, _SUPPRESSED_FILL = "595959", "0645AD", "A6A6A6", "D9E2EC", "E7E7E7"


class _Style(NamedTuple):
    bold: bool = False
    right: bool = False
    wrap: bool = False
    indent: int = 0
    number_format: str = "General"
    colour: str | None = None
    fill: str | None = None
    named: str | None = None
    ruled: bool = False  # on the left


class _Pen:
    """Writes one sheet. Styling a cell takes longer than writing it, so there is one cell for each style.

    A row must therefore be a generator, from which openpyxl writes each cell before it asks for the next.
    """

    def __init__(self, book: Any, name: str, widths: Sequence[float]) -> None:
        self.sheet, self.rows = book.create_sheet(name), 0
        self._cells: dict[tuple[_Style, bool], Any] = {}
        widths = [round(_CHARACTER * width + _PADDING, 1) for width in widths]
        for number, width in enumerate(widths, 1):
            self.sheet.column_dimensions[get_column_letter(number)].width = width
        self.sheet.sheet_format.defaultRowHeight, self.sheet.sheet_format.customHeight = _LINE + 1, True
        self.sheet.page_margins = PageMargins(_MARGIN, _MARGIN, _MARGIN, _MARGIN)
        self.sheet.sheet_view.showGridLines = False
        self.sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
        page = self.sheet.page_setup
        page.paperSize, page.orientation = 9, "portrait" if sum(widths) <= _PORTRAIT else "landscape"  # A4
        page.fitToWidth, page.fitToHeight = int(np.ceil(sum(widths) / _LANDSCAPE)), 0

    def cell(self, content: str | float, style: _Style) -> Any:
        key = style, isinstance(content, str) and content[:1] in "=+-@"
        if (cell := self._cells.get(key)) is None:
            cell = self._cells[key] = self.new_cell(style)
            cell.quotePrefix = key[1]  # so that it stays text when someone edits it
        cell.value = content
        if isinstance(content, str):
            cell.data_type = "s"  # whatever formula or error it looks like
        return cell

    def new_cell(self, style: _Style) -> Any:
        cell = WriteOnlyCell(self.sheet)
        if style.named:
            cell.style = style.named
            return cell
        cell.font = Font(name=_FONT, size=_SIZE, bold=style.bold, color=style.colour)
        cell.alignment = Alignment("right" if style.right else "left", "top", wrap_text=style.wrap, indent=style.indent)
        cell.number_format = style.number_format
        if style.fill:
            cell.fill = PatternFill("solid", fgColor=style.fill)
        under, left = style.fill == _HEADER_FILL, style.ruled
        cell.border = Border(bottom=Side("thin" if under else None), left=Side("thin" if left else None, _RULE))
        return cell

    def row(self, cells: Iterator[Any], height: float | None = None) -> None:
        self.rows += 1
        if height:
            self.sheet.row_dimensions[self.rows].height = height
        self.sheet.append(cell for cell in cells)

    def line(self, text: str, named: str | None = None, height: float = _LINE + 2) -> None:
        self.row(iter([self.cell(text, _Style(named=named))]), height)

    def header(self, names: Sequence[str], widths: Sequence[float], texts: int) -> None:
        """The first `texts` columns hold text."""
        styles = (_Style(True, at >= texts, True, 0, "@", fill=_HEADER_FILL) for at in itertools.count())
        self.row(map(self.cell, names, styles), max(map(_lines, names, widths)) * _LINE + 4)

    def mark_up(self, name: str, names: Sequence[str], top: int) -> None:
        """The rows from `top` on are a table, whose headings a screen reader repeats. It has no filter buttons."""
        table = Table(displayName=name, ref=f"A{top}:{get_column_letter(len(names))}{self.rows}")
        table.tableColumns = [TableColumn(id=at, name=heading) for at, heading in enumerate(names, 1)]
        with warnings.catch_warnings(action="ignore"):  # that the columns must be named, as they are
            self.sheet.add_table(table)


def add_sheets(book: Any, publication: Publication, sheets: Sequence[TableSheet]) -> None:
    book.properties.title, book.properties.language = publication.title, "en"
    for name, (number, size) in _TITLES.items():
        book.add_named_style(NamedStyle(name, Font(name=_FONT, size=size, bold=True), builtinId=number))
    _cover(book, publication, sheets)
    for sheet in sheets:
        _table(book, publication, sheet)


def _cover(book: Any, publication: Publication, sheets: Sequence[TableSheet]) -> None:
    plain, wrapped = list(book.sheetnames), _Style(wrap=True)
    pen = _Pen(book, COVER, _COVER_WIDTHS)

    def section(title: str, names: list[str], rows: list[tuple[str, str]], linked: bool = False) -> None:
        pen.line(title, "Heading 2", 2.25 * _LINE)
        top = pen.rows + 1
        pen.header(names, _COVER_WIDTHS, 2)
        for key, text in rows:
            first = _link(pen, key) if linked else pen.cell(key, _Style(wrap=True, number_format="@"))
            pen.row(iter([first, pen.cell(text, wrapped)]), max(map(_lines, (key, text), _COVER_WIDTHS)) * _LINE + 4)
        pen.mark_up(title, names, top)

    pen.line(publication.title, "Heading 1", 1.5 * _LINE)
    pen.line("This worksheet contains the contents, a legend and notes, as tables one below the other.")
    contents = [(name, "All the tables in one cross-tab. A shaded cell is in none of them.") for name in plain]
    section("Contents", ["Worksheet", "Title"], contents + [(sheet.name, sheet.title) for sheet in sheets], linked=True)
    if entries := sorted({entry for sheet in sheets for entry in sheet.entries}):
        legend = [(publication.marks[entry], _explained(publication, entry)) for entry in entries]
        section("Legend", ["Shorthand", "Meaning"], legend)
    notes = [(f"Note {number}", note) for number, note in enumerate(_notes(publication, len(sheets)), 1)]
    section("Notes", ["Note", "Text"], notes)


def _link(pen: _Pen, name: str) -> Any:
    cell = pen.new_cell(_Style(wrap=True))
    cell.value, cell.font = name, Font(name=_FONT, size=_SIZE, color=_LINK, underline="single")
    cell.data_type, cell.hyperlink = "s", Hyperlink("", location=f"{quote_sheetname(name)}!A1")
    return cell


def _explained(publication: Publication, entry: Entry) -> str:
    """The same words for every suppressed cell: they must not tell a primary from a secondary."""
    why = {
        Entry.SUPPRESSED: "The figure could disclose something about an individual contributor, or help to do so.",
        Entry.SMALL: "The exact count is confidential.",
        Entry.EMPTY: "There are no records in this cell.",
        Entry.NOT_APPLICABLE: "The combination cannot exist, or the figure would be a division by zero.",
    }
    return f"{sentence_case(publication.meanings[entry])}. {why[entry]}"


def _notes(publication: Publication, tables: int) -> Iterator[str]:
    options = publication.options
    yield from options.notes
    yield from (figure.definition for figure in publication.figures if figure.definition)
    yield "A total includes its confidential parts. A row is left out if it has no records at all."
    if any(figure.looks_rounded for figure in publication.figures):
        yield "Figures are rounded, so they may not add up to their totals."
    if tables > 1:
        yield "Crossings that no worksheet shows were not tabulated."
    if options.source:
        yield f"Source: {options.source}"


def _table(book: Any, publication: Publication, sheet: TableSheet) -> None:
    names, stubs = headings(sheet), len(sheet.stubs)
    contents = [*map(_text_width, sheet.stubs), *(_number_width(publication, column) for column in sheet.numbers)]
    widths = [max(content, _heading_width(name)) for content, name in zip(contents, names, strict=True)]
    pen, top = _Pen(book, sheet.name, widths), len(sheet.lines) + 2
    frozen = int((np.cumsum(widths[:stubs]) <= _MOST_FROZEN).sum())
    pen.sheet.freeze_panes = f"{get_column_letter(frozen + 1)}{top + 1}"
    pen.sheet.print_title_rows = f"{top}:{top}"
    if frozen:
        pen.sheet.print_title_cols = f"A:{get_column_letter(frozen)}"

    pen.line(sheet.title, "Heading 1", 1.5 * _LINE)
    for line in sheet.lines:
        pen.line(line, height=_LINE + (10 if line is sheet.lines[-1] else 2))
    pen.header(names, widths, stubs)
    columns = [*map(_texts, sheet.stubs), *(_numbers(publication, column) for column in sheet.numbers)]
    for fields in zip(*columns, strict=True):
        lines = max(
            _lines(str(text), width - _INDENT * it.indent)
            for (text, it), width in zip(fields, widths[:stubs], strict=False)
        )
        pen.row(itertools.starmap(pen.cell, fields), lines * _LINE if lines > 1 else None)
    pen.mark_up("_".join(re.findall("[A-Za-z0-9]+", sheet.title))[:_TABLE_NAME], names, top)


def _texts(column: TextColumn) -> Iterator[tuple[str | float, _Style]]:
    for text, bold, indent in zip(column.texts, column.bold, column.indent, strict=True):
        yield text, _Style(bold=bool(bold), wrap=True, indent=int(indent), number_format="@")


def _numbers(publication: Publication, column: NumberColumn) -> Iterator[tuple[str | float, _Style]]:
    number_format = "#,##0" + ("." + "0" * column.decimals if column.decimals else "")
    plain = _Style(right=True, ruled=column.opens_a_block)
    shown = [plain._replace(bold=bold, number_format=number_format) for bold in (False, True)]
    hidden, missing = plain._replace(fill=_SUPPRESSED_FILL), plain._replace(colour=_GREY_TEXT)
    styles = {Entry.SUPPRESSED: hidden, Entry.SMALL: hidden, Entry.EMPTY: missing, Entry.NOT_APPLICABLE: missing}
    for value, entry, bold in zip(column.values, column.entries, column.bold, strict=True):
        yield (publication.marks[entry], styles[entry]) if entry else (float(value), shown[int(bold)])


def _lines(text: str, width: float) -> int:
    """That a text wraps to. Not every program makes a row as high as its text."""
    return 1 if len(text) <= width else len(textwrap.wrap(text, max(int(width), 1)))


def _text_width(column: TextColumn) -> float:
    lengths = np.fromiter(map(len, column.texts), np.int64) + _INDENT * column.indent
    return float(min(lengths.max(initial=0), _WIDEST_TEXT))


def _number_width(publication: Publication, column: NumberColumn) -> float:
    shown = column.values[column.entries == Entry.NUMBER]
    texts = [f"{value:,.{column.decimals}f}" for value in (shown.min(initial=0.0), shown.max(initial=0.0))]
    return max(map(len, [*texts, *(publication.marks[entry] for entry in np.unique(column.entries) if entry)]))


def _heading_width(name: str) -> int:
    """Wide enough for its longest word, and for the whole on a few lines."""
    longest = max(map(len, name.split()), default=0)
    return max(_NARROWEST, min(longest + 1, _WIDEST_TEXT), min(len(name) // 2 + 1, _WIDEST_HEADING))
