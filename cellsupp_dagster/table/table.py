"""The validated table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.table import additivity, hierarchy
from cellsupp_dagster.table.contributions import Contributions, Summary
from cellsupp_dagster.table.equations import Axis, equation_matrix, find_axes
from cellsupp_dagster.table.hierarchy import Dimension
from cellsupp_dagster.table.keys import Codes, find


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """The non-empty cells of a release, totals included. Every array is indexed by cell, in hierarchy order."""

    dimensions: tuple[Dimension, ...]
    codes: Codes
    value: Floats
    summary: Summary
    sole: Ints  # the number of the cell's only contributor, or NOBODY
    extras: Mapping[str, Floats]  # as the spec asks: "cost", "floor", "ceiling", and "level COLUMN" for `given`
    contributions: Contributions | None = None  # kept for `insiders: full` only
    adjusted: pd.DataFrame = field(default_factory=pd.DataFrame)  # the input's totals that did not add up

    def __repr__(self) -> str:
        return f"Table({self.size} cells by {', '.join(dim.name for dim in self.dimensions)})"

    @property
    def size(self) -> int:
        return len(self.value)

    @property
    def contributors(self) -> Floats | None:
        return self.summary.contributors

    @property
    def cells(self) -> pd.DataFrame:
        """The cells' codes, `#value`, and `#contributors` where known."""
        return pd.concat([self.labels(), _frame({"#value": self.value, "#contributors": self.contributors})], axis=1)

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        return find_axes(self.dimensions, self.codes)

    @cached_property
    def equations(self) -> sp.csr_matrix:
        """H: a row for each total and hierarchy, with -1 for the total and +1 for each non-empty part."""
        return equation_matrix(self.axes)

    def labels(self, cells: Ints | Mask | None = None) -> pd.DataFrame:
        """A Categorical of codes per dimension, for some cells or all."""
        return hierarchy.labels(self.dimensions, self.codes if cells is None else self.codes[:, cells])

    def describe(self, cell: int) -> str:
        return hierarchy.describe(self.dimensions, self.codes[:, cell])

    def locate(self, frame: pd.DataFrame) -> Ints:
        """The cell of each row of codes, or -1. A dimension that the frame lacks stands at its total."""
        return find(hierarchy.positions(self.dimensions, frame), self.codes)

    def additivity(self) -> additivity.Additivity:
        """Check Hy = 0, up to float noise."""
        equations = additivity.balances(self.axes, self.value)
        found = additivity.mismatches(equations)
        message = additivity.complaint(self.dimensions, self.codes, found) if len(found) else "Every total adds up."
        return additivity.Additivity(found.empty, len(equations), len(found), message)

    def to_frames(self) -> dict[str, pd.DataFrame]:
        summary = self.summary
        numbers = {
            "value": self.value,
            "sole": self.sole,
            "magnitude": summary.magnitude,
            "contributors": summary.contributors,
            "unwaived": summary.unwaived,
            **{f"largest {place}": column for place, column in enumerate(summary.largest.T)},
            **{f"extra {name}": column for name, column in self.extras.items()},
        }
        frames = {
            "hierarchies": pd.DataFrame({"json": [hierarchy.to_json(self.dimensions)]}),
            "codes": self._codes_frame(self.codes),
            "numbers": _frame(numbers),
        }
        if len(self.adjusted):
            frames["adjusted"] = self.adjusted
        if (entries := self.contributions) is not None:
            frames["finest"] = self._codes_frame(entries.finest)
            frames["contributions"] = _frame({name: getattr(entries, name) for name in _ENTRY_COLUMNS})
            if entries.rest is not None:
                frames["rest"] = _frame({"rest": entries.rest})
        return frames

    @classmethod
    def from_frames(cls, frames: Mapping[str, pd.DataFrame]) -> Table:
        numbers = {str(name): column.to_numpy(copy=True) for name, column in frames["numbers"].items()}
        largest = frames["numbers"].filter(regex="^largest ").to_numpy(np.float64)
        contributions = None
        if "contributions" in frames:
            contributions = Contributions(
                _codes(frames["finest"]),
                **{str(name): column.to_numpy(copy=True) for name, column in frames["contributions"].items()},
                rest=frames["rest"]["rest"].to_numpy() if "rest" in frames else None,
            )
        return cls(
            dimensions=hierarchy.from_json(frames["hierarchies"]["json"].iloc[0]),
            codes=_codes(frames["codes"]),
            value=numbers["value"],
            summary=Summary(numbers["magnitude"], numbers.get("contributors"), largest, numbers.get("unwaived")),
            sole=numbers["sole"],
            extras={name.removeprefix("extra "): x for name, x in numbers.items() if name.startswith("extra ")},
            contributions=contributions,
            adjusted=frames.get("adjusted", pd.DataFrame()),
        )

    def _codes_frame(self, codes: Codes) -> pd.DataFrame:
        return _frame({dim.name: at for dim, at in zip(self.dimensions, codes, strict=True)})


_ENTRY_COLUMNS = ("cell", "who", "amount", "weight", "waived")


def _frame(columns: Mapping[str, np.ndarray | None]) -> pd.DataFrame:
    return pd.DataFrame({name: column for name, column in columns.items() if column is not None}, copy=False)


def _codes(frame: pd.DataFrame) -> Codes:
    return np.ascontiguousarray(frame.to_numpy(np.int32).T)
