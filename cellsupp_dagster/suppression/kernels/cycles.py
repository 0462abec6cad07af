"""A witness by breadth-first search, where H is a network: in a two-way table, each inner cell joins two equations.

In a wide table there are so many equally cheap cycles that an LP spends long on proving that none is cheaper.
This is a bidirectional search for an augmenting cycle (Ahuja, Magnanti and Orlin, Network Flows, 1993).
"""

from __future__ import annotations

from cellsupp_dagster.problem import NOBODY, Floats
from cellsupp_dagster.suppression.kernels.compiling import Ids, Struct, inner
from cellsupp_dagster.suppression.kernels.model import room_below
from cellsupp_dagster.suppression.kernels.simplex import Simplex


class CycleSearch(Struct):
    """Two trees, grown from the primary's two equations. Each carries that equation's imbalance outwards."""

    # by equation
    side: Ids  # 0 where not reached, else 1 or 2
    imbalance: Floats
    parent: Ids
    by_cell: Ids
    by_move: Floats

    # by side: its queue starts at `(side - 1) * equations`
    equations: int
    queue: Ids
    head: Ids
    tail: Ids

    def __init__(self, equations: int) -> None:
        super().__init__(equations=equations)
        self.allocate(equations, "side imbalance parent by_cell by_move")
        self.allocate(2 * equations, "queue")
        self.allocate(3, "head tail")


@inner
def find_cycle(cycles: CycleSearch, lp: Simplex, sign: int) -> bool:
    """Look for a cycle of hidden cells, each with room for the whole move. It becomes the LP's answer."""
    model = lp.model
    first = model.column_start[lp.primary]
    if model.column_start[lp.primary + 1] - first != 2:
        return False
    for side in range(1, 3):
        cycles.head[side] = cycles.tail[side] = (side - 1) * cycles.equations
        entry = first + side - 1
        _visit(cycles, side, model.column_row[entry], sign * model.column_coefficient[entry], -1)
    lp.found_cell[0], lp.found_value[0], lp.found = lp.primary, sign, 1
    while lp.found == 1 and cycles.head[1] < cycles.tail[1] and cycles.head[2] < cycles.tail[2]:
        # Grow the tree with the shorter queue.
        side = 1 if cycles.tail[1] - cycles.head[1] <= cycles.tail[2] - cycles.head[2] else 2
        side = 2 if cycles.head[1] and cycles.head[2] == cycles.equations else side  # both roots first
        cycles.head[side] += 1
        _expand(cycles, lp, cycles.queue[cycles.head[side] - 1])
    for side in range(1, 3):
        for at in range((side - 1) * cycles.equations, cycles.tail[side]):
            cycles.side[cycles.queue[at]] = 0
    return lp.found > 1


@inner
def _visit(cycles: CycleSearch, side: int, row: int, imbalance: float, parent: int) -> None:
    cycles.side[row], cycles.imbalance[row], cycles.parent[row] = side, imbalance, parent
    cycles.queue[cycles.tail[side]] = row
    cycles.tail[side] += 1


@inner
def _expand(cycles: CycleSearch, lp: Simplex, row: int) -> None:
    """Pass an equation's imbalance on through each of its cells. Where the two trees meet and cancel, it is done."""
    model = lp.model
    for entry in range(model.row_start[row], model.row_start[row + 1]):
        cell = model.row_cell[entry]
        lp.basis.work += 2
        if not lp.hidden[cell] or cell == lp.primary or model.column_start[cell + 1] - model.column_start[cell] != 2:
            continue
        move, owner = -cycles.imbalance[row] / model.row_coefficient[entry], model.owner[cell]
        room = model.above[cell] if move > 0 else room_below(model, cell, lp.insider)
        if room < abs(move) * lp.level or (owner != NOBODY and (owner == lp.insider or lp.shunned[owner])):
            continue
        far = model.column_start[cell] + (model.column_row[model.column_start[cell]] == row)
        other, imbalance = model.column_row[far], move * model.column_coefficient[far]
        if not cycles.side[other]:
            _visit(cycles, cycles.side[row], other, imbalance, row)
            cycles.by_cell[other], cycles.by_move[other] = cell, move
        elif cycles.side[other] != cycles.side[row] and cycles.imbalance[other] == -imbalance:
            lp.found_cell[1], lp.found_value[1], lp.found = cell, move, 2
            _trace(cycles, lp, row)
            _trace(cycles, lp, other)
            return


@inner
def _trace(cycles: CycleSearch, lp: Simplex, row: int) -> None:
    """Add the path from an equation back to its root to the answer."""
    while cycles.parent[row] >= 0:
        lp.found_cell[lp.found], lp.found_value[lp.found] = cycles.by_cell[row], cycles.by_move[row]
        lp.found += 1
        row = cycles.parent[row]
