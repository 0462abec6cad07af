"""The cells of a release and the equations between them, whatever is tabulated in them."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cellsupp_dagster.problem import Ints, Mask
from cellsupp_dagster.table import hierarchy
from cellsupp_dagster.table.cuts import Cut, PrintedTable
from cellsupp_dagster.table.equations import Axis, equation_matrix, find_axes
from cellsupp_dagster.table.hierarchy import Dimension
from cellsupp_dagster.table.keys import Codes, find


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """The cells that a reader reasons about, totals included, in hierarchy order. Not all of them are printed."""

    dimensions: tuple[Dimension, ...]
    codes: Codes
    cuts: tuple[Cut, ...]
    tables: tuple[PrintedTable, ...]
    judged: Mask  # the rules apply: the cell is printed, or is a difference between printed ones
    implied: sp.csr_matrix  # equations between linked tables: +1 for the cells of one, -1 for those of the other
    filled: bool = False  # empty cells have rows too, so a row does not say that its cell has records

    @property
    def size(self) -> int:
        return int(self.codes.shape[1])

    @cached_property
    def printed(self) -> Mask:
        """The cells that have a row in the public table."""
        return np.logical_or.reduce([table.cells(self.codes) for table in self.tables])

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        return find_axes(self.dimensions, self.codes)

    @cached_property
    def equations(self) -> sp.csr_matrix:
        """H: a row for each total and hierarchy, with -1 for the total and +1 for each part, and then `implied`."""
        return sp.vstack([equation_matrix(self.axes), self.implied], format="csr")

    def labels(self, cells: Ints | Mask | None = None) -> pd.DataFrame:
        """A Categorical of codes per dimension, for some cells or all."""
        return hierarchy.labels(self.dimensions, self.codes if cells is None else self.codes[:, cells])

    def describe(self, cell: int) -> str:
        return hierarchy.describe(self.dimensions, self.codes[:, cell])

    def locate(self, frame: pd.DataFrame) -> Ints:
        """The cell of each row of codes, or -1. A dimension that the frame lacks stands at its total."""
        return find(hierarchy.positions(self.dimensions, frame), self.codes)

    def total_along(self, name: str) -> Ints:
        """For each cell, the one with the same codes but for the total in the dimension `name`."""
        others = np.array([dimension.name != name for dimension in self.dimensions])
        return find(self.codes * others[:, None], self.codes)

    def to_frames(self) -> dict[str, pd.DataFrame]:
        plan = {
            "cuts": [[finest.tolist() for finest in cut.finest] for cut in self.cuts],
            "tables": [
                {"name": table.name, "dimensions": table.dimensions, "shown": [codes.tolist() for codes in table.shown]}
                for table in self.tables
            ],
            "filled": self.filled,
        }
        terms = self.implied.tocoo()
        return {
            "hierarchies": pd.DataFrame({"json": [hierarchy.to_json(self.dimensions)], "layout": [json.dumps(plan)]}),
            "codes": codes_to_frame(self.codes),
            "judged": pd.DataFrame({"judged": self.judged}),
            "implied": pd.DataFrame({"equation": terms.row, "cell": terms.col, "sign": terms.data}),
        }

    @classmethod
    def from_frames(cls, frames: Mapping[str, pd.DataFrame]) -> Grid:
        stored = frames["hierarchies"].iloc[0]
        dimensions, codes = hierarchy.from_json(stored["json"]), codes_from_frame(frames["codes"])
        size = codes.shape[1]
        if "layout" not in stored:  # version 1 printed every cell
            shown = [np.ones(len(dimension.codes), bool) for dimension in dimensions]
            whole = PrintedTable(None, [dimension.name for dimension in dimensions], shown)
            return cls(dimensions, codes, (), (whole,), np.ones(size, bool), sp.csr_matrix((0, size)))
        plan, terms = json.loads(stored["layout"]), frames["implied"]
        shape = terms["equation"].nunique(), size
        return cls(
            dimensions,
            codes,
            cuts=tuple(Cut([np.array(finest, np.int32) for finest in cut]) for cut in plan["cuts"]),
            tables=tuple(
                PrintedTable(table["name"], table["dimensions"], [np.array(shown) for shown in table["shown"]])
                for table in plan["tables"]
            ),
            judged=frames["judged"]["judged"].to_numpy(copy=True),
            implied=sp.csr_matrix((terms["sign"], (terms["equation"], terms["cell"])), shape=shape),
            filled=plan["filled"],
        )


def codes_to_frame(codes: Codes) -> pd.DataFrame:
    return pd.DataFrame({str(dimension): at for dimension, at in enumerate(codes)}, copy=False)


def codes_from_frame(frame: pd.DataFrame) -> Codes:
    return np.ascontiguousarray(frame.to_numpy(np.int32).T)
