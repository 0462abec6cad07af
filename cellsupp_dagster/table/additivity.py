"""Whether totals are the sums of their parts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cellsupp_dagster.problem import Floats, Ints
from cellsupp_dagster.table.equations import Axis
from cellsupp_dagster.table.hierarchy import Dimension, describe, labels
from cellsupp_dagster.table.keys import Codes
from cellsupp_dagster.table.schemas import Demand, first_unmet
from cellsupp_dagster.table.sums import FLOAT_NOISE


@dataclass(frozen=True)
class Additivity:
    """The outcome of checking Hy = 0. The message holds no value."""

    passed: bool
    equations: int
    mismatches: int
    message: str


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
    excess = (equations["total"] - equations["sum_of_parts"]).abs() - equations["noise"]
    additive = Demand("excess", lambda found: ~(found.to_numpy() <= tolerance), "")
    if first_unmet(excess.to_frame("excess"), [additive]) is None:
        return equations.iloc[:0]
    return equations[additive.fails(excess)].sort_values(["cell", "along"], kind="stable")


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
