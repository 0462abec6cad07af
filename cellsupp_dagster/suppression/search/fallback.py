"""Heuristic 2's LP over the whole model, for the rare one that the kernel cannot finish."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.errors import ProtectionError
from cellsupp_dagster.problem import NOBODY, Mask
from cellsupp_dagster.suppression import solver as solvers
from cellsupp_dagster.suppression.kernels.model import EITHER
from cellsupp_dagster.suppression.kernels.state import ENOUGH, State


def cheapest_witness(state: State, usable: Mask, solver: str, deadline: float | None) -> sp.csr_matrix | None:
    """The witness that the kernel failed to find, as a row that moves only `usable` cells, or None.

    None means that there is no such witness, unless the deadline has passed.
    """
    model, insider, level = state.model, state.lp.insider, state.lp.level
    cell, sign = model.cell[state.failed], model.sign[state.failed]
    step = level if state.whole else 1.0  # the primary's move: in units for the MIP, else in levels
    below = model.below.copy()
    if insider != NOBODY:
        shares = slice(model.insider_start[insider], model.insider_start[insider + 1])
        np.minimum.at(below, model.insider_cell[shares], model.insider_room[shares])
        usable = usable & (model.owner != insider)
    cells = np.flatnonzero(usable)
    equations = model.equations[:, cells]
    equations = equations[equations.getnnz(axis=1) > 0]
    room = np.stack([model.above[cells], below[cells]]) / (level / step)
    room = np.floor(room) if state.whole else room
    room[room > 1e12] = np.inf
    primary = np.searchsorted(cells, cell)

    lp = solvers.PulpModel(solver)
    rise, fall = (lp.variables(len(cells), integer=state.whole) for _ in range(2))
    lp.require(up == down for up, down in zip(lp.product(equations, rise), lp.product(equations, fall), strict=True))
    price = np.where(state.hidden[cells], 0.0, model.price[cells]) / model.own_cost[cell] + 1e-3
    lp.cost[:] = np.tile(np.minimum(price, 1e6), 2)
    for way, towards in enumerate((1, -1)):
        if sign not in (towards, EITHER) or room[way, primary] < ENOUGH * step:
            continue
        lower, upper = np.zeros_like(room), room.copy()
        upper[:, primary] = 0.0
        lower[way, primary] = upper[way, primary] = step
        lp.lower[:], lp.upper[:] = lower.ravel(), upper.ravel()
        found = lp.solve(deadline)
        if found.x is not None:
            change = np.zeros(len(usable))
            change[cells] = found.x[rise.columns] - found.x[fall.columns]
            change = np.rint(change) if state.whole else change
            return sp.csr_matrix(np.where(abs(change) > 1e-11, change, 0.0))
        if found.status != solvers.Status.INFEASIBLE and not solvers.expired(deadline):
            raise ProtectionError(f"{solver} failed on one of the LPs. Try another suppression.solver.")
    return None
