"""The LP of Heuristic 2, solved in time that depends on the neighbourhood it needs and not on the table.

    min sum w+ max(d, 0) + w- max(-d, 0)   subject to   Hd = 0,  d[primary] = sign,  -below <= level d <= above

With d = 0 the problem is dual feasible, and only the primary's own equations are violated. A dual simplex that
starts there spreads outwards much as Dijkstra's algorithm does, and a cell gets a *column* when it is first reached.
A general solver has to load and price the whole table, for each of hundreds of thousands of LPs.

Each cell's cost has a kink at zero, so a non-basic cell rests at its lower bound, at zero or at its upper bound, and a
basic one stays on one side of zero: the piecewise-linear simplex of Fourer (Mathematical Programming 33, 1985).
"""

from __future__ import annotations

import numpy as np

from cellsupp_dagster.problem import NOBODY, Floats, Mask
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels.basis import (
    TRACE,
    ZERO,
    Basis,
    gather_row,
    most_violated,
    pivot,
    reach,
    reset,
    shift,
)
from cellsupp_dagster.suppression.kernels.compiling import Ids, Struct, inner
from cellsupp_dagster.suppression.kernels.model import Model, room_below
from cellsupp_dagster.suppression.kernels.ordering import noise
from cellsupp_dagster.suppression.kernels.window import Window, block_start

SOLVED, INFEASIBLE, GAVE_UP = 0, -1, -2

_TOLERANCE = 1e-9  # a gap that nothing can close is forgiven up to this; one that can is closed down to ZERO
_AT_LOW, _AT_ZERO, _AT_HIGH, _BASIC = -1, 0, 1, 2


class Simplex(Struct):
    model: Model
    basis: Basis
    window: Window

    # What to solve. Moving any cell costs `friction`. A published one adds its `price`, or is fixed unless `paying`.
    hidden: Mask
    price: Floats
    shunned: Mask  # by insider: their cells are best avoided
    paying: bool
    narrow: bool  # use the window's cells alone
    primary: int
    insider: int
    level: float
    friction: float
    homing: float  # how much the friction grows with each equation reached
    jitter: float  # prices rise at random by up to this share
    seed: int

    # An old witness to mend, if `started` > 0. Movement is then measured from it, and its published cells go to zero.
    started: int
    start_cell: Ids
    start: Floats  # by cell

    # the answer: a witness, or the multiple of each cell in a sum of equations that rules one out
    found: int
    found_cell: Ids
    found_value: Floats

    # the usable cells of the equations loaded so far
    terms: int
    term_column: Ids
    term_coefficient: Floats

    # by column
    columns: int
    column_of: Ids  # by cell, or -1
    cell_at: Ids
    status: Ids
    low: Floats
    high: Floats
    rise_cost: Floats
    fall_cost: Floats
    dual: Floats
    alpha: Floats  # the pivot row, signed so that a rise helps where it is positive
    candidate: Ids
    ratio: Floats

    def __init__(self, model: Model, hidden: Mask) -> None:
        basis = Basis(len(model.row_start) - 1)
        super().__init__(model=model, basis=basis, hidden=hidden, price=model.price.copy(), insider=NOBODY)
        self.window = Window(model)
        self.allocate(len(model.insider_start), "shunned")
        self.allocate(len(model.row_cell), "term_column term_coefficient")
        self.allocate(len(hidden), "column_of", -1)
        self.allocate(len(hidden) + 1, "start_cell start found_cell found_value cell_at status low high")
        self.allocate(len(hidden) + 1, "rise_cost fall_cost dual alpha candidate ratio")


