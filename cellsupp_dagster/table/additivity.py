"""Whether totals are the sums of their parts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cellsupp_dagster.inputs.schemas import first_failure
from cellsupp_dagster.inputs.sums import FLOAT_NOISE
from cellsupp_dagster.problem import Floats, Ints
from cellsupp_dagster.table.equations import Axis
from cellsupp_dagster.table.grid import Grid
from cellsupp_dagster.table.hierarchy import Dimension, describe, labels
from cellsupp_dagster.table.keys import Codes
from cellsupp_dagster.table.schemas import equations_schema


@dataclass(frozen=True)
class Additivity:
    """The outcome of checking Hy = 0. The message holds no value."""

    passed: bool
    equations: int
    mismatches: int
    message: str


def check(grid: Grid, values: Sequence[Floats]) -> Additivity:
    """Check Hy = 0 for each of some variables."""
    for value in values:
        found = mismatches(pd.concat([balances(grid.axes, value), _between_tables(grid, value)], ignore_index=True))
        if len(found):
            return Additivity(False, grid.equations.shape[0], len(found), complaint(grid.dimensions, grid.codes, found))
    return Additivity(True, grid.equations.shape[0], 0, "Every total adds up.")


def _between_tables(grid: Grid, value: Floats) -> pd.DataFrame:
    """The balances of the implied equations. Each is named by its first cell, and that cell's first dimension."""
    cell = grid.implied.indices[grid.implied.indptr[:-1]]
    parts, total = grid.implied.maximum(0) @ value, (-grid.implied).maximum(0) @ value
    noise = FLOAT_NOISE * (abs(grid.implied) @ np.abs(value))
    return balance(cell, (grid.codes[:, cell] > 0).argmax(axis=0), total, parts, noise)


def balances(axes: Sequence[Axis], value: Floats) -> pd.DataFrame:
    """A row per equation: its total's position and value, its dimension, the sum of its parts, and float noise."""
    frames = []
    for axis in axes:
        cell = np.flatnonzero(axis.is_total)
        parts, size = axis.sum_of_parts(value)[cell], axis.sum_of_parts(np.abs(value))[cell]
        frames.append(balance(cell, np.full(len(cell), axis.dimension), value[cell], parts, FLOAT_NOISE * size))
    return pd.concat(frames, ignore_index=True)


def balance(cell: Ints, dimension: Ints, total: Floats, parts: Floats, noise: Floats) -> pd.DataFrame:
    return pd.DataFrame({"cell": cell, "along": dimension, "total": total, "sum_of_parts": parts, "noise": noise})


def mismatches(equations: pd.DataFrame, tolerance: float = 0.0) -> pd.DataFrame:
    """The equations that fail the additivity schema, in the order of their totals."""
    failure = first_failure(equations_schema(tolerance), equations)
    return equations.iloc[failure.rows if failure else []].sort_values(["cell", "along"], kind="stable")


def complaint(dimensions: Sequence[Dimension], codes: Codes, found: pd.DataFrame) -> str:
    """The first mismatch, in words."""
    cell, along = found["cell"].iloc[0], found["along"].iloc[0]
    return f"{describe(dimensions, codes[:, cell])} is not the sum of its parts along {dimensions[along].name}."


def listing(dimensions: Sequence[Dimension], codes: Codes, found: pd.DataFrame) -> pd.DataFrame:
    """Mismatches as the confidential file lists them."""
    frame = labels(dimensions, codes[:, found["cell"].to_numpy()]).astype(str)
    facts = {
        "along": pd.array(np.array([dim.name for dim in dimensions], object)[found["along"].to_numpy()], dtype=str),
        "total": found["total"].to_numpy(),
        "sum_of_parts": found["sum_of_parts"].to_numpy(),
        "difference": (found["total"] - found["sum_of_parts"]).to_numpy(),
    }
    for name, column in facts.items():
        while name in frame:
            name += "_"
        frame[name] = column
    return frame
