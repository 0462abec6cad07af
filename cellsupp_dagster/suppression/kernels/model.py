"""The fixed data of a search: cells, equations, requirements and what each insider knows."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.problem import NOBODY, Floats, Ints, Mask
from cellsupp_dagster.suppression.kernels.compiling import Ids, Struct, inner

EITHER = 0  # the sign of a requirement that a move in either direction meets
_SHARE_ROUNDING = 1e-12  # of a value less a share; a tenth of what the audit allows


class Model(Struct):
    """Lists of lists are flat: the items of key k are at `start[k]` up to `start[k + 1]`."""

    cells: int

    # H, by equation and by cell
    row_start: Ints
    row_cell: Ids
    row_coefficient: Floats
    column_start: Ints
    column_row: Ids
    column_coefficient: Floats

    # by cell
    below: Floats
    above: Floats
    cost: Floats  # zero where forced; adds up to the objective
    price: Floats  # the cost of the cell with those tied to it
    leader: Ids  # the first of the cells that are hidden or published together, which decides for all
    next_tied: Ids  # they form a ring
    has_ties: bool
    own_cost: Floats  # positive, even where forced
    forced: Mask
    owner: Ids
    block: Ids  # see window.py
    longest: int  # the most terms in an equation
    two_sided: bool  # a direction that is feasible for a small move is feasible reversed

    # by requirement, largest level first: `cell` must be able to move by `level` towards `sign`
    cell: Ids
    sign: Ids
    level: Floats
    guarded: Mask  # against insiders too
    counted: Mask  # the cell is a count
    requirement_start: Ints  # by cell
    requirement: Ids

    # how far an insider's share lets a cell fall: by cell, least room first, and by insider, in cell order
    share_start: Ints
    share_insider: Ids
    share_room: Floats
    insider_start: Ints
    insider_cell: Ids
    insider_room: Floats

    @property
    def equations(self) -> sp.csr_matrix:
        shape = (len(self.row_start) - 1, len(self.cost))
        return sp.csr_matrix((self.row_coefficient, self.row_cell, self.row_start), shape=shape)

    def with_ties(self, cells: Mask) -> Mask:
        """These cells, and all that are tied to them."""
        return np.bincount(self.leader, cells, len(cells))[self.leader] > 0 if self.has_ties else cells


@inner
def room_below(model: Model, cell: int, insider: int) -> float:
    """How far a cell that the attacker does not own can fall."""
    if insider != NOBODY:  # binary search among the cells that the insider has a share of
        low, end = model.insider_start[insider], model.insider_start[insider + 1]
        high = end
        while low < high:
            middle = (low + high) // 2
            if model.insider_cell[middle] < cell:
                low = middle + 1
            else:
                high = middle
        if low < end and model.insider_cell[low] == cell:
            return model.insider_room[low]
    return model.below[cell]


@inner
def level_against(model: Model, requirement: int, insider: int) -> float:
    """The requirement's level. An insider's own share caps a lower one, up to rounding."""
    level = model.level[requirement]
    if model.sign[requirement] < 0:
        cell = model.cell[requirement]
        room = room_below(model, cell, insider)
        if room < model.below[cell]:
            return min(level, room - _SHARE_ROUNDING * model.below[cell])
    return level
