"""The LP of Heuristic 2, solved in time that depends on the neighbourhood it needs and not on the table.

    min sum w+ max(d, 0) + w- max(-d, 0)   subject to   Hd = 0,  d[primary] = sign,  -below <= level d <= above

With d = 0 the problem is dual feasible, and only the primary's own equations are violated. A dual simplex that
starts there spreads outwards much as Dijkstra's algorithm does, and a cell gets a *place* when it is first reached.
A general solver has to load and price the whole table, for each of hundreds of thousands of LPs.
"""

from __future__ import annotations

import numpy as np

from cellsupp_dagster.problem import NOBODY, Floats, Mask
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
from cellsupp_dagster.suppression.kernels.model import Model, room_below
from cellsupp_dagster.suppression.kernels.structs import Ids, Struct, inner
from cellsupp_dagster.suppression.kernels.tools import noise
from cellsupp_dagster.suppression.kernels.window import LONG, RING, Window, block_start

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
    term_place: Ids
    term_coefficient: Floats

    # by place
    places: int
    place_of: Ids  # by cell, or -1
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
        super().__init__(model=model, basis=basis, hidden=hidden, price=model.cost.copy(), insider=NOBODY)
        self.window = Window(model)
        self.allocate(len(model.insider_start), "shunned")
        self.allocate(len(model.row_cell), "term_place term_coefficient")
        self.allocate(len(hidden), "place_of", -1)
        self.allocate(len(hidden) + 1, "start_cell start found_cell found_value cell_at status low high")
        self.allocate(len(hidden) + 1, "rise_cost fall_cost dual alpha candidate ratio")


@inner
def solve(lp: Simplex, sign: int, work: int) -> int:
    """Look for a witness that moves the primary by `sign`, in units of the level."""
    basis = lp.basis
    limit = basis.work + work
    outcome = SOLVED if lp.started or _displace(lp, lp.primary, sign) else GAVE_UP
    for k in range(lp.started):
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
        outcome = _iterate(lp, slot) if basis.work < limit else GAVE_UP
    for k in range(basis.length if outcome == INFEASIBLE else 0):
        if _abridged(lp, basis.equation[basis.row_slot[k]]):
            outcome = GAVE_UP
    if outcome == INFEASIBLE:
        _read_equation(lp)
    reset(basis)
    for place in range(lp.places):
        lp.place_of[lp.cell_at[place]] = -1
    for k in range(lp.started):
        lp.start[lp.start_cell[k]] = 0.0
    lp.started = lp.places = lp.terms = 0
    return outcome


@inner
def _displace(lp: Simplex, cell: int, change: float) -> bool:
    reached = reach(lp.basis, lp.model, cell)
    if reached:
        shift(lp.basis, lp.model, cell, change)
    return reached


@inner
def _iterate(lp: Simplex, slot: int) -> int:
    """Take the variable in `slot` to the bound that it violates, and bring in another."""
    basis = lp.basis
    bound = basis.high[slot] if basis.x[slot] > basis.high[slot] else basis.low[slot]
    if basis.basic[slot] >= 0:  # it may come straight back, on the other side of zero
        lp.status[basis.basic[slot]] = _AT_ZERO if bound == 0 else _AT_HIGH if bound > 0 else _AT_LOW
    basis.x[slot] -= bound
    gap = abs(basis.x[slot])
    gather_row(basis, slot)
    count = _price(lp, basis.x[slot] / gap)

    reachable, step = 0.0, 0.0
    for k in range(count):
        place = lp.candidate[k]
        lp.ratio[k] = _ratio(lp, place)
        if lp.ratio[k] < np.inf:
            end = lp.high[place] if lp.alpha[place] > 0 else lp.low[place]
            reachable += lp.alpha[place] * (end - _position(lp, place))
    outcome = INFEASIBLE if reachable < gap - _TOLERANCE else GAVE_UP
    if outcome == GAVE_UP and reachable < gap - ZERO / 2:
        if reachable > ZERO:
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
        place, step = lp.candidate[best], least
        towards = 1 if lp.alpha[place] > 0 else -1
        rising = lp.status[place] + towards > 0 or lp.status[place] > 0
        stretch = lp.high[place] if rising else -lp.low[place]
        gap -= abs(lp.alpha[place]) * stretch
        if gap > ZERO:
            shift(basis, lp.model, lp.cell_at[place], towards * stretch)
            lp.status[place] += towards
            lp.ratio[best] = _ratio(lp, place)
        else:
            basis.x[slot] = _position(lp, place) + pivot(basis, lp.model, slot, lp.cell_at[place])
            basis.low[slot], basis.high[slot] = (0.0, stretch) if rising else (-stretch, 0.0)
            basis.basic[slot], lp.status[place] = place, _BASIC
            outcome = SOLVED
    for k in range(count):
        lp.dual[lp.candidate[k]] += step * lp.alpha[lp.candidate[k]]
        lp.alpha[lp.candidate[k]] = 0.0
    return outcome


@inner
def _position(lp: Simplex, place: int) -> float:
    status = lp.status[place]
    return 0.0 if status == _AT_ZERO else lp.high[place] if status == _AT_HIGH else lp.low[place]


