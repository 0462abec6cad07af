"""Witnesses without an LP: hypercubes, as in GHMITER (Repsilber, 1994), added up like augmenting paths.

A *move* in one dimension raises a leaf with all its totals, and may lower another leaf with all of its. A *cube* is the
tensor product of one move in each dimension. It keeps every sum of the hierarchies, and moves each of its corners by
the same amount, so in a table of counts it is whole-numbered.
"""

from __future__ import annotations

import math

import numpy as np

from cellsupp_dagster.problem import NOBODY, Floats, Ints
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels.compiling import Ids, Struct, inner
from cellsupp_dagster.suppression.kernels.dense.positions import Positions, cell_at, lies_under, nearby_leaf
from cellsupp_dagster.suppression.kernels.model import room_below
from cellsupp_dagster.suppression.kernels.ordering import noise, ranked, sort_ranked
from cellsupp_dagster.suppression.kernels.simplex import Simplex

_MOST_CORNERS = 8192
_MOST_CODES = 24  # in one move
_MOVES = tuning.MOVES_TRIED + tuning.LEAVES_TRIED  # room for those of one dimension
_DUST = 1e-12  # in levels: no room, or nothing left to do
_FRICTION = 1e-6  # of a hidden corner, in the LP's frictions: it only breaks ties


class Cubes(Struct):
    """Amounts are in levels."""

    positions: Positions
    paying: bool
    figure: int

    # the sum of the cubes so far
    moved: Floats  # by cell
    touched: int
    touched_cell: Ids
    stamp: int
    first_stamp: int
    last_cube: Ints  # by cell: the stamp of the last cube that moved it

    # the moves that are possible along the primary's own lines, by dimension and then cheapest first
    moves: Ids  # by dimension: how many
    order: Ints  # `_MOVES` for each dimension
    move_cost: Floats
    move_size: Ids
    move_code: Ids  # `_MOST_CODES` for each move, without the primary's own
    move_sign: Ids

    # the depth-first search, by depth: the dimension, the next move to try, and the cube up to here
    dimension: Ints
    next_move: Ids
    corners: Ids
    cost: Floats
    capacity: Floats
    later_tables: Ints  # those that have the primary's codes of all deeper dimensions

    # by corner; one that lies in none of the linked tables has no cell
    key: Ints
    sign: Ids
    tables: Ints
    cell: Ids

    # the best cube
    best_corners: int
    best_capacity: float
    best_cell: Ids
    best_sign: Ids

    def __init__(self, positions: Positions) -> None:
        super().__init__(positions=positions)
        dimensions, cells = positions.dimensions, len(positions.position_of)
        self.allocate(cells, "moved touched_cell last_cube")
        self.allocate(dimensions + 1, "moves dimension next_move corners cost capacity later_tables")
        self.allocate(dimensions * _MOVES, "order move_cost move_size")
        self.allocate(dimensions * _MOVES * _MOST_CODES, "move_code move_sign")
        self.allocate(_MOST_CORNERS if dimensions else 0, "key sign tables cell best_cell best_sign")


@inner
def find_cubes(cubes: Cubes, lp: Simplex, sign: int, paying: bool) -> bool:
    """Add up cubes until they move the LP's primary by its level. They become the LP's answer.

    A sum that is no hierarchy's, such as an earlier release's, may not hold: the caller checks the residual.
    """
    positions = cubes.positions
    if not positions.dimensions or positions.position_of[lp.primary] < 0:
        return False
    cubes.paying, cubes.touched, cubes.first_stamp, left = paying, 0, cubes.stamp + 1, 1.0
    for _ in range(tuning.MOST_PAID_CUBES if paying else tuning.MOST_FREE_CUBES):
        if left <= _DUST or not _best_cube(cubes, lp, sign, left):
            break
        left -= cubes.best_capacity
        cubes.stamp += 1
        for corner in range(cubes.best_corners):
            cell = cubes.best_cell[corner]
            if cell >= 0 and cubes.last_cube[cell] != cubes.stamp:  # merged cells are several corners
                if cubes.last_cube[cell] < cubes.first_stamp:
                    cubes.touched_cell[cubes.touched] = cell
                    cubes.touched += 1
                cubes.last_cube[cell] = cubes.stamp
                cubes.moved[cell] += cubes.best_sign[corner] * cubes.best_capacity
    lp.found = 0
    for k in range(cubes.touched):
        cell = cubes.touched_cell[k]
        low, high = -room_below(lp.model, cell, lp.insider) / lp.level, lp.model.above[cell] / lp.level
        lp.found_cell[lp.found], lp.found_value[lp.found] = cell, min(max(cubes.moved[cell], low), high)
        lp.found += abs(cubes.moved[cell]) > _DUST
        cubes.moved[cell] = 0.0
    return left <= _DUST


