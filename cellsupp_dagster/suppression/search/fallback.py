"""Heuristic 2's LP over the whole model, for the rare one that the kernel cannot finish."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.errors import ProtectionError
from cellsupp_dagster.problem import NOBODY, Mask
from cellsupp_dagster.suppression import solver as solvers
from cellsupp_dagster.suppression.kernels.model import EITHER, Model
from cellsupp_dagster.suppression.kernels.state import ENOUGH


def cheapest_witness(
    model: Model, requirement: int, insider: int, level: float, usable: Mask, free: Mask, solver: str
) -> sp.csr_matrix | None:
    """One row that moves only `usable` cells, or None where there is no witness against this attacker."""
    cell, sign = model.cell[requirement], model.sign[requirement]
    below = model.below.copy()
    if insider != NOBODY:
        shares = slice(model.insider_start[insider], model.insider_start[insider + 1])
        np.minimum.at(below, model.insider_cell[shares], model.insider_room[shares])
        usable = usable & (model.owner != insider)
    cells = np.flatnonzero(usable)
    equations = model.equations[:, cells]
    equations = equations[equations.getnnz(axis=1) > 0]
    room = np.stack([model.above[cells], below[cells]]) / level
    room[room > 1e12] = np.inf
    primary = np.searchsorted(cells, cell)

    lp = solvers.PulpModel(solver)
    rise, fall = lp.variables(len(cells)), lp.variables(len(cells))
    lp.require(up == down for up, down in zip(lp.product(equations, rise), lp.product(equations, fall), strict=True))
    price = np.where(free[cells], 0.0, model.price[cells]) / model.own_cost[cell] + 1e-3
    lp.cost[:] = np.tile(np.minimum(price, 1e6), 2)
    for way, towards in enumerate((1, -1)):
        if sign not in (towards, EITHER) or room[way, primary] < ENOUGH:
            continue
        lower, upper = np.zeros_like(room), room.copy()
        upper[:, primary] = 0.0
        lower[way, primary] = upper[way, primary] = 1.0
        lp.lower[:], lp.upper[:] = lower.ravel(), upper.ravel()
        found = lp.solve()
        if found.x is not None:
            change = np.zeros(len(usable))
            change[cells] = found.x[rise.columns] - found.x[fall.columns]
            return sp.csr_matrix(np.where(abs(change) > 1e-11, change, 0.0))
        if found.status != solvers.Status.INFEASIBLE:
            raise ProtectionError(f"{solver} failed on one of the LPs. Try another suppression.solver.")
    return None
