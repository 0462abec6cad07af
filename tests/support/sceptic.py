"""A reader who holds a public file and the classifications, and shares no code with the product.

The unknowns are the atoms. Every question is a linear program, in whole numbers for a count.
"""

from __future__ import annotations

import copy

import numpy as np
import pandas as pd
from scipy.optimize import milp

from tests.support.publications import Cell

SLACK = 1e-6


class Sceptic:
    """Reads one column. A missing row is an empty cell, and a suppressed one is at least `floor`."""

    def __init__(
        self, printed: dict[Cell, np.ndarray], public: pd.DataFrame, names: list[str], column: str, floor: int | None
    ) -> None:
        """`floor` is None for an amount."""
        self.rows = dict(zip(public[names].itertuples(index=False, name=None), public.to_dict("records"), strict=True))
        assert set(self.rows) <= set(printed), "the file has only the rows that the spec asks for"
        self.cells, self.whole = list(printed), floor is not None
        self.members = np.array(list(printed.values()), float)
        self.floor = floor or 0
        shown = np.array([self.rows[cell][column] if cell in self.rows else 0 for cell in printed], float)
        self.least, self.most = np.nan_to_num(shown, nan=self.floor), np.nan_to_num(shown, nan=np.inf)
        self._tables: list[np.ndarray] = []  # found so far: they answer most later questions

    def knowing(self, members: list[np.ndarray], least: list[float], most: list[float]) -> Sceptic:
        """The same reader, who also knows that these sets of atoms lie within these bounds."""
        other = copy.copy(self)
        other.members = np.vstack([self.members, *members])
        other.least, other.most = np.r_[self.least, least], np.r_[self.most, most]
        other._tables = [table for table in self._tables if other._fits(table)]
        return other

    def blindfolded(self) -> Sceptic:
        """The reader of a file with the same rows, all suppressed."""
        other, has_row = copy.copy(self), np.array([cell in self.rows for cell in self.cells])
        other.least = np.r_[has_row * self.floor, self.least[len(has_row) :]]
        other.most, other._tables = np.r_[np.where(has_row, np.inf, 0), self.most[len(has_row) :]], []
        return other

    def _fits(self, table: np.ndarray) -> bool:
        sums = self.members @ table
        return bool(((self.least - SLACK <= sums) & (sums <= self.most + SLACK)).all())

    def allows(self, members: np.ndarray, least: float = 0.0, most: float = np.inf) -> bool:
        """Whether some table that fits the file has these atoms sum to between `least` and `most`."""
        least, most = least - SLACK * abs(least), most + SLACK * abs(most)
        if any(least <= members @ table <= most for table in self._tables):
            return True
        limits = np.vstack([self.members, members]), np.r_[self.least, least], np.r_[self.most, most]
        found = milp(np.zeros(len(members)), constraints=limits, integrality=int(self.whole))
        assert found.status in (0, 2), found.message
        if found.status == 0:
            self._tables.append(found.x.round() if self.whole else found.x)
        return found.status == 0

    def computes(self, members: np.ndarray, count: int) -> bool:
        return not (self.allows(members, least=count + 1) or self.allows(members, most=count - 1))
