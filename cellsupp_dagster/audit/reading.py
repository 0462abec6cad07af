"""Lay any tool's published table over the true one, to see what it tells a reader."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cellsupp_dagster.audit.added_columns import AddedColumns, Range, half_unit, read_added_columns
from cellsupp_dagster.audit.naming import beside, listing
from cellsupp_dagster.errors import InputError
from cellsupp_dagster.inputs.published import PublishedFile, stated_range
from cellsupp_dagster.problem import Floats, Ints, Mask, Problem
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table

_VALUE_TOLERANCE = 1e-9  # as a share of a value


@dataclass(frozen=True)
class Reading:
    problem: Problem  # with the ranges that the file's marks and added columns state
    hidden: Mask  # by cell of the problem. Another tool may hide one figure of a cell and show another.
    notes: list[str]  # what had to be assumed
    added: AddedColumns


def read_pattern(file: PublishedFile, spec: Spec, table: Table, problem: Problem) -> Reading:
    """A cell is hidden unless some row shows it. A file that shows anything but this table's values is refused."""
    codes = pd.DataFrame({d.name: file.codes.get(d.name, d.total) for d in table.dimensions}, index=file.codes.index)
    cell = table.locate(codes)
    if not (cell >= 0).any():
        raise InputError(f"{file.name} has no row whose codes are those of a cell of {spec.name}.")
    rounded = sum(_check_values(file, name, codes, cell, spec, table).sum() for name in file.figures)

    listed = np.isin(np.arange(table.size), cell)
    shown = np.concatenate([_shown(file, name, cell, listed, table) for name in spec.protected_values])
    blank = np.any([np.isnan(file.figures[name].values) for name in spec.protected_values if name in file.figures], 0)
    printed = np.resize(table.printed, len(shown))
    forced = problem.forced.copy()
    forced[: len(shown)] &= printed | ~shown  # nothing forbids printing a total that the spec leaves out
    hidden = np.r_[~shown, np.ones(problem.size - len(shown), bool)] & (problem.movable | forced)
    known = ~problem.with_ties(problem.movable | problem.forced)[: table.size]

    added = read_added_columns(file, spec, table, cell, hidden)
    ranges = [*_marked_ranges(file, spec, table, cell), *added.ranges]
    counts = {
        "non-zero cells have no row, and count as suppressed": (~listed & table.printed & (table.value != 0)).sum(),
        "suppressed cells are zero, must be published or are public already, and count as known": (
            ~shown[: table.size] & table.printed & known
        ).sum(),
        "suppressed rows are no non-empty cell of the table, and count as known": (blank & (cell < 0)).sum(),
        "values differ from the true ones by rounding, and count as exact": rounded,
    }
    notes = [f"{count:,} {note}." for note, count in counts.items() if count]
    notes += [
        f"There is no {name}, so it counts as hidden." for name in spec.protected_values if name not in file.figures
    ]
    return Reading(_within(replace(problem, forced=forced, tied_to=None), ranges), hidden, notes + added.notes, added)


def _shown(file: PublishedFile, name: str, cell: Ints, listed: Mask, table: Table) -> Mask:
    shown = np.zeros(table.size, bool)
    if name in file.figures:
        blank = np.isnan(file.figures[name].values)
        shown[cell[(cell >= 0) & ~blank]] = True
        if blank.any():  # this file marks what it hides, so a row that it leaves out reads as empty
            shown |= ~listed & table.printed & (table.variables[name].value == 0)
    return shown


def _marked_ranges(file: PublishedFile, spec: Spec, table: Table, cell: Ints) -> list[Range]:
    ranges, rows = [], cell >= 0
    for number, name in enumerate(spec.protected_values):
        if name in file.figures:
            lowest, highest = (limit[rows] for limit in stated_range(file, spec, name))
            if (table.variables[name].value[cell[rows]] < lowest).any():  # a plain mark stands for small counts too
                lowest = file.figures[name].lowest[rows]
            ranges.append(Range(number * table.size + cell[rows], lowest, highest))
    return ranges


def _within(problem: Problem, ranges: list[Range]) -> Problem:
    below, above = problem.room_below.copy(), problem.room_above.copy()
    for cells, lowest, highest in ranges:
        value, whole = problem.value[cells], problem.units[cells] > 0
        for room, distance in ((below, value - lowest), (above, highest - value)):
            distance = np.where(whole, np.floor(distance + _VALUE_TOLERANCE), distance)
            np.minimum.at(room, cells, np.maximum(distance, 0.0))
    return replace(problem, room_below=below, room_above=above)


def _check_values(file: PublishedFile, name: str, codes: pd.DataFrame, cell: Ints, spec: Spec, table: Table) -> Mask:
    """The rows that differ from the truth by rounding. One that differs by more is refused."""
    value, placed = file.figures[name].values, cell >= 0
    true = np.where(placed, table.variables[name].value[cell], 0.0)
    error = np.abs(value - true) - _VALUE_TOLERANCE * np.abs(true)
    wrong = error > np.where(placed, spec.input.tolerance + half_unit(value), 0.0)
    if wrong.any():
        raise _not_this_table(file.name, codes[wrong], value[wrong], np.where(placed, true, np.nan)[wrong])
    return error > 0


def _not_this_table(name: str, codes: pd.DataFrame, shown: Floats, true: Floats) -> InputError:
    lines = (
        f"row {row}: ({', '.join(f'{dimension}={code}' for dimension, code in cell.items())}) "
        + ("is empty or unknown, yet has a value" if np.isnan(value) else "has another value in the input")
        for (row, cell), value in zip(codes.iterrows(), true, strict=True)
    )
    details = beside(dict(codes), {"row": codes.index, "published_value": shown, "true_value": true})
    return InputError(
        f"{name} is not a release of the spec's table, so no verdict on it would hold:\n{listing(lines, len(codes))}\n"
        "Check that the spec names the same input, codes, totals and tables.",
        details={"mismatches.csv": pd.DataFrame(details)},
    )