@inner
def solve(lp: Simplex, sign: int, work: int) -> int:
    """Look for a witness that moves the primary by `sign`, in units of the level."""
    basis = lp.basis
    limit = basis.work + work
    outcome = SOLVED if lp.started or _displace(lp, lp.primary, sign) else GAVE_UP
    for k in range(lp.started):  # to mend a witness, take back its moves of the cells that have since been published
        cell = lp.start_cell[k]
        if not lp.hidden[cell]:
            if not _displace(lp, cell, -lp.start[cell]):
                outcome = GAVE_UP
            lp.start[cell] = 0.0
    while outcome == SOLVED:
        slot = most_violated(basis)
        if slot < 0:
            _read_witness(lp, sign)
            break
        outcome = _iterate(lp, slot) if basis.work < min(limit, basis.last) else GAVE_UP
    for k in range(basis.length if outcome == INFEASIBLE else 0):
        if _abridged(lp, basis.equation[basis.row_slot[k]]):  # the cells outside the window might have helped
            outcome = GAVE_UP
    if outcome == INFEASIBLE:
        _read_certificate(lp)
    reset(basis)
    for column in range(lp.columns):
        lp.column_of[lp.cell_at[column]] = -1
    for k in range(lp.started):
        lp.start[lp.start_cell[k]] = 0.0
    lp.started = lp.columns = lp.terms = 0
    return outcome


@inner
def _displace(lp: Simplex, cell: int, change: float) -> bool:
    """Fix a cell away from zero, which violates its equations. False if there are no slots for them."""
    reached = reach(lp.basis, lp.model, cell)
    if reached:
        shift(lp.basis, lp.model, cell, change)
    return reached


@inner
def _iterate(lp: Simplex, slot: int) -> int:
    """Take the variable in `slot` to the bound that it violates, and bring in another.

    One step of the dual simplex method with the bound-flipping ratio test (Koberstein, The Dual Simplex Method, 2005).
    """
    basis = lp.basis
    bound = basis.high[slot] if basis.x[slot] > basis.high[slot] else basis.low[slot]
    if basis.basic[slot] >= 0:  # it may come straight back, on the other side of zero
        lp.status[basis.basic[slot]] = _AT_ZERO if bound == 0 else _AT_HIGH if bound > 0 else _AT_LOW
    basis.x[slot] -= bound
    gap = abs(basis.x[slot])
    gather_row(basis, slot)
    count = _price(lp, basis.x[slot] / gap)

    # How much of the gap could all the candidates close together? If too little, the row proves infeasibility.
    reachable, step = 0.0, 0.0
    for k in range(count):
        column = lp.candidate[k]
        lp.ratio[k] = _ratio(lp, column)
        if lp.ratio[k] < np.inf:
            end = lp.high[column] if lp.alpha[column] > 0 else lp.low[column]
            reachable += lp.alpha[column] * (end - _position(lp, column))
    outcome = INFEASIBLE if reachable < gap - _TOLERANCE else GAVE_UP
    if outcome == GAVE_UP and reachable < gap - ZERO / 2:
        if reachable > ZERO:  # short by a rounding error: close what can be
            basis.x[slot] *= reachable / gap
            gap = reachable
        else:  # nothing to do but undo the above
            outcome, basis.x[slot] = SOLVED, bound
            if basis.basic[slot] >= 0:
                lp.status[basis.basic[slot]] = _BASIC

    while outcome == GAVE_UP:  # pass each breakpoint whose whole stretch is too short to close the gap
        best, least = -1, np.inf
        for k in range(count):
            if lp.ratio[k] < least:
                best, least = k, lp.ratio[k]
        basis.work += count // 2
        if best < 0 or not reach(basis, lp.model, lp.cell_at[lp.candidate[best]]):
            break
        column, step = lp.candidate[best], least
        towards = 1 if lp.alpha[column] > 0 else -1
        rising = lp.status[column] + towards > 0 or lp.status[column] > 0
        stretch = lp.high[column] if rising else -lp.low[column]
        gap -= abs(lp.alpha[column]) * stretch
        if gap > ZERO:  # flip it to its next breakpoint
            shift(basis, lp.model, lp.cell_at[column], towards * stretch)
            lp.status[column] += towards
            lp.ratio[best] = _ratio(lp, column)
        else:  # it enters the basis
            basis.x[slot] = _position(lp, column) + pivot(basis, lp.model, slot, lp.cell_at[column])
            basis.low[slot], basis.high[slot] = (0.0, stretch) if rising else (-stretch, 0.0)
            basis.basic[slot], lp.status[column] = column, _BASIC
            outcome = SOLVED
    for k in range(count):  # the dual step
        lp.dual[lp.candidate[k]] += step * lp.alpha[lp.candidate[k]]
        lp.alpha[lp.candidate[k]] = 0.0
    return outcome


