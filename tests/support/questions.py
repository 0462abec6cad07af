"""Put one question to a search's LP, and judge the answer with numpy and HiGHS."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from cellsupp_dagster.problem import NOBODY, Floats, Mask
from cellsupp_dagster.suppression.kernels.state import State


def ask(state: State, hidden: Mask, cell: int, level: float, paying: bool = False, insider: int = NOBODY) -> None:
    lp, state.hidden[:] = state.lp, hidden
    lp.primary, lp.level, lp.paying, lp.insider, lp.found = cell, level, paying, insider, 0
    lp.friction = 0.01 * state.model.own_cost[cell]


def answer(state: State) -> Floats:
    """By cell, in levels."""
    cells = state.lp.found_cell[: state.lp.found]
    assert len(set(cells)) == len(cells)
    return np.bincount(cells, state.lp.found_value[: len(cells)], state.model.cells)


def rooms(state: State) -> tuple[Floats, Floats]:
    """How far each cell may fall and rise in the question, in levels."""
    model, lp = state.model, state.lp
    usable, below = state.hidden | lp.paying, model.below.copy()
    if lp.insider != NOBODY:
        shares = slice(model.insider_start[lp.insider], model.insider_start[lp.insider + 1])
        np.minimum.at(below, model.insider_cell[shares], model.insider_room[shares])
        usable &= model.owner != lp.insider
    return np.where(usable, below, 0) / lp.level, np.where(usable, model.above, 0) / lp.level


def assert_witness(state: State, sign: int) -> None:
    change, (below, above) = answer(state), rooms(state)
    assert abs(change[state.lp.primary] - sign) < 1e-9
    assert abs(state.model.equations @ change).max() < 1e-8
    assert (change >= -below).all()
    assert (change <= above).all()


def least_cost(equations: sp.spmatrix, low: Floats, high: Floats, rise: Floats, fall: Floats) -> float:
    """HiGHS's cheapest d with Hd = 0 within the bounds, at these costs for moving from zero. Infinite if none."""
    bounds = np.c_[np.r_[low, -high], np.r_[high, -low]].clip(0)
    both = sp.hstack([equations, -equations])
    result = linprog(np.r_[rise, fall], A_eq=both, b_eq=np.zeros(both.shape[0]), bounds=bounds)
    assert result.status in (0, 2), result.message
    return np.inf if result.status else result.fun


def cost_of(change: Floats, rise: Floats, fall: Floats) -> float:
    return float(rise @ change.clip(0) - fall @ change.clip(None, 0))
