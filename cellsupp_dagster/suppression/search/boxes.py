"""Passes over a dense table, one box of cells at a time. Opening a box is dear, and an LP within it is cheap."""

from __future__ import annotations

import math

import numpy as np

from cellsupp_dagster.problem import Ints
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels import passes
from cellsupp_dagster.suppression.kernels.exchange import STREAMS
from cellsupp_dagster.suppression.kernels.state import BY_NEW_BOXES, BY_OPEN_BOX
from cellsupp_dagster.suppression.search.model_search import ModelSearch
from cellsupp_dagster.suppression.tuning import HASTY


def fits_one_box(search: ModelSearch) -> bool:
    return search.model.cells <= tuning.LARGEST_BOX


def box_size(search: ModelSearch, effort: float = 1.0) -> int:
    """Opening a box takes the cube of its size, so at this size, covering any table with boxes takes the same."""
    if fits_one_box(search):
        return search.model.cells
    size = effort * tuning.BOX_SCALE / math.sqrt(search.model.cells)
    return int(min(max(size, tuning.SMALLEST_BOX), tuning.LARGEST_BOX))


def sweep(search: ModelSearch, requirements: Ints, size: int, dearest: float, urgent: bool = False) -> Ints:
    """Open a box around each requirement that no free cube meets, and give every other in it one try there.

    No cell is bought for more than `dearest`, and none at all if that is negative. Returns the unmet requirements.
    """
    dense, task = search.dense, passes.PROTECT if dearest >= 0 else passes.CHECK
    cells, tried = search.model.cell[requirements], np.zeros(len(search.model.cell), bool)

    def in_a_box(requirement: int, outcome: int) -> bool:
        if not tried[requirement]:
            _open(search, search.model.cell[requirement], search.model.level[requirement], size, dearest)
            inside = requirements[(dense.tableau.member_of[cells] >= 0) & ~tried[requirements]]
            search.run(task, inside, tuning.WORK_PER_BOX_LP * size**2, way=BY_OPEN_BOX, urgent=urgent)
            tried[inside], dense.is_open = dense.is_open, False
        return False

    dense.is_open = False
    search.run(task, requirements, HASTY, way=BY_OPEN_BOX, on_trouble=in_a_box, urgent=urgent)
    return search.recall(requirements)


def bargain(search: ModelSearch, requirements: Ints, size: int, bar: float) -> None:
    """Meet each requirement by the cheapest of several boxes, or by the first answer that costs less than `bar`."""
    dense = search.dense
    usual, dense.first_size, dense.bar = (dense.first_size, dense.bar), size, bar
    search.run(passes.PROTECT, requirements, 10 * HASTY, way=BY_NEW_BOXES)
    dense.first_size, dense.bar = usual


def descend(search: ModelSearch, seed: int, size: int, work: int, loyalty: float | None = None) -> Ints:
    """The reverse greedy algorithm in a box: publish each cell, dearest first, if the cheaper ones are enough.

    With a `loyalty`, they include published cells, which are then hidden in its place, and a hidden cell counts as
    that share of its price. A loss is undone. Returns the cells of the box.
    """
    dense, hidden, objective = search.dense, search.hidden, search.objective
    dense.loyalty, dense.jitter = loyalty or 1.0, tuning.JITTER_PER_LOYALTY * (1 - (loyalty or 1.0))
    dense.steepness = tuning.STEEPNESS if loyalty else 1.0
    _open(search, seed, search.model.level[len(search.model.level) // 2], size, np.inf if loyalty else -1.0)
    order = dense.tableau.order[: dense.tableau.members]
    search.run(passes.DESCEND, order[dense.tableau.rank[order] > 0], 10 * HASTY, work, way=BY_OPEN_BOX)
    dense.loyalty, dense.jitter, dense.steepness, dense.ceiling, dense.is_open = 0, 0, tuning.STEEPNESS, np.inf, False
    if search.objective > objective:
        search.move_to(hidden)
    search.forget_if_crowded()
    return dense.tableau.cell[order].astype(np.int64)


def clean(search: ModelSearch, size: int, work: int) -> None:
    """Descend around the dearest secondaries, and less often around those that have been in a box before."""
    limit, visits, price = search.work + work, np.zeros(search.model.cells), search.model.price
    while search.work < limit and not search.stopped:
        cells = np.flatnonzero(search.state.hidden & (price > 0) & (visits < tuning.MOST_VISITS))
        if not len(cells):
            return
        seed = cells[np.argmax(price[cells] / (1 + visits[cells]) ** 2)]
        inside = descend(search, seed, size, limit - search.work)
        if len(inside) >= search.state.hidden.sum():
            return
        visits[inside] += tuning.PASSING_VISIT
        visits[seed] += 1
        search.charge(search.model.cells)  # for the lines above


def _open(search: ModelSearch, cell: int, level: float, size: int, dearest: float) -> None:
    """The box prefers cells that have room to fall by `level`."""
    lp, box = search.state.lp, search.dense.box
    lp.seed, lp.found, lp.level, box.wanted, box.dearest = lp.seed + STREAMS, 0, level, size, dearest
    passes.run(search.state, passes.OPEN, np.array([cell], np.int64), tuning.ENDLESS)
