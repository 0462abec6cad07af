"""Opening a box, and asking its LP for a witness."""

from __future__ import annotations

import math

import numpy as np

from cellsupp_dagster.problem import NOBODY, Floats, Ints
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels.compiling import Ids, Struct, inner
from cellsupp_dagster.suppression.kernels.dense.box_simplex import FEASIBLE, BoxSimplex, solve_in_box
from cellsupp_dagster.suppression.kernels.dense.boxes import Box, choose_box
from cellsupp_dagster.suppression.kernels.dense.cubes import Cubes
from cellsupp_dagster.suppression.kernels.dense.positions import Positions
from cellsupp_dagster.suppression.kernels.dense.tableau import DROPPED, Tableau, build, make_basic_if_cheaper
from cellsupp_dagster.suppression.kernels.model import room_below
from cellsupp_dagster.suppression.kernels.ordering import noise, ranked, sort_ranked
from cellsupp_dagster.suppression.kernels.simplex import SOLVED, Simplex

_COSTLESS = 1e-100  # the rank of a cell that has no price, but can be published


class Dense(Struct):
    cubes: Cubes
    box: Box
    tableau: Tableau
    lp: BoxSimplex

    # Set before a box is opened. A member's *rank* is its price, or less than zero where it costs nothing.
    loyalty: float  # the share of its price that a hidden cell keeps as its rank: more than zero only in a descent
    jitter: float  # ranks rise at random by up to this share
    steepness: float  # weights are ranks to this power
    ceiling: float  # a published member of this rank or more stays published

    # how far BY_NEW_BOXES goes for one witness
    first_size: int
    bar: float  # a cost that is good enough

    # the cheapest answer so far
    kept: int
    kept_cost: float
    kept_dearest: float
    kept_cell: Ids
    kept_value: Floats

    is_open: bool  # and its answers have been accurate
    weight: Floats  # by member

    def __init__(self, lp: Simplex, positions: Positions, total_of: Ints, most: int) -> None:
        tableau, prices = Tableau(lp.model, lp.basis, total_of, most), lp.price[lp.price > 0] if most else ()
        super().__init__(cubes=Cubes(positions), box=Box(positions, tableau), tableau=tableau, lp=BoxSimplex(tableau))
        self.steepness, self.ceiling, self.bar, self.first_size = tuning.STEEPNESS, np.inf, 1e300, tuning.SMALLEST_BOX
        self.box.typical = float(np.percentile(prices, tuning.TYPICAL_PERCENTILE)) if len(prices) else 1.0
        self.allocate(most, "weight")
        self.allocate(lp.model.cells if most else 0, "kept_cell kept_value")


@inner
def open_box(dense: Dense, lp: Simplex, cell: int) -> None:
    """Around the cell and the LP's last answer."""
    tableau, model = dense.tableau, lp.model
    choose_box(dense.box, lp, cell)
    lowest, highest = np.inf, 0.0
    for member in range(tableau.members):
        other = tableau.cell[member]
        rank = lp.price[other] * (1 + dense.jitter * noise(model.leader[other], lp.seed + 1))
        rank = 0.0 if model.forced[other] else max(rank, _COSTLESS) * (dense.loyalty if lp.hidden[other] else 1)
        tableau.rank[member] = rank if rank > 0 else _free_rank(model.below[other])
        tableau.order[member] = ranked(member, int(1e6 * (math.log(rank) if rank > 0 else tableau.rank[member] - 300)))
        lowest, highest = min(lowest, rank) if rank > _COSTLESS else lowest, max(highest, rank)
    sort_ranked(tableau.order, 0, tableau.members)
    lowest = max(lowest, highest / tuning.WIDEST_WEIGHTS) if lowest <= highest else 1.0
    power = min(dense.steepness, math.log(tuning.WIDEST_WEIGHTS) / math.log(max(highest / lowest, 2.0)))
    for member in range(tableau.members):
        rank = tableau.rank[member]
        weight = (max(rank, lowest) / lowest) ** power if rank > 0 else tuning.BOX_FRICTION
        dense.weight[member] = weight * (1 + tuning.BOX_SPREAD * noise(member, lp.seed))
    build(tableau)
    dense.is_open = True
    lp.basis.work += 60 * tableau.members


