"""A published table from any tool, as its reader sees it: codes, figures, marks, and whatever else it prints."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.codes import as_codes, read_codes
from cellsupp_dagster.formats.files import PathOrUrl, sealed
from cellsupp_dagster.formats.marks import Figure, read_figures
from cellsupp_dagster.formats.sheet import NoSuchColumn, Request, Sheet, fold
from cellsupp_dagster.formats.tabular import read_sheet
from cellsupp_dagster.problem import Floats
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.outputs import MARK, small_below


@dataclass(frozen=True, repr=False)
class PublishedFile:
    """A row per printed cell. A cross-tab is unfolded into such rows, and a blank in it is no cell."""

    codes: pd.DataFrame  # a text column for each dimension that the file has, indexed by the file's row numbers
    figures: dict[str, Figure]  # those that were asked for and that the file has
    _rest: Sheet
    _decimal: str | None

    @property
    def name(self) -> str:
        return self._rest.name

    @property
    def others(self) -> list[str]:
        """The columns that are neither a dimension nor one of `figures`, and are not empty."""
        return list(self._rest.columns)

    @property
    def unexplained(self) -> list[str]:
        """Those of `others` that may say something of a cell's value: they hold digits, and are no labels."""
        labels = {fold(f"{dimension}_label") for dimension in self.codes}
        return [
            name
            for name in self.others
            if fold(name) not in labels and any(re.search(r"\d", word) for word in self.text(name).categories)
        ]

    def text(self, name: str) -> pd.Categorical:
        """One of `others` as text, missing where blank."""
        return read_codes(self._rest, name)

    @sealed
    def figure(self, name: str) -> Figure:
        """One of `others` as numbers and marks, without any % sign. An InputError if it holds anything else."""
        return read_figures(self._rest, [name], self._decimal, percent=True)[name]


@sealed
def read_published(location: PathOrUrl, spec: Spec, figures: Sequence[str] = ()) -> PublishedFile:
    """`figures` names the columns of numbers, by default the spec's value. The file must have one of them."""
    figures, dimensions = list(figures or [spec.value_name]), list(spec.dimensions)
    request = Request(encoding=spec.input.encoding, others=True, repeats=True)
    for figure in figures:
        try:
            sheet = read_sheet(location, replace(request, required=[figure], optional=[*dimensions, *figures]))
            return _from_rows(sheet, spec, figures)
        except NoSuchColumn as error:
            if figure == figures[0]:
                missing = error
    sheet = read_sheet(location, replace(request, optional=dimensions, repeats=False))
    absent = [name for name in dimensions if name not in sheet.columns]
    if len(absent) != 1 or len(dimensions) == 1 or not len(sheet.rows):
        raise missing
    return _from_crosstab(sheet, spec, absent[0], figures[0])


def stated_range(published: PublishedFile, spec: Spec, name: str) -> tuple[Floats, Floats]:
    """For each row, the least and the most that the marks let a figure be.

    Among counts, a mark such as <5 also says that a cell with a plain mark is at least 5. That need not be true of
    another tool's table, so the caller holds it against the values.
    """
    figure = published.figures[name]
    if name == spec.value_name and MARK in published.others and not (figure.marks != "").any():
        with suppress(InputError):  # if it is some other column of that name
            figure = read_figures(published._rest, [MARK], None, [MARK])[MARK]
    lowest, highest = figure.lowest.copy(), figure.highest.copy()
    if name == spec.value_name and (n := small_below(spec)):
        highest[figure.marks == spec.outputs.small_mark] = n - 1
    small = np.isfinite(highest)
    if small.any() and name in _counts(spec):
        lowest[(figure.marks != "") & ~small & ~figure.ranged] = highest[small].max() + 1
    return lowest, highest


def cell_codes(sheet: Sheet, spec: Spec) -> dict[str, pd.Categorical]:
    """The codes of each dimension that the sheet has, where every row must address a cell."""
    columns = {}
    for name, dimension in spec.dimensions.items():
        if name in sheet.columns:
            if sheet.delimited:  # undo what keeps a code from running as a formula
                sheet.columns[name] = pc.replace_substring_regex(sheet.columns[name], r"^'('*[=+\-@])", r"\1")
            columns[name] = read_codes(sheet, name, dimension.total)
            if (missing := columns[name].isna()).any():
                raise sheet.error(int(missing.argmax()), f"{name} has no code. Write {dimension.total} for its total.")
    return columns


def _from_rows(sheet: Sheet, spec: Spec, figures: Sequence[str]) -> PublishedFile:
    codes = cell_codes(sheet, spec)
    if not codes:
        raise InputError(f"{sheet.name} has a column for none of the dimensions {', '.join(spec.dimensions)}.")
    if not len(sheet.rows):
        raise InputError(f"{sheet.name} has no rows of data.")
    found = read_figures(sheet, [name for name in figures if name in sheet.columns], spec.input.decimal, _counts(spec))
    rest = {name: column for name, column in sheet.columns.items() if name not in (*codes, *found) and _filled(column)}
    return PublishedFile(pd.DataFrame(codes, index=sheet.rows), found, replace(sheet, columns=rest), spec.input.decimal)


def _from_crosstab(sheet: Sheet, spec: Spec, across: str, figure: str) -> PublishedFile:
    labels = {fold(f"{dimension}_label") for dimension in spec.dimensions}
    rest = [name for name in sheet.columns if name.startswith(" ") or fold(name) in labels]
    spread = [name for name in sheet.columns if name not in (*spec.dimensions, *rest)]
    total = spec.dimensions[across].total
    if fold(total) not in map(fold, spread):
        raise InputError(f"{sheet.name} has no column {figure!r}, nor is it a cross-tab with a column {total}.")
    by_column = read_figures(sheet, spread, spec.input.decimal, spread if figure in _counts(spec) else ())
    row, column = np.nonzero(np.column_stack([~read_codes(sheet, name).isna() for name in spread]))
    codes = {name: codes[row] for name, codes in cell_codes(sheet, spec).items()}
    codes[across] = as_codes(spread, total)[column]
    others = Sheet(
        sheet.name,
        {name: sheet.columns[name].take(row) for name in rest if _filled(sheet.columns[name])},
        sheet.rows[row],
    )
    return PublishedFile(
        pd.DataFrame({name: codes[name] for name in spec.dimensions}, index=others.rows),
        {figure: Figure.gather(list(by_column.values()), row, column)},
        others,
        spec.input.decimal,
    )


def _counts(spec: Spec) -> list[str]:
    return [name for name in spec.figures if spec.for_value(name).whole_units]


def _filled(column: pa.ChunkedArray) -> bool:
    if column.type == pa.string():
        return bool(pc.any(pc.not_equal(pc.utf8_trim_whitespace(column), "")).as_py())
    return bool(column.null_count < len(column))
