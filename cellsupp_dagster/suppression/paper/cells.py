"""The paper's system Hy = 0, and the set C of secondaries as a method builds it up."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.problem import Floats, Mask, Problem

log = logging.getLogger(__name__)

LEAST_MOVE = 1e-9  # a smaller part of the level is no move


class Requirement(NamedTuple):
    cell: int
    sign: int  # +1 for the upper level, -1 for the lower
    level: float


class MovableCells:
    """The cells that can move, numbered afresh. Zeros and other known cells are fixed by leaving them out.

    A witness is a dense change to these cells, in units of the level that it was sought for.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.cells = cells = np.flatnonzero(problem.movable)
        equations = sp.csr_matrix(problem.equations[:, cells])
        equations.eliminate_zeros()
        self.equations = equations[equations.getnnz(axis=1) > 0]
        self.room = {-1: problem.room_below[cells], 1: problem.room_above[cells]}
        self.cost = np.bincount(problem.ties, problem.cost, problem.size)[problem.ties[cells]].astype(np.float64)
        self.hidden = problem.with_ties(problem.forced)[cells]  # P and C
        self._level = {-1: problem.lower[cells], 1: problem.upper[cells]}
        self._reach = {-1: np.zeros(len(cells)), 1: np.zeros(len(cells))}
        self._totals = np.bincount(self.equations.indices[self.equations.data < 0], minlength=len(cells))

    @property
    def size(self) -> int:
        return len(self.cells)

    @property
    def pattern(self) -> Mask:
        hidden = self.problem.forced.copy()
        hidden[self.cells[self.hidden]] = True
        return self.problem.with_ties(hidden)

    def primaries(self) -> list[list[Requirement]]:
        """Each primary's requirements, upper then lower. The largest level comes first."""
        largest = np.maximum(*self._level.values())
        order = np.argsort(-largest, kind="stable")[: np.count_nonzero(largest)].tolist()
        return [
            [Requirement(cell, sign, float(self._level[sign][cell])) for sign in (1, -1) if self._level[sign][cell] > 0]
            for cell in order
        ]

    def in_turn(self) -> Iterator[list[Requirement]]:
        """`primaries`, with progress in the log."""
        primaries, reported = self.primaries(), time.monotonic()
        for done, requirements in enumerate(primaries):
            if time.monotonic() > reported + 10:
                log.info("protected %d of %d primaries", done, len(primaries))
                reported = time.monotonic()
            yield requirements

    def prices(self, surcharge: float) -> Floats:
        """The paper's c. Totals pay a small surcharge so that ties go to inner cells, and no new cell is quite free."""
        least = self.cost[self.cost > 0].min() if self.cost.any() else 1.0
        return np.where(self.hidden, 0.0, np.maximum(self.cost, surcharge * least) * (1 + surcharge * self._totals))

    def serves(self, requirement: Requirement) -> bool:
        """Whether an earlier witness meets the requirement, so that its own model would add nothing."""
        return bool(self._reach[requirement.sign][requirement.cell] >= requirement.level * (1 - LEAST_MOVE))

    def add(self, witness: Floats) -> None:
        """Hide the cells that the witness moves, and note how far its multiples take them."""
        moved = np.flatnonzero(witness)
        self.hidden[moved] = True
        size = np.abs(witness[moved])
        credible = size * (size > 1e7 * np.abs(self.equations @ witness).sum())
        for rises in (witness[moved] > 0, witness[moved] < 0):
            scale = min((np.where(rises, self.room[1][moved], self.room[-1][moved]) / size).min(), 1e200)
            for sign, going in ((1, rises), (-1, ~rises)):
                self._reach[sign][moved] = np.maximum(self._reach[sign][moved], scale * credible * going)
