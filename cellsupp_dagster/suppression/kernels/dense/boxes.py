"""Choosing a box: a few codes of each dimension with their totals, crossed. It is grown from a seed, greedily."""

from __future__ import annotations

from cellsupp_dagster.problem import Ints, Mask
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels.compiling import Ids, Struct, inner
from cellsupp_dagster.suppression.kernels.dense.positions import (
    Positions,
    cell_at,
    lies_under,
    nearby_leaf,
    position_at,
)
from cellsupp_dagster.suppression.kernels.dense.tableau import Tableau, add_member, clear
from cellsupp_dagster.suppression.kernels.ordering import noise
from cellsupp_dagster.suppression.kernels.simplex import Simplex


class Box(Struct):
    positions: Positions
    tableau: Tableau  # which gets the box's usable cells as its members

    # what to choose
    wanted: int  # members
    most: int  # that the tableau has room for
    dearest: float  # a published cell that costs more is left out
    typical: float  # the price at which a published cell is half as welcome as a hidden one

    seed: int  # a position
    chosen: Mask  # by code
    leaves: Ids  # by dimension: how many are chosen, or -1 once there are no more
    size: int
    most_size: int
    position: Ids  # those in the box, usable or not
    near: int
    near_key: Ints  # of the positions around the seed, without their code of the dimension that is to grow
    near_weight: Ids

    def __init__(self, positions: Positions, tableau: Tableau) -> None:
        most = len(tableau.cell) - 1
        super().__init__(positions=positions, tableau=tableau, most=most, most_size=tuning.POSITIONS_PER_MEMBER * most)
        self.allocate(len(positions.offset), "chosen")
        self.allocate(positions.dimensions, "leaves")
        self.allocate(self.most_size + 1, "position near_key near_weight")


@inner
def choose_box(box: Box, lp: Simplex, cell: int) -> None:
    """Around this cell and, as far as they fit, those of the LP's last answer."""
    positions, tableau, dimensions = box.positions, box.tableau, box.positions.dimensions
    clear(tableau)
    if box.wanted >= lp.model.cells or not dimensions or positions.position_of[cell] < 0:
        for other in range(lp.model.cells):  # without codes to go by, all cells or none
            if _usable(box, lp, other):
                if tableau.members == box.most:
                    clear(tableau)
                    break
                add_member(tableau, other)
        return

    box.seed, box.size, key = positions.position_of[cell], 0, 0
    for code in range(positions.first_code[dimensions]):
        box.chosen[code] = False
    for dimension in range(dimensions):
        box.chosen[positions.first_code[dimension]], box.leaves[dimension] = True, 0
        key += positions.offset[positions.first_code[dimension]]
    _add_position(box, lp, position_at(positions, key))
    for k in range(-1, lp.found):
        position = box.seed if k < 0 else positions.position_of[lp.found_cell[k]]
        for dimension in range(dimensions if position >= 0 and tableau.members < box.wanted else 0):
            _add_code(box, lp, dimension, positions.code[position * dimensions + dimension])

    while tableau.members < box.wanted and box.size < box.most_size:  # the shortest side grows next
        shortest = -1
        for dimension in range(dimensions):
            if box.leaves[dimension] >= 0 and (shortest < 0 or box.leaves[dimension] < box.leaves[shortest]):
                shortest = dimension
        if shortest < 0:
            break
        leaf = _best_leaf(box, lp, shortest)
        if leaf >= 0:
            _add_code(box, lp, shortest, leaf)
        else:
            box.leaves[shortest] = -1


@inner
def _usable(box: Box, lp: Simplex, cell: int) -> bool:
    return cell >= 0 and (lp.hidden[cell] != 0 or lp.price[cell] <= box.dearest)


@inner
def _add_position(box: Box, lp: Simplex, position: int) -> None:
    if position >= 0 and box.size < box.most_size:
        box.position[box.size] = position
        box.size += 1
        while position >= 0:
            if _usable(box, lp, box.positions.cell_of[position]) and box.tableau.members < box.most:
                add_member(box.tableau, box.positions.cell_of[position])
            position = box.positions.twin[position]


@inner
def _add_code(box: Box, lp: Simplex, dimension: int, code: int) -> None:
    """Add the code's slab, and those of its totals. A cell that is not empty lies under one of the total's slab."""
    positions, total = box.positions, box.positions.first_code[dimension]
    box.leaves[dimension] += not box.chosen[code] and positions.leaf_number[code] >= 0
    for at in range(positions.ancestor_start[code], positions.ancestor_start[code + 1]):
        new = positions.ancestor[at]
        if not box.chosen[new]:
            box.chosen[new] = True
            for k in range(box.size):
                if positions.code[box.position[k] * positions.dimensions + dimension] == total:
                    key = positions.key[box.position[k]] - positions.offset[total] + positions.offset[new]
                    _add_position(box, lp, position_at(positions, key))
            lp.basis.work += 2 * box.size


@inner
def _best_leaf(box: Box, lp: Simplex, dimension: int) -> int:
    """The leaf whose slab is most welcome around the seed. A cousin is only as good as the totals that it must move."""
    positions, dimensions = box.positions, box.positions.dimensions
    total, own = positions.first_code[dimension], positions.code[box.seed * dimensions + dimension]
    box.near = 0
    for k in range(box.size):
        first, distance = box.position[k] * dimensions, 0
        if positions.code[first + dimension] == total:
            for other in range(dimensions):
                distance += (
                    other != dimension
                    and positions.code[first + other] != positions.code[box.seed * dimensions + other]
                )
            box.near_key[box.near] = positions.key[box.position[k]] - positions.offset[total]
            box.near_weight[box.near] = tuning.NEARNESS ** max(2 - distance, 0)
            box.near += distance <= 2
    lp.basis.work += 2 * box.size

    centre = positions.leaf[(positions.leaf_start[own] + positions.leaf_start[own + 1]) // 2]
    best, most, tried = -1, 0.0, 0
    for turn in range(-1, positions.leaf_start[total + 1] - positions.leaf_start[total] - 1):
        leaf = nearby_leaf(positions, dimension, centre, turn) if turn >= 0 else centre
        if box.chosen[leaf]:
            continue
        luck, welcome = 1 + tuning.BOX_JITTER * noise(leaf, lp.seed), 1e300
        for at in range(positions.ancestor_start[leaf], positions.ancestor_start[leaf + 1]):
            code = positions.ancestor[at]
            if welcome > most and (
                code == leaf or not (lies_under(positions, own, code) or lies_under(positions, code, own))
            ):
                welcome = min(welcome, luck * _welcome(box, lp, code))
        if welcome > most:
            best, most = leaf, welcome
        tried += 1
        if tried >= tuning.CODES_TRIED and best >= 0:
            break
    return best


@inner
def _welcome(box: Box, lp: Simplex, code: int) -> float:
    """Hidden cells count in full, others the less the dearer they are, and one with no room to fall counts half."""
    positions, total, figure = box.positions, 0.0, box.positions.figure[box.seed]
    for k in range(box.near):
        cell = cell_at(positions, box.near_key[k] + positions.offset[code], figure)
        if cell >= 0:
            share = 1.0 if lp.hidden[cell] else box.typical / (box.typical + lp.price[cell])
            total += box.near_weight[k] * (share + 1e-6) * (1 + min(lp.model.below[cell] / lp.level, 1.0))
    lp.basis.work += 4 * box.near
    return total