@inner
def _position(lp: Simplex, column: int) -> float:
    status = lp.status[column]
    return 0.0 if status == _AT_ZERO else lp.high[column] if status == _AT_HIGH else lp.low[column]


@inner
def _ratio(lp: Simplex, column: int) -> float:
    """The dual step at which the cell starts to move the way that helps."""
    alpha, status = lp.alpha[column], lp.status[column]
    if alpha > 0:
        if status == _AT_HIGH or (status == _AT_ZERO and lp.high[column] == 0):
            return np.inf
        slope = lp.rise_cost[column] if status == _AT_ZERO else -lp.fall_cost[column]
    else:
        if status == _AT_LOW or (status == _AT_ZERO and lp.low[column] == 0):
            return np.inf
        slope = -lp.fall_cost[column] if status == _AT_ZERO else lp.rise_cost[column]
    return max((slope - lp.dual[column]) / alpha, 0.0)


@inner
def _price(lp: Simplex, side: float) -> int:
    """Multiply the gathered row by H. The non-basic cells with a non-zero `alpha` are the candidates."""
    basis = lp.basis
    count = kept = 0
    for k in range(basis.length):
        slot, multiple = basis.row_slot[k], side * basis.row_value[k]
        if basis.first_term[slot] < 0:
            _load_equation(lp, slot)
        for term in range(basis.first_term[slot], basis.end_term[slot]):
            column = lp.term_column[term]
            lp.candidate[count] = column
            count += lp.alpha[column] == 0
            lp.alpha[column] = lp.alpha[column] + multiple * lp.term_coefficient[term] + TRACE
        basis.work += basis.end_term[slot] - basis.first_term[slot]
    for k in range(count):
        column = lp.candidate[k]
        if abs(lp.alpha[column]) > _TOLERANCE and lp.status[column] != _BASIC:
            lp.candidate[kept] = column
            kept += 1
        else:
            lp.alpha[column] = 0.0
    basis.work += 4 * count
    return kept


@inner
def _abridged(lp: Simplex, row: int) -> bool:
    """Whether only the window's terms of this equation are loaded."""
    return lp.narrow and lp.model.row_start[row + 1] - lp.model.row_start[row] > tuning.LONG_EQUATION


@inner
def _load_equation(lp: Simplex, slot: int) -> None:
    model, basis = lp.model, lp.basis
    row = basis.equation[slot]
    basis.first_term[slot] = lp.terms
    if _abridged(lp, row):
        for k in range(2 * tuning.WINDOW_RING + 1):
            block = lp.window.block[k]
            _load_terms(lp, block_start(model, row, block), block_start(model, row, block + 1))
            basis.work += 30
    else:
        _load_terms(lp, model.row_start[row], model.row_start[row + 1])
    basis.end_term[slot] = lp.terms


@inner
def _load_terms(lp: Simplex, first: int, end: int) -> None:
    """Copy these entries of H, but for the cells that cannot move: published ones, and the insider's own."""
    model = lp.model
    for entry in range(first, end):
        cell = model.row_cell[entry]
        if (lp.paying or lp.hidden[cell]) and cell != lp.primary:
            if lp.column_of[cell] < 0:
                if lp.insider != NOBODY and model.owner[cell] == lp.insider:
                    continue
                _load_cell(lp, cell)
            lp.term_column[lp.terms], lp.term_coefficient[lp.terms] = lp.column_of[cell], model.row_coefficient[entry]
            lp.terms += 1
    lp.basis.work += end - first