@inner
def _free_rank(room: float) -> float:
    """Below zero, and the lower the more room a cell has to fall: a basic cell at its bound blocks every circuit."""
    return -1 - math.log1p(min(room, 1e100))


@inner
def keep(dense: Dense, lp: Simplex, member: int) -> None:
    """The member stays hidden, so from now on it costs nothing."""
    tableau = dense.tableau
    if tableau.rank[member] > 0:
        tableau.rank[member] = _free_rank(lp.model.below[tableau.cell[member]])
        dense.weight[member] = tuning.BOX_FRICTION * (1 + tuning.BOX_SPREAD * noise(member, lp.seed))
        make_basic_if_cheaper(tableau, member)


@inner
def witness_in_box(dense: Dense, lp: Simplex, sign: int, whole: bool, work: int) -> int:
    """Solve the sparse LP's question within the box, and leave the answer with it. It may mend a witness too."""
    tableau, model, small = dense.tableau, lp.model, dense.lp
    for member in range(tableau.members):
        cell, low, high = tableau.cell[member], 0.0, 0.0
        owner, weight = model.owner[cell], dense.weight[member]
        usable = lp.hidden[cell] or (lp.paying and tableau.rank[member] < dense.ceiling)
        if usable and (owner == NOBODY or owner != lp.insider):
            low, high = -room_below(model, cell, lp.insider) / lp.level, model.above[cell] / lp.level
        if cell == lp.primary:
            low = high = sign
        start = lp.start[cell]
        small.low[member] = low - start if low == high else min(low - start, 0.0)
        small.high[member] = high - start if low == high else max(high - start, 0.0)
        small.value[member] = 0.0
        if owner != NOBODY and lp.shunned[owner]:
            weight += tuning.BOX_SHUNNING * tuning.BOX_FRICTION
        elif tableau.where[member] >= 0:
            weight = 0.0  # it is cheaper than any column that moves it
        small.rise_cost[member] = weight
        small.fall_cost[member] = weight / max(-low, tuning.LEAST_BOX_ROOM) if low > -1 else weight
    lp.basis.work += 3 * tableau.members
    outcome = solve_in_box(small, lp.level if whole else 0.0, work)

    lp.found = 0
    for k in range(tableau.members + lp.started):
        cell = tableau.cell[k] if k < tableau.members else lp.start_cell[k - tableau.members]
        value, lp.start[cell] = lp.start[cell], 0.0
        if k < tableau.members and tableau.where[k] != DROPPED:
            value += small.value[k]
        movable = lp.hidden[cell] or (k < tableau.members and small.low[k] < small.high[k])
        if outcome == SOLVED and abs(value) > FEASIBLE and movable:
            value = min(max(value, -room_below(model, cell, lp.insider) / lp.level), model.above[cell] / lp.level)
            lp.found_cell[lp.found], lp.found_value[lp.found] = cell, value
            lp.found += value != 0 and (lp.insider == NOBODY or model.owner[cell] != lp.insider)
    lp.started = 0
    return outcome


@inner
def keep_if_cheaper(dense: Dense, lp: Simplex) -> None:
    cost = dearest = 0.0
    for k in range(lp.found):
        price = 0.0 if lp.hidden[lp.found_cell[k]] else lp.price[lp.found_cell[k]]
        cost, dearest = cost + price, max(dearest, price)
    if cost < dense.kept_cost:
        dense.kept, dense.kept_cost, dense.kept_dearest = lp.found, cost, dearest
        for k in range(lp.found):
            dense.kept_cell[k], dense.kept_value[k] = lp.found_cell[k], lp.found_value[k]


@inner
def recall_kept(dense: Dense, lp: Simplex) -> None:
    lp.found = dense.kept
    for k in range(lp.found):
        lp.found_cell[k], lp.found_value[k] = dense.kept_cell[k], dense.kept_value[k]
