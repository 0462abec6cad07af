"""A witness by breadth-first search, where H is a network: in a two-way table, each inner cell joins two equations.

In a wide table there are so many equally cheap cycles that an LP spends long on proving that none is cheaper.
"""

from __future__ import annotations

from cellsupp_dagster.problem import NOBODY, Floats
from cellsupp_dagster.suppression.kernels.model import room_below
from cellsupp_dagster.suppression.kernels.simplex import Simplex
from cellsupp_dagster.suppression.kernels.structs import Ids, Struct, inner


class Paths(Struct):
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
def find_cycle(paths: Paths, lp: Simplex, sign: int) -> bool:
    """Look for a cycle of hidden cells, each with room for the whole move. It becomes the LP's answer."""
    model = lp.model
    first = model.column_start[lp.primary]
    if model.column_start[lp.primary + 1] - first != 2:
        return False
    for side in range(1, 3):
        paths.head[side] = paths.tail[side] = (side - 1) * paths.equations
        entry = first + side - 1
        _visit(paths, side, model.column_row[entry], sign * model.column_coefficient[entry], -1)
    lp.found_cell[0], lp.found_value[0], lp.found = lp.primary, sign, 1
    while lp.found == 1 and paths.head[1] < paths.tail[1] and paths.head[2] < paths.tail[2]:
        side = 1 if paths.tail[1] - paths.head[1] <= paths.tail[2] - paths.head[2] else 2
        side = 2 if paths.head[1] and paths.head[2] == paths.equations else side  # both roots first
        paths.head[side] += 1
        _expand(paths, lp, paths.queue[paths.head[side] - 1])
    for side in range(1, 3):
        for at in range((side - 1) * paths.equations, paths.tail[side]):
            paths.side[paths.queue[at]] = 0
    return lp.found > 1


@inner
def _visit(paths: Paths, side: int, row: int, imbalance: float, parent: int) -> None:
    paths.side[row], paths.imbalance[row], paths.parent[row] = side, imbalance, parent
    paths.queue[paths.tail[side]] = row
    paths.tail[side] += 1


@inner
def _expand(paths: Paths, lp: Simplex, row: int) -> None:
    model = lp.model
    for entry in range(model.row_start[row], model.row_start[row + 1]):
        cell = model.row_cell[entry]
        lp.basis.work += 2
        if not lp.hidden[cell] or cell == lp.primary or model.column_start[cell + 1] - model.column_start[cell] != 2:
            continue
        move, owner = -paths.imbalance[row] / model.row_coefficient[entry], model.owner[cell]
        room = model.above[cell] if move > 0 else room_below(model, cell, lp.insider)
        if room < abs(move) * lp.level or (owner != NOBODY and (owner == lp.insider or lp.shunned[owner])):
            continue
        far = model.column_start[cell] + (model.column_row[model.column_start[cell]] == row)
        other, imbalance = model.column_row[far], move * model.column_coefficient[far]
        if not paths.side[other]:
            _visit(paths, paths.side[row], other, imbalance, row)
            paths.by_cell[other], paths.by_move[other] = cell, move
        elif paths.side[other] != paths.side[row] and paths.imbalance[other] == -imbalance:
            lp.found_cell[1], lp.found_value[1], lp.found = cell, move, 2
            _trace(paths, lp, row)
            _trace(paths, lp, other)
            return


@inner
def _trace(paths: Paths, lp: Simplex, row: int) -> None:
    while paths.parent[row] >= 0:
        lp.found_cell[lp.found], lp.found_value[lp.found] = paths.by_cell[row], paths.by_move[row]
        lp.found += 1
        row = paths.parent[row]