@inner
def _best_cube(cubes: Cubes, lp: Simplex, sign: int, wanted: float) -> bool:
    """Branch and bound over the dimensions, for the least cost per capacity, or the first free cube that will do."""
    positions, dimensions = cubes.positions, cubes.positions.dimensions
    position = positions.position_of[lp.primary]
    cubes.figure = positions.figure[position]
    for dimension in range(dimensions):
        if not _list_moves(cubes, lp, position, dimension, sign, wanted):
            return False
        cubes.dimension[dimension] = ranked(dimension, -cubes.moves[dimension])
    sort_ranked(cubes.dimension, 0, dimensions)  # fewest moves first
    cubes.later_tables[dimensions - 1] = -1
    for depth in range(dimensions - 1, 0, -1):
        code = positions.code[position * dimensions + cubes.dimension[depth]]
        cubes.later_tables[depth - 1] = cubes.later_tables[depth] & positions.tables[code]

    cubes.key[0], cubes.sign[0], cubes.tables[0], cubes.cell[0] = positions.key[position], sign, -1, lp.primary
    cubes.next_move[0], cubes.corners[0], cubes.cost[0], cubes.capacity[0] = 0, 1, 0.0, wanted
    depth, least = 0, np.inf
    limit = lp.basis.work + (tuning.WORK_PER_PAID_CUBE if cubes.paying else tuning.WORK_PER_FREE_CUBE)
    while depth >= 0 and (
        lp.basis.work < limit or (least == np.inf and cubes.paying and lp.basis.work < limit + tuning.HASTY)
    ):
        if depth == dimensions:
            least = cubes.cost[depth] / cubes.capacity[depth]
            cubes.best_corners, cubes.best_capacity = cubes.corners[depth], cubes.capacity[depth]
            for corner in range(cubes.best_corners):
                cubes.best_cell[corner], cubes.best_sign[corner] = cubes.cell[corner], cubes.sign[corner]
            if cubes.best_capacity == wanted and cubes.cost[depth] <= 2 * _FRICTION * lp.friction * cubes.best_corners:
                break
            depth -= 1
            continue
        dimension, turn = cubes.dimension[depth], cubes.next_move[depth]
        move = dimension * _MOVES + cubes.order[dimension * _MOVES + turn] if turn < cubes.moves[dimension] else -1
        cubes.next_move[depth] += 1
        if move < 0:
            depth -= 1
        elif _extend(cubes, lp, depth, positions.code[position * dimensions + dimension], move, least):
            depth += 1
            cubes.next_move[depth] = 0
    return least < np.inf


@inner
def _extend(cubes: Cubes, lp: Simplex, depth: int, own: int, move: int, bound: float) -> bool:
    """Multiply the corners so far by a move. False if a new one is unusable, or the cube cannot beat the bound."""
    positions, old = cubes.positions, cubes.corners[depth]
    count, cost, capacity = old, cubes.cost[depth], cubes.capacity[depth]
    lp.basis.work += 2
    if cost + cubes.move_cost[move] >= bound * capacity or old * (cubes.move_size[move] + 1) > _MOST_CORNERS:
        return False
    for at in range(move * _MOST_CODES, move * _MOST_CODES + cubes.move_size[move]):
        code = cubes.move_code[at]
        for corner in range(old - 1, -1, -1):  # the primary's own line, which is known to be usable, comes last
            key = cubes.key[corner] + positions.offset[code] - positions.offset[own]
            sign, cell = cubes.sign[corner] * cubes.move_sign[at], -1
            tables = _tables_of(cubes, corner, depth) & positions.tables[code]
            lp.basis.work += 5
            if tables & cubes.later_tables[depth]:
                cell = cell_at(positions, key, cubes.figure)
                capacity = min(capacity, _room(cubes, lp, cell, sign))
                if capacity <= _DUST:
                    return False
                cost += _corner_cost(cubes, lp, cell)
                if cost >= bound * capacity:
                    return False
            cubes.key[count], cubes.sign[count], cubes.tables[count], cubes.cell[count] = key, sign, tables, cell
            count += tables != 0
    cubes.corners[depth + 1], cubes.cost[depth + 1], cubes.capacity[depth + 1] = count, cost, capacity
    return True


