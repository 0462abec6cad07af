"""Lay any tool's published table over the true one, to see which cells it hides."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats import read_published
from cellsupp_dagster.outputs.checks import listing
from cellsupp_dagster.outputs.files import beside
from cellsupp_dagster.problem import Floats, Mask, Problem
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table


@dataclass(frozen=True)
class Reading:
    hidden: Mask  # by cell of the problem
    notes: list[str]  # what had to be assumed


def read_pattern(file: str, spec: Spec, table: Table, problem: Problem) -> Reading:
    """A cell is hidden unless some row shows it. A file that shows anything but this table's values is refused."""
    rows, name = read_published(file, spec), Path(file).name
    codes = pd.DataFrame({d.name: rows.get(d.name, d.total) for d in table.dimensions}, index=rows.index)
    cell, value = table.locate(codes), rows[spec.value_name].to_numpy()
    blank, placed = np.isnan(value), cell >= 0
    if not placed.any():
        raise InputError(f"{name} has no row whose codes are those of a cell of {spec.name}.")

    true = np.where(placed, table.value[cell], 0.0)
    allowed = np.where(placed, spec.input.tolerance + _rounding(value[~blank]), 0.0) + 1e-9 * np.abs(true)
    wrong = np.abs(value - true) > allowed
    if wrong.any():
        raise _not_this_table(name, codes[wrong], value[wrong], np.where(placed, true, np.nan)[wrong])

    shown, listed = np.zeros((2, table.size), bool)
    shown[cell[placed & ~blank]] = listed[cell[placed]] = True
    if blank.any():  # this file marks what it hides, so a row that it leaves out reads as empty
        shown |= ~listed & (table.value == 0)
    known = ~(problem.movable | problem.forced)[: table.size]
    counts = {
        "non-zero cells have no row, and count as suppressed": ~listed & (table.value != 0),
        "suppressed cells are zero, must be published or are public already, and count as known": ~shown & known,
        "suppressed rows are no non-empty cell of the table, and count as known": blank & ~placed,
        "values differ from the true ones by rounding, and count as exact": np.abs(value - true) > 1e-9 * np.abs(true),
    }
    hidden = np.r_[~shown & ~known, np.ones(problem.size - table.size, bool)]
    return Reading(hidden, [f"{mask.sum():,} {note}." for note, mask in counts.items() if mask.any()])


def _rounding(values: Floats) -> float:
    """Half a unit of the last decimal place that the file uses."""
    return next((0.5 * 10.0**-places for places in range(10) if (np.round(values, places) == values).all()), 0.0)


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
