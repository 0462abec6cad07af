"""How far the cells that earlier files hid can surely move. As protection levels, that keeps them incomputable."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.problem import Floats

_DRAWS = 3
_MODESTY = 1 / 16  # of what the earlier files allow: today's cells must be able to follow the move
_STILL = 1e-5  # a cell that moves less than this in every draw is computable


def leeway(equations: sp.csr_matrix, below: Floats, above: Floats) -> tuple[Floats, Floats]:
    """A fall or a rise for each cell that has room and that the equations do not give away, and zero for the others.

    A random change, projected on the equations' null space, moves exactly the cells that are not computable.
    """
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import lsqr

    fall, rise = np.zeros((2, len(below)))
    inward = _off_the_bounds(equations, below, above)
    free = np.flatnonzero(((below > 0) & (above > 0)) | (np.abs(inward) > _STILL))
    if not len(free):
        return fall, rise
    transposed, below, above = equations[:, free].T.tocsr(), below[free], above[free]
    count, component = connected_components(sp.bmat([[None, transposed], [transposed.T, None]]), directed=False)
    component = component[: len(free)]
    one_way = (np.bincount(component, np.minimum(below, above) == 0) > 0)[component]  # elsewhere a move can be reversed
    # With no bound in the way, any size of move is as good as another.
    unbounded = 1.0 if (one_way | np.isinf(np.minimum(below, above))).any() else np.inf
    for draw in np.random.default_rng(0).standard_normal((_DRAWS, len(free))):
        fit = lsqr(transposed, draw, atol=1e-13, btol=1e-13, conlim=0, iter_lim=20 * len(free) + 100)[0]
        move = draw - transposed @ fit
        move += 2 * np.abs(move).max() * inward[free] * one_way
        falls, size = one_way & (move < 0), np.abs(move)
        room = np.select([falls, one_way], [below, above], np.minimum(below, above))
        moving = size > _STILL
        scale = np.full(count, unbounded)
        np.minimum.at(scale, component[moving], room[moving] / size[moving])
        # Rounded down to a power of two, so that the last bits of the projection do not show in the pattern.
        reach = np.zeros(len(free))
        reach[moving] = 2.0 ** np.floor(np.log2(scale[component[moving]] * size[moving] * _MODESTY))
        fall[free], rise[free] = np.maximum(fall[free], reach * falls), np.maximum(rise[free], reach * ~falls)
    return np.where(rise > 0, 0.0, fall), rise


def _off_the_bounds(equations: sp.csr_matrix, below: Floats, above: Floats) -> Floats:
    """A direction in which each cell that is on a bound, as a count of 1 is, leaves it by at least 1 if it ever can.

    That is a point in the relative interior of the cone of feasible directions, which one LP finds: each such cell's
    move is a part up to 1, whose sum is maximised, and a free rest.
    """
    direction, cells = np.zeros(len(below)), np.flatnonzero((below > 0) | (above > 0))
    way = (above[cells] > 0).astype(np.float64) - (below[cells] > 0)
    bound = np.flatnonzero(way)
    if not len(bound):
        return direction
    from scipy.optimize import linprog

    matrix = (equations[:, cells] @ sp.diags(np.where(way < 0, -1.0, 1.0))).tocsc()
    least = np.r_[np.where(way == 0, -np.inf, 0.0), np.zeros(len(bound))]
    most = np.r_[np.full(len(cells), np.inf), np.ones(len(bound))]
    found = linprog(
        np.r_[np.zeros(len(cells)), -np.ones(len(bound))],
        A_eq=sp.hstack([matrix, matrix[:, bound]]),
        b_eq=np.zeros(matrix.shape[0]),
        bounds=np.c_[least, most],
        method="highs-ds",
    )
    assert found.success, "zero is feasible, and the objective is bounded"
    direction[cells] = found.x[: len(cells)]
    direction[cells[bound]] = way[bound] * (found.x[bound] + found.x[len(cells) :])
    return direction
