"""Finding cells by their codes.

A *position* is a cell of the problem, with its codes. Several may be one cell of the model, and a known one is none.
The codes of all dimensions are numbered together, one dimension after another, each with its total first.
"""

from __future__ import annotations

import numpy as np

from cellsupp_dagster.problem import Ints
from cellsupp_dagster.suppression.kernels.compiling import Ids, Struct, inner


class Positions(Struct):
    """Lists of lists are flat, as in `Model`. Without a layout there are no dimensions."""

    dimensions: int
    first_code: Ids  # by dimension: its total

    # by code
    offset: Ints  # a position's key is the sum of these over its codes
    tables: Ints  # a bit for each linked table that goes down to this code
    ancestor_start: Ints  # the code itself, and every total of it in any hierarchy
    ancestor: Ids
    leaf_start: Ints  # the leaves under the code, in their order
    leaf: Ids
    leaf_number: Ids  # of a leaf, among those of its dimension

    # by position
    code: Ids  # `dimensions` for each
    key: Ints
    figure: Ids
    twin: Ids  # the next position with the same codes, or -1
    cell_of: Ids  # the model's cell, or -1

    position_of: Ids  # by the model's cell: its finest position, or -1

    # a hash table with linear probing, from a key to its first position
    bucket_mask: int
    bucket: Ids

    @classmethod
    def none(cls) -> Positions:
        return cls(offset=np.empty(0), position_of=np.empty(0))


@inner
def position_at(positions: Positions, key: int) -> int:
    """The first position with this key, or -1 where the table is empty."""
    at = key & positions.bucket_mask
    while positions.bucket[at] >= 0 and positions.key[positions.bucket[at]] != key:
        at = (at + 1) & positions.bucket_mask
    return positions.bucket[at]


@inner
def cell_at(positions: Positions, key: int, figure: int) -> int:
    """The model's cell with this key, or -1 where it is empty or known."""
    position = position_at(positions, key)
    while position >= 0 and positions.figure[position] != figure:
        position = positions.twin[position]
    return positions.cell_of[position] if position >= 0 else -1


@inner
def lies_under(positions: Positions, code: int, total: int) -> bool:
    for at in range(positions.ancestor_start[code], positions.ancestor_start[code + 1]):
        if positions.ancestor[at] == total:
            return True
    return False


@inner
def nearby_leaf(positions: Positions, dimension: int, leaf: int, turn: int) -> int:
    """The leaves to the right and left of this one by turns, so that siblings come early. -1 past the last."""
    total = positions.first_code[dimension]
    first, count = positions.leaf_start[total], positions.leaf_start[total + 1] - positions.leaf_start[total]
    if turn >= count - 1:
        return -1
    step = turn // 2 + 1 if turn % 2 == 0 else count - 1 - turn // 2
    return positions.leaf[first + (positions.leaf_number[leaf] + step) % count]
