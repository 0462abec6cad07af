"""The attacker's LP, solved on as few cells as it needs."""

from __future__ import annotations

import highspy
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cellsupp_dagster.audit.arithmetic import FALL, RISE, Packed
from cellsupp_dagster.errors import ProtectionError
from cellsupp_dagster.problem import Floats, Ints

WHOLE = 2500  # a connected group of up to this many cells is loaded at once
KEEP = 600  # a larger window is dropped before the next question
BATCH = 60  # at least this many wanted cells may join the window in one round
SWING = 1e4  # no cell moves more than this many times the goal, which keeps rounding errors small
SOLVER_TOLERANCE = 1e-9
OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_strategy": 4,  # primal: moving nothing is always feasible
    "primal_feasibility_tolerance": 1e-10,
}


def gather(matrix: Packed, lines: Ints) -> tuple[Ints, Ints, Floats]:
    """The length of each of `lines`, and their entries end to end."""
    first = matrix.start[lines]
    lengths = matrix.start[lines + 1] - first
    entries = np.arange(lengths.sum()) + np.repeat(first - np.cumsum(lengths) + lengths, lengths)
    return lengths, matrix.at[entries], matrix.data[entries]


class Program:
    """Moves one cell as far as Hd = 0 allows, by column generation.

    Cells outside the window stand still. The duals name those that could help, and bound the answer in the whole
    table. Each cell of the window has two columns, its fall and its rise, in units of the goal.
    """

    def __init__(self, equations: sp.csr_matrix) -> None:
        self.rows, self.columns = Packed.of(equations), Packed.of(equations.tocsc())
        size = equations.shape[1]
        graph = sp.bmat([[None, equations.T], [equations, None]], format="csr")
        self.group = connected_components(graph, directed=False)[1][:size]
        self._members = Packed.of(sp.csr_matrix((np.ones(size), (self.group, np.arange(size)))))
        self._cell_at, self._row_at = np.full(size, -1), np.full(equations.shape[0], -1)
        self._cells = self._equations = np.empty(0, np.int64)
        self._highs = highspy.Highs()
        for name, value in OPTIONS.items():
            self._highs.setOptionValue(name, value)

    def push(self, cell: int, way: int, goal: float, room: Floats, cold: bool = False) -> tuple[Ints, Floats, float]:
        """Move `cell` up to `goal`. Returns the change as cells and moves, and a bound on any move of that cell.

        A goal of 0 asks for any move and an infinite goal for an endless one; the change is then only a direction.
        """
        self._start(cell, cold)
        while True:
            upper = self._scaled(room, self._cells, goal).T.ravel()
            target = 2 * self._cell_at[cell] + way
            upper[target], upper[target ^ 1] = min(upper[target], 1.0), 0.0
            solution = self._solve(target, upper)
            parts = np.clip(solution.col_value, 0.0, upper)
            bound = np.inf
            if parts[target] >= 1 - SOLVER_TOLERANCE:
                break
            cells, gain = self._gains(cell, way, np.array(solution.row_dual))
            ways = (gain > 0).astype(np.int64)
            bound = float(np.abs(gain) @ room[ways, cells])
            wanted = (self._cell_at[cells] < 0) & (room[ways, cells] > 0)
            if goal == np.inf:
                wanted &= room[ways, cells] == np.inf
            if not wanted.any() or (0 < goal < np.inf and bound <= parts[target] * goal * (1 + SOLVER_TOLERANCE)):
                break
            cells, help_ = cells[wanted], np.minimum(room[ways, cells][wanted], goal)
            self._add(cells[np.lexsort((np.abs(cells - cell), -help_))[: BATCH + len(self._cells) // 2]])
        change = parts[RISE::2] - parts[FALL::2]
        moved = np.flatnonzero(np.abs(change) > 1e-13)
        return self._cells[moved], change[moved] * (goal if 0 < goal < np.inf else 1.0), bound

    @staticmethod
    def _scaled(room: Floats, cells: Ints, goal: float) -> Floats:
        if goal == 0:
            return np.where(room[:, cells] > 0, SWING, 0.0)
        if goal == np.inf:
            return np.where(room[:, cells] == np.inf, SWING, 0.0)
        return np.minimum(room[:, cells] / goal, SWING)

    def _start(self, cell: int, cold: bool) -> None:
        group = self.group[cell]
        members = self._members.at[self._members.start[group] : self._members.start[group + 1]]
        whole = len(members) <= WHOLE
        if cold or (self._cell_at[cell] < 0 if whole else len(self._cells) > KEEP):
            self._highs.clearModel()
            self._cell_at[self._cells], self._row_at[self._equations] = -1, -1
            self._cells = self._equations = np.empty(0, np.int64)
        if self._cell_at[cell] < 0:
            self._add(members if whole else np.array([cell]))

    def _add(self, cells: Ints) -> None:
        lengths, rows, terms = gather(self.columns, np.repeat(cells, 2))
        terms = terms * np.repeat(np.tile([-1.0, 1.0], len(cells)), lengths)
        new = np.unique(rows[self._row_at[rows] < 0])
        self._row_at[new] = len(self._equations) + np.arange(len(new))
        self._cell_at[cells] = len(self._cells) + np.arange(len(cells))
        self._cells, self._equations = np.concatenate((self._cells, cells)), np.concatenate((self._equations, new))
        zeros, none = np.zeros(len(lengths)), np.empty(0, np.int32)
        self._highs.addRows(len(new), np.zeros(len(new)), np.zeros(len(new)), 0, none, none, np.empty(0))
        starts, at = (np.cumsum(lengths) - lengths).astype(np.int32), self._row_at[rows].astype(np.int32)
        self._highs.addCols(len(zeros), zeros, zeros, zeros, len(at), starts, at, terms)

    def _solve(self, target: int, upper: Floats) -> highspy.HighsSolution:
        highs, count = self._highs, len(upper)
        highs.changeColsBounds(count, np.arange(count, dtype=np.int32), np.zeros(count), upper)
        highs.changeColCost(target, -1.0)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            highs.run()
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                raise ProtectionError(f"The audit has no verdict: HiGHS ended with {highs.getModelStatus().name}.")
        solution = highs.getSolution()
        highs.changeColCost(target, 0.0)
        return solution

    def _gains(self, cell: int, way: int, duals: Floats) -> tuple[Ints, Floats]:
        """The cells and weights g for which the move of `cell` is g.d, whatever the change d."""
        binding = np.flatnonzero(np.abs(duals) > SOLVER_TOLERANCE)
        lengths, cells, terms = gather(self.rows, self._equations[binding])
        cells, at = np.unique(np.append(cells, cell), return_inverse=True)
        gain = np.bincount(at, np.append(terms * np.repeat(duals[binding], lengths), 2 * way - 1))
        real = np.abs(gain) > 100 * SOLVER_TOLERANCE
        return cells[real], gain[real].astype(np.float64)