@inner
def _ratio(lp: Simplex, place: int) -> float:
    """The dual step at which the cell starts to move the way that helps."""
    alpha, status = lp.alpha[place], lp.status[place]
    if alpha > 0:
        if status == _AT_HIGH or (status == _AT_ZERO and lp.high[place] == 0):
            return np.inf
        slope = lp.rise_cost[place] if status == _AT_ZERO else -lp.fall_cost[place]
    else:
        if status == _AT_LOW or (status == _AT_ZERO and lp.low[place] == 0):
            return np.inf
        slope = -lp.fall_cost[place] if status == _AT_ZERO else lp.rise_cost[place]
    return max((slope - lp.dual[place]) / alpha, 0.0)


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
            place = lp.term_place[term]
            lp.candidate[count] = place
            count += lp.alpha[place] == 0
            lp.alpha[place] = lp.alpha[place] + multiple * lp.term_coefficient[term] + TRACE
        basis.work += basis.end_term[slot] - basis.first_term[slot]
    for k in range(count):
        place = lp.candidate[k]
        if abs(lp.alpha[place]) > _TOLERANCE and lp.status[place] != _BASIC:
            lp.candidate[kept] = place
            kept += 1
        else:
            lp.alpha[place] = 0.0
    basis.work += 4 * count
    return kept


@inner
def _abridged(lp: Simplex, row: int) -> bool:
    return lp.narrow and lp.model.row_start[row + 1] - lp.model.row_start[row] > LONG


@inner
def _load_equation(lp: Simplex, slot: int) -> None:
    model, basis = lp.model, lp.basis
    row = basis.equation[slot]
    basis.first_term[slot] = lp.terms
    if _abridged(lp, row):
        for k in range(2 * RING + 1):
            block = lp.window.block[k]
            _load_terms(lp, block_start(model, row, block), block_start(model, row, block + 1))
            basis.work += 30
    else:
        _load_terms(lp, model.row_start[row], model.row_start[row + 1])
    basis.end_term[slot] = lp.terms


@inner
def _load_terms(lp: Simplex, first: int, end: int) -> None:
    model = lp.model
    for entry in range(first, end):
        cell = model.row_cell[entry]
        if (lp.paying or lp.hidden[cell]) and cell != lp.primary:
            if lp.place_of[cell] < 0:
                if lp.insider != NOBODY and model.owner[cell] == lp.insider:
                    continue
                _load_cell(lp, cell)
            lp.term_place[lp.terms], lp.term_coefficient[lp.terms] = lp.place_of[cell], model.row_coefficient[entry]
            lp.terms += 1
    lp.basis.work += end - first


@inner
def _load_cell(lp: Simplex, cell: int) -> None:
    """A cell with less room than the level is dearer by the unit, so that using all of it costs its price."""
    model, place = lp.model, lp.places
    weight = lp.friction * (1 + 0.3 * noise(cell, lp.seed)) * (1 + lp.homing * lp.basis.slots)  # no two alike
    if not lp.hidden[cell]:
        weight += lp.price[cell] * (1 + lp.jitter * noise(cell, lp.seed + 1))
    if model.owner[cell] != NOBODY and lp.shunned[model.owner[cell]]:
        weight += 4 * lp.friction
    below, above = room_below(model, cell, lp.insider) / lp.level, model.above[cell] / lp.level
    start = lp.start[cell]
    rise, fall = (1.0, 1.0) if start == 0 else (0.3, 0.02) if start > 0 else (0.02, 0.3)  # mending should not spread
    lp.places += 1
    lp.place_of[cell], lp.cell_at[place] = place, cell
    lp.low[place], lp.high[place] = min(-below - start, 0.0), max(above - start, 0.0)
    rebate = 0.99 * weight * lp.hidden[cell]  # for a cell that leads to no new equation, and so may close the witness
    for entry in range(model.column_start[cell], model.column_start[cell + 1] if rebate else 0):
        rebate *= lp.basis.slot_of[model.column_row[entry]] >= 0
    lp.fall_cost[place] = fall * (weight - rebate if below >= 1 else weight / max(below, 1e-6))
    lp.rise_cost[place] = rise * (weight - rebate if above >= 1 else weight / max(above, 1e-6))
    lp.status[place], lp.dual[place] = _AT_ZERO, 0.0
    lp.basis.work += 10


@inner
def _read_witness(lp: Simplex, sign: int) -> None:
    basis = lp.basis
    lp.found_cell[0], lp.found_value[0] = lp.primary, sign
    lp.found, lp.start[lp.primary] = 1, 0.0
    for slot in range(basis.slots):
        if basis.basic[slot] >= 0:
            _note(lp, lp.cell_at[basis.basic[slot]], min(max(basis.x[slot], basis.low[slot]), basis.high[slot]))
    for place in range(lp.places):
        if abs(lp.status[place]) == 1:
            _note(lp, lp.cell_at[place], _position(lp, place))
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
def _read_equation(lp: Simplex) -> None:
    """Sum the equations of the gathered row over all cells, published ones too. `alpha` serves as scratch."""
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