@inner
def _load_cell(lp: Simplex, cell: int) -> None:
    """Give the cell a column, at rest, with its bounds and costs in units of the level."""
    column, start = lp.columns, lp.start[cell]
    below, above = room_below(lp.model, cell, lp.insider) / lp.level, lp.model.above[cell] / lp.level
    lp.columns += 1
    lp.column_of[cell], lp.cell_at[column] = column, cell
    lp.low[column], lp.high[column] = min(-below - start, 0.0), max(above - start, 0.0)
    lp.status[column], lp.dual[column] = _AT_ZERO, 0.0

    cost = _base_cost(lp, cell)
    discount = tuning.CLOSING_DISCOUNT * cost if lp.hidden[cell] and _all_equations_reached(lp, cell) else 0.0
    lp.rise_cost[column], lp.fall_cost[column] = _unit_cost(cost, discount, above), _unit_cost(cost, discount, below)
    if start != 0:  # mending should stay among the old witness's cells
        lp.rise_cost[column] *= tuning.MENDING_FURTHER if start > 0 else tuning.MENDING_BACK
        lp.fall_cost[column] *= tuning.MENDING_BACK if start > 0 else tuning.MENDING_FURTHER
    lp.basis.work += 10


@inner
def _base_cost(lp: Simplex, cell: int) -> float:
    owner = lp.model.owner[cell]
    cost = lp.friction * (1 + tuning.FRICTION_SPREAD * noise(cell, lp.seed)) * (1 + lp.homing * lp.basis.slots)
    if not lp.hidden[cell]:
        cost += lp.price[cell] * (1 + lp.jitter * noise(cell, lp.seed + 1))
    if owner != NOBODY and lp.shunned[owner]:
        cost += tuning.SHUNNING * lp.friction
    return cost


@inner
def _unit_cost(cost: float, discount: float, room: float) -> float:
    """The cost of moving a cell by one level, in a direction where it has `room` levels."""
    if room < 1:  # hiding is all or nothing, so using up a small cell must cost its whole price
        return cost / max(room, tuning.SMALLEST_ROOM)
    return cost - discount


@inner
def _all_equations_reached(lp: Simplex, cell: int) -> bool:
    for entry in range(lp.model.column_start[cell], lp.model.column_start[cell + 1]):
        if lp.basis.slot_of[lp.model.column_row[entry]] < 0:
            return False
    return True


@inner
def _read_witness(lp: Simplex, sign: int) -> None:
    """The primary, the basic cells, those at a bound, and what is left of the witness that was mended."""
    basis = lp.basis
    lp.found_cell[0], lp.found_value[0] = lp.primary, sign
    lp.found, lp.start[lp.primary] = 1, 0.0
    for slot in range(basis.slots):
        if basis.basic[slot] >= 0:
            _note(lp, lp.cell_at[basis.basic[slot]], min(max(basis.x[slot], basis.low[slot]), basis.high[slot]))
    for column in range(lp.columns):
        if abs(lp.status[column]) == 1:
            _note(lp, lp.cell_at[column], _position(lp, column))
    for k in range(lp.started):
        _note(lp, lp.start_cell[k], 0.0)


@inner
def _note(lp: Simplex, cell: int, change: float) -> None:
    """Add a cell to the witness. Rounding must not take it past its bounds, however narrow they are."""
    value, lp.start[cell] = lp.start[cell] + change, 0.0
    if abs(value) > ZERO:
        below = room_below(lp.model, cell, lp.insider)
        value = min(max(value, -below / lp.level), lp.model.above[cell] / lp.level)
        lp.found_cell[lp.found], lp.found_value[lp.found] = cell, value
        lp.found += value != 0


@inner
def _read_certificate(lp: Simplex) -> None:
    """A Farkas certificate: the sum of equations that the gathered row stands for, over published cells too.

    `alpha` and `candidate` serve as scratch, by cell.
    """
    model, basis = lp.model, lp.basis
    count = lp.found = 0
    for k in range(basis.length):
        row = basis.equation[basis.row_slot[k]]
        for entry in range(model.row_start[row], model.row_start[row + 1]):
            cell = lp.candidate[count] = model.row_cell[entry]
            count += lp.alpha[cell] == 0
            lp.alpha[cell] = lp.alpha[cell] + basis.row_value[k] * model.row_coefficient[entry] + TRACE
        basis.work += 3 * (model.row_start[row + 1] - model.row_start[row])
    for k in range(count):
        cell = lp.candidate[k]
        lp.found_cell[lp.found], lp.found_value[lp.found] = cell, lp.alpha[cell]
        lp.found += abs(lp.alpha[cell]) > _TOLERANCE
        lp.alpha[cell] = 0.0
