"""Columns that someone put beside a table's figures, such as percentages.

What a column is, is found by trying each quotient that a table usually has on the true values. A quotient of a hidden
cell and a known number confines the cell to a range. One of two hidden cells is no such range, and among small counts
it says more than an LP can see (33.3 % is 1 of 3), so the audit does not vouch for it.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.marks import Figure
from cellsupp_dagster.inputs.published import PublishedFile
from cellsupp_dagster.inputs.sums import decimals
from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.outputs import MARK
from cellsupp_dagster.spec.values import Ratio
from cellsupp_dagster.table import Table
from cellsupp_dagster.table.keys import ABSENT, find

_SCALES = (100.0, 1.0, 1e3, 1e4, 1e5, 1e6, 1e-3, 1e-6)  # percent, a plain quotient, rates, and larger units
_QUOTIENT_TOLERANCE = 1e-9  # as a share of a quotient
_NAMES_A_QUOTIENT = re.compile(r"%|pct|per\W?cent|share|rate|ratio|mean|average", re.IGNORECASE)


class Range(NamedTuple):
    """What the reader knows of some cells of the problem."""

    cells: Ints
    lowest: Floats
    highest: Floats


@dataclass(frozen=True)
class AddedColumns:
    ranges: list[Range]
    notes: list[str]
    unread: list[str]  # the columns that the audit cannot vouch for
    suspect: list[str]  # those of them that probably say something of suppressed cells


@dataclass(frozen=True)
class _Term:
    """A numerator or a denominator, for each row."""

    words: str
    value: Floats  # NaN where the row has none
    cells: Ints  # of the problem, or ABSENT where it is public


def half_unit(values: Floats) -> float:
    """Half a unit of the last decimal that a column uses."""
    digits = decimals(values[~np.isnan(values)])
    return 0.0 if digits is None else 0.5 * 10.0**-digits


def read_added_columns(file: PublishedFile, spec: Spec, table: Table, cell: Ints, hidden: Mask) -> AddedColumns:
    """`cell` is each row's in the table, and `hidden` is by cell of the problem."""
    names = [name for name in file.unexplained if not _says_nothing(file, name)]
    columns = {}
    for name in names:
        with suppress(InputError):
            columns[name] = file.figure(name)
    secret = np.append(hidden, False)
    suppressed = np.any([np.isnan(file.figures[name].values) for name in file.figures], axis=0)
    found = AddedColumns([], [], [], [])
    for name in names:
        column = columns.get(name)
        others = {key: other for key, other in columns.items() if key != name}
        quotient = None if column is None else _recognise(column, spec, table, cell, others)
        if column is None or quotient is None:
            found.unread.append(name)
            numbers = np.empty(0) if column is None else column.values[suppressed & ~np.isnan(column.values)]
            signed = any("%" in word for word in file.text(name).categories)
            if (numbers % 1 != 0).any() or (len(numbers) and (signed or _NAMES_A_QUOTIENT.search(name))):
                found.suspect.append(name)
            continue
        top, bottom, (low, high) = quotient
        rows = _telling(top, bottom, low, high) & ((top.cells != bottom.cells) | (top.cells == ABSENT))
        above, below = rows & secret[top.cells], rows & secret[bottom.cells]
        with np.errstate(divide="ignore", invalid="ignore"):
            of_top = Range(top.cells, low * bottom.value, high * bottom.value)
            of_bottom = Range(bottom.cells, top.value / high, np.where(low > 0, top.value / low, np.inf))
        found.ranges.append(Range(*(part[above & ~below] for part in of_top)))
        found.ranges.append(Range(*(part[below & ~above & (top.value > 0)] for part in of_bottom)))
        if count := (above | below).sum():
            formula = f"{top.words} / {bottom.words}" if bottom.words else top.words
            found.notes.append(f"{name} is read as {formula}. In {count:,} rows, it is made of a suppressed cell.")
        if (above & below).any():
            found.unread.append(name)
            found.suspect.append(name)
    return found


def _says_nothing(file: PublishedFile, name: str) -> bool:
    """The marks are read with their figure, and a year or a source is the same in every row."""
    words = file.text(name)
    marks = name == MARK and not any(re.fullmatch(r"[\d.,]+", word) for word in words.categories)
    return marks or (len(words.categories) == 1 and not words.isna().any())


def _recognise(
    column: Figure, spec: Spec, table: Table, cell: Ints, others: Mapping[str, Figure]
) -> tuple[_Term, _Term, tuple[Floats, Floats]] | None:
    """The first quotient that fits every row, and the range that the column gives it."""
    margin, blank = half_unit(column.values) + _QUOTIENT_TOLERANCE * np.abs(column.values), np.isnan(column.values)
    low = np.where(blank, column.lowest, column.values - margin)
    high = np.where(blank, column.highest, column.values + margin)
    stated = (np.isfinite(low) | np.isfinite(high)) & (cell != ABSENT)
    scales = [*(derived.per for derived in spec.derived.values() if isinstance(derived, Ratio)), *_SCALES]
    for top, bottom in _quotients(spec, table, cell, others):
        rows = _telling(top, bottom, low, high)
        # Where the denominator is zero, tools print anything. Any other row that is left over is not explained.
        if rows.any() and not (stated & ~rows & (bottom.value != 0)).any():
            true = top.value[rows] / bottom.value[rows]
            for scale in scales:
                if ((low[rows] <= scale * true) & (scale * true <= high[rows])).all():
                    return top, bottom, (low / scale, high / scale)
    return None


def _telling(top: _Term, bottom: _Term, low: Floats, high: Floats) -> Mask:
    return (np.isfinite(low) | np.isfinite(high)) & ~np.isnan(top.value) & (bottom.value > 0)


def _quotients(spec: Spec, table: Table, cell: Ints, others: Mapping[str, Figure]) -> Iterator[tuple[_Term, _Term]]:
    nowhere = np.full(len(cell), ABSENT)

    def term(name: str, words: str, at: Ints) -> _Term:
        value = np.append(table.variables[name].value, np.nan)[at]
        if name not in spec.protected_values:
            return _Term(words, value, nowhere)
        return _Term(words, value, np.where(at == ABSENT, ABSENT, at + spec.protected_values.index(name) * table.size))

    one = _Term("", np.ones(len(cell)), nowhere)
    figures = {name: term(name, name, cell) for name in spec.published_values}
    outside = [_Term(name, column.values, nowhere) for name, column in others.items()]
    totals = {words: np.append(total, ABSENT)[cell] for words, total in _totals(table)}
    for name, own in figures.items():
        wholes = [term(name, f"its {words}", at) for words, at in totals.items()]
        yield from ((own, bottom) for bottom in (*wholes, *(figures[key] for key in figures if key != name), one))
        yield from ((whole, one) for whole in wholes)
    yield from ((own, bottom) for own in figures.values() for bottom in outside)


def _totals(table: Table) -> Iterator[tuple[str, Ints]]:
    """For each cell, those that it may be a share of."""
    numbers = np.arange(len(table.dimensions))[:, None]
    for dimension in table.dimensions:
        yield f"total along {dimension.name}", table.grid.total_along(dimension.name)
    for axis in table.axes:
        parent = np.where(axis.above == ABSENT, np.arange(table.size), axis.above)
        yield f"parent in {table.dimensions[axis.dimension].name}", parent
    for number, dimension in enumerate(table.dimensions):
        yield f"total along all but {dimension.name}", find(table.codes * (numbers == number), table.codes)
    yield "grand total", find(table.codes * 0, table.codes)
