"""Each table as the rows and columns of a sheet. Only codes that have a row in the public table appear."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.formats.limits import EXCEL_ROWS, MAX_COLUMNS, MAX_SHEET_FIELDS
from cellsupp_dagster.formats.writers import COVER, SHEET_NAME, require_excel_text
from cellsupp_dagster.outputs.words import listed
from cellsupp_dagster.outputs.workbook.publication import Entry, PrintedFigure, Publication, sentence_case
from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.spec.dimensions import Level
from cellsupp_dagster.table.cuts import PrintedTable
from cellsupp_dagster.table.hierarchy import Dimension, ancestors_in
from cellsupp_dagster.table.keys import ABSENT, Codes, distinct

_READABLE_COLUMNS = 30  # the last dimension that needs no more goes across
_TOLERABLE_COLUMNS = 256  # failing that, the narrowest does if it needs no more
_HEADING = 255  # characters in the heading of a marked-up table's column
_ROWS_ABOVE = 8  # at most: the title, the lines under it, and the headings


@dataclass(frozen=True, eq=False)
class TextColumn:
    heading: str
    texts: np.ndarray
    bold: Mask
    indent: Ints


@dataclass(frozen=True, eq=False)
class NumberColumn:
    heading: str
    values: Floats
    entries: np.ndarray
    bold: Mask
    decimals: int
    opens_a_block: bool  # of columns that belong together, as the figures of one code do


@dataclass(frozen=True, eq=False)
class TableSheet:
    name: str
    title: str
    lines: list[str]  # between the title and the table
    stubs: list[TextColumn]
    numbers: list[NumberColumn]
    entries: list[Entry]  # the marks that occur


@dataclass(frozen=True, eq=False)
class _Axis:
    """A dimension, as far as one table prints it."""

    number: int
    dimension: Dimension
    used: Mask

    @cached_property
    def order(self) -> Ints:
        """The codes, each before its parts. `Dimension` has those of further hierarchies at the end."""
        paths: dict[int, tuple[int, ...]] = {ABSENT: ()}
        parent = self.dimension.parent.tolist()
        for code in np.argsort(self.dimension.depth, kind="stable").tolist():
            paths[code] = (*paths[parent[code]], code)
        return np.array(sorted(np.flatnonzero(self.used).tolist(), key=paths.__getitem__), np.int64)

    @cached_property
    def rank(self) -> np.ndarray:
        rank = np.zeros(len(self.used), np.int32)
        rank[self.order] = np.arange(len(self.order))
        return rank

    @cached_property
    def level(self) -> Ints:
        """How many printed codes are above each."""
        return np.asarray(ancestors_in(self.dimension.parent) @ self.used.astype(np.int64) - 1)

    @cached_property
    def is_total(self) -> Mask:
        """The codes that have a printed part."""
        return np.asarray(self.dimension.ancestors[self.order].getnnz(axis=0) > 1)

    @property
    def names(self) -> np.ndarray:
        return self.dimension.codes if self.dimension.labels is None else self.dimension.labels


def lay_out(publication: Publication, tables: Sequence[PrintedTable], taken: Sequence[str]) -> list[TableSheet]:
    """`taken` names the sheets that the workbook has already."""
    wanted = (_sheet_name(table.name or "") or f"Table {number}" for number, table in enumerate(tables, 1))
    reserved = [*taken, COVER, "History"]  # Excel keeps the last for itself
    names = _told_apart([*reserved, *wanted], SHEET_NAME)[len(reserved) :]
    return [_sheet(publication, table, name, at) for at, (table, name) in enumerate(zip(tables, names, strict=True), 1)]


def _sheet(publication: Publication, table: PrintedTable, name: str, number: int) -> TableSheet:
    rows = np.flatnonzero(table.cells(publication.codes))
    codes, figures = publication.codes[:, rows], publication.figures
    axes = [_axis(publication, dimension, codes) for dimension in table.dimensions]
    across = _across(publication, axes, len(rows))
    down = [axis for axis in axes if axis is not across]
    ranks, line = distinct(np.array([axis.rank[codes[axis.number]] for axis in down]))
    stub_codes = np.zeros((len(codes), ranks.shape[1]), np.int32)
    for axis, rank in zip(down, ranks, strict=True):
        stub_codes[axis.number] = axis.order[rank]
    _check_size(name, ranks.shape[1], (len(across.order) if across else 1) * len(figures) + 4 * len(down))

    row_at = np.full((len(across.order) if across else 1, ranks.shape[1]), ABSENT)
    row_at[across.rank[codes[across.number]] if across else 0, line] = rows
    stubs = [column for axis in down for column in _stubs(publication, axis, stub_codes[axis.number])]
    totals = np.logical_or.reduce([axis.is_total[stub_codes[axis.number]] for axis in down])
    numbers = list(_numbers(publication, across, row_at, stub_codes, totals))
    entries = sorted({Entry(entry) for column in numbers for entry in np.unique(column.entries)} - {Entry.NUMBER})
    numbers += _levels(publication, down, stub_codes)
    down_to = publication.spec.table_specs[number - 1].down_to
    title = publication.options.titles.get(table.name or "") or sentence_case(
        f"{listed(publication.words(figure) for figure in publication.spec.published_values)} "
        f"by {listed(_extent(publication, name, down_to.get(name)) for name in table.dimensions)}"
    )
    lines = _lines(publication, axes, across, entries)
    require_excel_text([title, *lines, *(column.heading for column in numbers)], "the name of a figure or a dimension")
    return TableSheet(name, f"Table {number}: {title}", lines, stubs, numbers, entries)


def _extent(publication: Publication, name: str, level: Level | None) -> str:
    """A dimension, as far down as a table goes."""
    if level is None:
        return publication.words(name)
    return publication.words(level) if isinstance(level, str) else f"{publication.words(name)} (to level {level})"


def headings(sheet: TableSheet) -> list[str]:
    """A marked-up table needs them on one line, and all different."""
    columns: list[TextColumn | NumberColumn] = [*sheet.stubs, *sheet.numbers]
    return _told_apart((" ".join(column.heading.split()) for column in columns), _HEADING)


def _axis(publication: Publication, name: str, codes: Codes) -> _Axis:
    number = list(publication.spec.dimensions).index(name)
    dimension = publication.dimensions[number]
    axis = _Axis(number, dimension, np.bincount(codes[number], minlength=len(dimension.codes)) > 0)
    require_excel_text([name, *dimension.codes[axis.used], *axis.names[axis.used]], f"a code or label of {name}")
    return axis


def _across(publication: Publication, axes: Sequence[_Axis], cells: int) -> _Axis | None:
    """The dimension whose codes head the columns. Without one, each cell has a row."""
    if len(axes) == 1:
        return None
    if (asked := publication.options.across) is not None:
        return next((axis for name in asked for axis in axes if axis.dimension.name == name), None)
    width = {axis: len(axis.order) * len(publication.figures) for axis in reversed(axes)}
    narrowest = min(width, key=width.__getitem__)
    fallback = narrowest if width[narrowest] <= _TOLERABLE_COLUMNS or cells + _ROWS_ABOVE > EXCEL_ROWS else None
    return next((axis for axis in width if width[axis] <= _READABLE_COLUMNS), fallback)


def _check_size(name: str, rows: int, columns: int) -> None:
    if rows + _ROWS_ABOVE > EXCEL_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_SHEET_FIELDS:
        raise SpecError(
            f"outputs.excel: the sheet {name} would have {rows:,} rows and about {columns:,} columns, which is too "
            "large for a workbook. Put another dimension under outputs.excel.across, or use outputs.csv."
        )


def _stubs(publication: Publication, axis: _Axis, codes: np.ndarray) -> Iterator[TextColumn]:
    dimension, heading = axis.dimension, publication.heading(axis.dimension.name)
    bold, flat = axis.is_total[codes], np.zeros(len(codes), np.int64)
    if dimension.labels is not None and (dimension.labels != dimension.codes)[axis.order].any():
        yield TextColumn(f"{heading} code", dimension.codes[codes], bold, flat)
    if breakdowns := _breakdowns(publication, dimension):
        kinds = np.array([breakdowns.get(code, "All") for code in dimension.codes], object)
        yield TextColumn(f"{heading} breakdown", kinds[codes], bold, flat)
    yield TextColumn(heading, axis.names[codes], bold, axis.level[codes])


def _breakdowns(publication: Publication, dimension: Dimension) -> dict[str, str]:
    """The heading of the breakdown that each code is in."""
    breakdowns = publication.spec.dimensions[dimension.name].breakdowns
    return {code: publication.heading(name) for name, breakdown in breakdowns.items() for code in breakdown.codes}


def _levels(publication: Publication, down: Sequence[_Axis], cells: Codes) -> Iterator[NumberColumn]:
    """What indents say of a hierarchy, for a screen reader or a filter, which see none."""
    for axis in down:
        level = axis.level[cells[axis.number]]
        if (axis.is_total & axis.used)[1:].any():
            heading, plain = f"{publication.heading(axis.dimension.name)} level", np.zeros(len(level), bool)
            yield NumberColumn(heading, level.astype(np.float64), np.full(len(level), Entry.NUMBER), plain, 0, True)


def _numbers(
    publication: Publication, across: _Axis | None, row_at: Ints, stub_codes: Codes, totals: Mask
) -> Iterator[NumberColumn]:
    """`row_at` has the public row, or ABSENT, for each code across and each line down."""
    cells, figures = stub_codes.copy(), publication.figures
    for rank, rows in enumerate(row_at):
        bold, name = totals, None
        if across:
            code = cells[across.number] = across.order[rank]
            bold, name = totals | across.is_total[code], _column_name(across, code)
        without_row = np.where(publication.cannot_exist(cells), Entry.NOT_APPLICABLE, Entry.EMPTY)
        for figure in figures:
            entries = np.where(rows == ABSENT, without_row, figure.entries[rows]).astype(np.uint8)
            values = np.where(entries == Entry.NUMBER, figure.values[rows], np.nan)
            opens = figure is figures[0] and len(figures) > 1
            yield NumberColumn(_heading(name, figure, len(figures)), values, entries, bold, figure.decimals, opens)


def _column_name(across: _Axis, code: int) -> str:
    name = across.names[code]
    return f"{name} ({across.dimension.codes[code]})" if (across.names[across.used] == name).sum() > 1 else str(name)


def _heading(name: str | None, figure: PrintedFigure, figures: int) -> str:
    if name is None:
        return figure.heading
    return name if figures == 1 else f"{name}: {figure.heading}"


def _lines(publication: Publication, axes: Sequence[_Axis], across: _Axis | None, entries: list[Entry]) -> list[str]:
    about = ["This worksheet contains one table."]
    if across:
        about.append(f"The columns are by {publication.words(across.dimension.name)}.")
    about.append("Totals are in bold.")
    cautions = []
    for axis in axes:
        options, words = publication.spec.dimensions[axis.dimension.name], publication.words(axis.dimension.name)
        if len(options.breakdowns) > 1 or options.subtotals or max(len(options.files), len(options.level_lists)) > 1:
            cautions.append(f"Some classes of {words} overlap, so do not add them all up.")
        if not all(breakdown.complete for breakdown in options.breakdowns.values()):
            cautions.append(f"Some breakdowns of {words} cover only a part of their total.")
    shorthand = "; ".join(f"{publication.marks[entry]} = {publication.meanings[entry]}" for entry in entries)
    source = publication.options.source
    lines = " ".join(about), " ".join(cautions), entries and f"Shorthand: {shorthand}.", source and f"Source: {source}"
    return [line for line in lines if line]


def _sheet_name(name: str) -> str:
    """Without what Excel forbids in one."""
    return " ".join(re.sub(r"[\[\]:*?/\\\x00-\x1f]", " ", name).split())[:SHEET_NAME].strip("' ")


def _told_apart(names: Iterable[str], length: int) -> list[str]:
    """The names, cut to `length`, and numbered where Excel, which ignores case, would take one for an earlier one."""
    found: dict[str, str] = {}
    for name in names:
        own, number = name[:length], 1
        while own.casefold() in found:
            number += 1
            own = f"{name[: length - len(f' ({number})')]} ({number})"
        found[own.casefold()] = own
    return list(found.values())