@inner
def _tables_of(cubes: Cubes, corner: int, depth: int) -> int:
    """The linked tables that have a corner's codes, in the dimensions before `depth`."""
    positions, tables = cubes.positions, cubes.tables[corner]
    if positions.tables[0] != 1:  # there are several
        first = positions.position_of[cubes.cell[0]] * positions.dimensions
        for later in range(depth):
            if corner < cubes.corners[later]:  # it was there before, and kept the primary's code
                tables &= positions.tables[positions.code[first + cubes.dimension[later]]]
    return tables


@inner
def _room(cubes: Cubes, lp: Simplex, cell: int, sign: int) -> float:
    """How much further the cell can move, after the cubes so far."""
    if cell < 0 or not (cubes.paying or lp.hidden[cell]):
        return 0.0
    if lp.insider != NOBODY and lp.model.owner[cell] == lp.insider:
        return 0.0
    room = lp.model.above[cell] if sign > 0 else room_below(lp.model, cell, lp.insider)
    return room / lp.level - sign * cubes.moved[cell]


@inner
def _corner_cost(cubes: Cubes, lp: Simplex, cell: int) -> float:
    cost, owner = _FRICTION * lp.friction, lp.model.owner[cell]
    if owner != NOBODY and lp.shunned[owner]:
        cost *= tuning.CUBE_SHUNNING
    return cost if lp.hidden[cell] or cubes.moved[cell] != 0 else cost + lp.price[cell]


@inner
def _list_moves(cubes: Cubes, lp: Simplex, position: int, dimension: int, sign: int, wanted: float) -> bool:
    """Those that move the primary's code, and whose cells along the primary's line are usable. False if none is."""
    positions, first = cubes.positions, position * cubes.positions.dimensions
    own, tables = positions.code[first + dimension], -1
    for other in range(positions.dimensions):
        tables &= positions.tables[positions.code[first + other]] if other != dimension else -1
    base, count, tried = positions.key[position] - positions.offset[own], 0, 0
    leaves = positions.leaf_start[own + 1] - positions.leaf_start[own]
    rising = min(leaves, tuning.LEAVES_TRIED)
    start = int(noise(cubes.stamp, lp.seed) * leaves)
    for turn in range(leaves):
        up = positions.leaf[positions.leaf_start[own] + (start + turn) % leaves]
        lp.basis.work += 5
        cell = cell_at(positions, base + positions.offset[up], cubes.figure)
        if positions.tables[up] & tables and _room(cubes, lp, cell, sign) <= _DUST:
            continue
        for partner in range(-1, tuning.MOVES_TRIED // rising):  # the first has none, and so moves the total
            down = nearby_leaf(positions, dimension, up, partner) if partner >= 0 else -1
            if partner >= 0 and (down < 0 or own == positions.first_code[dimension]):
                break
            move = dimension * _MOVES + count
            lp.basis.work += 12
            if (down >= 0 and lies_under(positions, down, own)) or not _write_move(cubes, move, own, up, down):
                continue
            cost, capacity = 0.0, wanted
            for at in range(move * _MOST_CODES, move * _MOST_CODES + cubes.move_size[move]):
                if capacity > _DUST and positions.tables[cubes.move_code[at]] & tables:
                    cell = cell_at(positions, base + positions.offset[cubes.move_code[at]], cubes.figure)
                    capacity = min(capacity, _room(cubes, lp, cell, sign * cubes.move_sign[at]))
                    cost += _corner_cost(cubes, lp, cell) if cell >= 0 else 0.0
            if capacity > _DUST:
                cubes.move_cost[move] = cost
                cubes.order[move] = ranked(count, int(-1e5 * math.log(cost / capacity + 1e-200)))
                count += 1
        tried += 1
        if tried == rising:
            break
    sort_ranked(cubes.order, dimension * _MOVES, count)
    lp.basis.work += 8 * count
    cubes.moves[dimension] = count
    return count > 0


@inner
def _write_move(cubes: Cubes, move: int, own: int, up: int, down: int) -> bool:
    """The codes that are above one of the two leaves and not the other. False if there are too many."""
    positions, size = cubes.positions, 0
    for sign in range(-1 if down >= 0 else 1, 2, 2):
        leaf, other = (up, down) if sign > 0 else (down, up)
        for at in range(positions.ancestor_start[leaf], positions.ancestor_start[leaf + 1]):
            code = positions.ancestor[at]
            if code != own and (other < 0 or not lies_under(positions, other, code)):
                if size == _MOST_CODES:
                    return False
                cubes.move_code[move * _MOST_CODES + size], cubes.move_sign[move * _MOST_CODES + size] = code, sign
                size += 1
    cubes.move_size[move] = size
    return True
