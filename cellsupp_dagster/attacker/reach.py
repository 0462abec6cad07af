"""How much of each protection level can be had at all, by linear programming with every cell suppressed."""

from __future__ import annotations

import highspy
import numpy as np

from cellsupp_dagster.errors import ProtectionError
from cellsupp_dagster.problem import Floats, Ints, Problem

_LEVEL_TOLERANCE = 1e-6  # the share of a level that an LP may miss, and that is taken off a level which it cuts


def reachable(problem: Problem) -> tuple[Floats, Floats]:
    """The lower and the upper levels, each cut down to the cell's furthest move."""
    if not (problem.lower.any() or problem.upper.any()):
        return problem.lower, problem.upper
    mover = _Mover(problem)
    return mover.furthest(problem.lower, -1), mover.furthest(problem.upper, 1)


class _Mover:
    """One LP over the changes d with Hd = 0. It moves many cells at once, and halves a group that falls short."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.highs = problem, highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        columns, none = problem.equations.tocsc(), np.empty(0, np.int32)
        zeros = np.zeros(columns.shape[0])
        self.highs.addRows(len(zeros), zeros, zeros, 0, none, none, np.empty(0))
        entries = columns.nnz, columns.indptr[:-1].astype(np.int32), columns.indices.astype(np.int32), columns.data
        self.highs.addCols(problem.size, np.zeros(problem.size), -problem.room_below, problem.room_above, *entries)

    def furthest(self, level: Floats, sign: int) -> Floats:
        found, groups = level.copy(), [np.flatnonzero(level > 0)]
        while groups:
            cells = groups.pop()
            if not len(cells):
                continue
            move = self._push(cells, level[cells], sign)
            short = cells[move < level[cells] * (1 - _LEVEL_TOLERANCE)]
            if len(cells) == 1 and len(short):
                whole, noise = self.problem.units[cells] > 0, _LEVEL_TOLERANCE * level[cells]
                found[cells] = np.where(whole, np.floor(move + noise), np.maximum(move - noise, 0.0))
            else:
                groups += [short] if len(short) < len(cells) else [short[::2], short[1::2]]
        return found

    def _push(self, cells: Ints, level: Floats, sign: int) -> Floats:
        """Move each cell one way, by at most its level, and as far as can be in all."""
        highs, problem, at, zeros = self.highs, self.problem, cells.astype(np.int32), np.zeros(len(cells))
        goal = np.minimum(level, (problem.room_above if sign > 0 else problem.room_below)[cells])
        highs.changeColsBounds(len(at), at, *((zeros, goal) if sign > 0 else (-goal, zeros)))
        highs.changeColsCost(len(at), at, np.full(len(at), -float(sign)))
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise ProtectionError(f"The levels cannot be settled: HiGHS ended with {highs.getModelStatus().name}.")
        move = sign * np.array(highs.getSolution().col_value)[cells]
        highs.changeColsBounds(len(at), at, -problem.room_below[cells], problem.room_above[cells])
        highs.changeColsCost(len(at), at, zeros)
        return np.maximum(move, 0.0)
