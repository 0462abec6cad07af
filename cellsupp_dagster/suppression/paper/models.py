"""The paper's two formulations. Each copy of the table is in units of its own level, so no tolerance sees a value."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.problem import Floats, Mask
from cellsupp_dagster.suppression.paper.cells import LEAST_MOVE, MovableCells, Requirement
from cellsupp_dagster.suppression.paper.memory import refuse_if_too_large
from cellsupp_dagster.suppression.solver import PulpModel, Solution, cost_unit, expired

# The paper's T: no cell moves more than T levels. Any T >= 1 is exact for a two-way table with at most one hierarchy.
# Other tables may need a few, and a published cell could move by T times the integrality tolerance.
T = 100.0
LONG = 30


class MovementModel:
    """The LP of sections 4 to 6, with a rise y and a fall z for each of `copies` requirements.

    min sum of c(y + z)   s.t.   H(y - z) = 0,   0 <= y,   0 <= z <= a,   the primary moves by its level
    """

    def __init__(self, movable: MovableCells, solver: str, copies: int, deadline: float | None = None) -> None:
        refuse_if_too_large(movable, copies)
        self._movable, self._model = movable, PulpModel(solver)
        self._unit = cost_unit(movable.cost)
        self._copies: list[dict[int, slice]] = []
        while len(self._copies) < copies and not expired(deadline):
            y, z = self._model.variables(movable.size), self._model.variables(movable.size)
            hy, hz = (self._model.product(movable.equations, moves) for moves in (y, z))
            self._model.require(rise - fall == 0 for rise, fall in zip(hy, hz, strict=True))
            self._copies.append({1: y.columns, -1: z.columns})

    def cheapest(self, requirements: Sequence[Requirement], deadline: float | None) -> list[Floats] | None:
        """A witness for each requirement at the current prices, or None if any has none, or time is up.

        The copies share no variable, so the unit of each changes nothing about the optimum.
        """
        model, movable = self._model, self._movable
        model.cost[:] = np.tile(movable.prices(surcharge=1e-4) / self._unit, 2 * len(self._copies))
        model.lower[:] = model.upper[:] = 0.0
        for (cell, sign, level), copy in zip(requirements, self._copies, strict=False):
            for way, columns in copy.items():
                model.upper[columns] = np.where(movable.room[way] < 1e9 * level, movable.room[way] / level, np.inf)
            if movable.room[sign][cell] < level * (1 - LEAST_MOVE):
                return None
            model.lower[copy[sign]][cell] = model.upper[copy[sign]][cell] = 1.0
            model.upper[copy[-sign]][cell] = 0.0
        x = model.solve(deadline).x
        if x is None:
            return None
        changes = (x[copy[1]] - x[copy[-1]] for copy in self._copies[: len(requirements)])
        return [np.where(np.abs(change) > LEAST_MOVE, change, 0.0) for change in changes]


def cheapest_cover(
    movable: MovableCells, requirements: Sequence[Requirement], start: Mask, solver: str, deadline: float | None
) -> tuple[Mask, Solution]:
    """The MIP of sections 2 and 3, with a change d = y - a for each requirement.

        min cx   s.t.   Hd = 0,   -min(a, T) x <= d <= T x,   the primary moves by its level,   x = 1 on P and C

    `start` meets the requirements. Returns the best pattern known, and the status and bound in units of cost.
    """
    refuse_if_too_large(movable, len(requirements))
    prices = movable.prices(surcharge=1e-8)
    budget = prices[start].sum()
    usable = prices <= budget  # a cell that costs more than all of `start` is in no optimum
    optional = np.flatnonzero(usable & ~movable.hidden).tolist()

    model = PulpModel(solver)
    x = model.variables(movable.size, movable.hidden, usable, integer=True)
    model.cost[x.columns] = usable * prices * 1e6 / budget
    model.require(company >= 0 for company in model.product(_company(movable, optional), x))
    for requirement in requirements:
        cell, sign, level = requirement
        fall, rise = (usable * np.minimum(movable.room[way] / level, T) for way in (-1, 1))
        d = model.variables(movable.size, -fall, rise)
        model.lower[d.columns][cell] = model.upper[d.columns][cell] = sign
        model.require(hd == 0 for hd in model.product(movable.equations, d))
        model.require(d[i] <= float(rise[i]) * x[i] for i in optional)
        model.require(d[i] >= -float(fall[i]) * x[i] for i in optional)
        model.require(cover >= 1 - LEAST_MOVE for cover in model.product(_partners(movable, requirement), x))

    found = model.solve(deadline, start.astype(float))
    chosen = start if found.x is None else found.x[x.columns] > 0.5
    best = chosen if prices[chosen].sum() < budget else start
    if 0 < prices[best].sum() < budget / 1e4 and not expired(deadline):
        # The costs that matter were too small to tell apart.
        return cheapest_cover(movable, requirements, best, solver, deadline)
    return best, Solution(found.status, bound=max(found.bound, 0.0) * budget / 1e6 * (1 - 1e-7))


def _company(movable: MovableCells, optional: list[int]) -> sp.csr_matrix:
    """For each optional cell and each of its equations, the other cells less that one.

    A secondary that is alone in an equation cannot move, so no optimum has one.
    """
    members = sp.csr_matrix(movable.equations != 0, dtype=float)
    pairs = members[:, optional].tocoo()
    short = members.getnnz(axis=1)[pairs.row] <= LONG  # the rows grow with the square of an equation's length
    cells, count = np.array(optional, int)[pairs.col[short]], short.sum()
    own = sp.csr_matrix((np.ones(count), (np.arange(count), cells)), shape=(count, movable.size))
    return members[pairs.row[short]] - 2 * own


def _partners(movable: MovableCells, requirement: Requirement) -> sp.csr_matrix:
    """For each equation of the primary, the share of its move that each other cell could make up for.

    The hidden ones must make up for all of it. The MIP implies this, but its relaxation does not.
    """
    cell, sign, level = requirement
    own = movable.equations[:, cell].tocoo()
    rows = sp.csr_matrix(sp.diags(sign / own.data) @ movable.equations[own.row])
    room = np.where(rows.data > 0, movable.room[-1][rows.indices], movable.room[1][rows.indices])
    rows.data = np.minimum(np.abs(rows.data) * room / level, 1.0) * (rows.indices != cell)
    rows.eliminate_zeros()
    return rows
