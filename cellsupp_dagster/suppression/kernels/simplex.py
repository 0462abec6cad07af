"""The LP of Heuristic 2, solved in time that depends on the neighbourhood it needs and not on the table.

    min sum w+ max(d, 0) + w- max(-d, 0)   subject to   Hd = 0,  d[primary] = sign,  -below <= level d <= above

With d = 0 the problem is dual feasible, and only the primary's own equations are violated. A dual simplex that
starts there spreads outwards much as Dijkstra's algorithm does. Equations get a *slot*, and cells a *place*, when
it first reaches them. A general solver has to load and price the whole table, for each of a million LPs.

The inverse of the basis is explicit, with a bit for each non-zero by row and by column. Its entries are small
fractions, so it is never refactored; the caller checks the residual.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from cellsupp_dagster.problem import NOBODY, Floats, Ints, Mask
from cellsupp_dagster.suppression.kernels.model import Model, room_below
from cellsupp_dagster.suppression.kernels.structs import Bits, Ids, inner, noise, to_struct

SOLVED, INFEASIBLE, GAVE_UP = 0, -1, -2

MOST_SLOTS = 4000
_TOLERANCE = 1e-9
_ZERO = 1e-11
_AT_LOW, _AT_ZERO, _AT_HIGH, _BASIC = -1, 0, 1, 2
_UNSEEN, _UNUSABLE = -1, -2
_ONE = np.uint64(1)
_at = np.uint64  # an unsigned index spares the test for a negative one


@dataclass
class Simplex:
    # What to solve. A hidden cell costs `friction * drag`. Others add their `price`, or are fixed unless `paying`.
    hidden: Mask
    drag: Floats
    price: Floats
    shunned: Mask  # by insider: their cells are best avoided
    paying: bool
    tuning: Floats
    stats: Ints
    insider: int
    level: float
    friction: float
    jitter: float
    seed: int
    most_work: int  # for one LP
    work: int

    # An old witness to mend, if `started` > 0. Movement is then measured from it, and its published cells go to zero.
    started: int
    start_cell: Ids
    start: Floats  # by cell

    # the answer: a witness, or the multiple of each cell in an equation that rules one out
    found: int
    found_cell: Ids
    found_value: Floats

    # by slot
    slots: int
    slot_of: Ids
    row_at: Ids
    terms_first: Ids  # the equation's usable cells are `term_place[terms_first : terms_end]`
    terms_end: Ids
    basic: Ids  # a place, or -1 for the equation's slack
    x: Floats
    x_low: Floats
    x_high: Floats
    norm: Floats  # squared, of the inverse's row
    column: Floats
    column_slot: Ids
    pivot_row: Floats
    pivot_slot: Ids
    inverse: Floats
    row_bits: Bits
    column_bits: Bits
    changed: Bits
    terms: int
    term_place: Ids
    term_coefficient: Floats

    # by place
    places: int
    place_of: Ids
    cell_at: Ids
    status: Ids
    low: Floats
    high: Floats
    rise_cost: Floats
    fall_cost: Floats
    dual: Floats
    alpha: Floats
    candidate: Ids
    ratio: Floats
    unusable: int
    unusable_cell: Ints


def new_simplex(model: Model, hidden: Mask, drag: Floats, price: Floats, shunned: Mask, tuning, stats, seed: int) -> Simplex:
    cells, rows, terms = len(model.cost), len(model.row_start) - 1, len(model.row_cell)
    slots = min(MOST_SLOTS, rows) | 1  # an odd stride spreads the inverse's rows over the cache
    words = slots // 64 + 1
    arrays = {
        name: np.zeros(size, dtype)
        for size, dtype, names in [
            (slots + 1, np.int32, "row_at terms_first terms_end basic column_slot pivot_slot"),
            (slots, np.float64, "x x_low x_high norm column pivot_row"),
            (slots * slots, np.float64, "inverse"),
            (slots * words, np.uint64, "row_bits column_bits"),
            (words, np.uint64, "changed"),
            (terms, np.int32, "term_place"),
            (terms, np.float64, "term_coefficient"),
            (cells, np.int32, "start_cell found_cell cell_at status"),
            (cells, np.float64, "start found_value low high rise_cost fall_cost dual alpha"),
            (terms + 1, np.int32, "candidate"),
            (terms + 1, np.float64, "ratio"),
            (cells, np.int64, "unusable_cell"),
        ]
        for name in names.split()
    }
    return to_struct(
        Simplex(
            hidden=hidden, drag=drag, price=price, shunned=shunned, paying=False, tuning=tuning, stats=stats, insider=NOBODY, level=1.0,
            friction=1.0, jitter=0.0, seed=seed << 40, most_work=0, started=0, work=0, found=0, slots=0, terms=0, places=0, unusable=0,
            slot_of=np.full(rows, _UNSEEN, np.int32), place_of=np.full(cells, _UNSEEN, np.int32), **arrays,
        )
    )  # fmt: skip


@inner
def solve(lp: Simplex, model: Model, primary: int, sign: int) -> int:
    """Look for a witness that moves `primary` by `sign`, in units of `lp.level`."""
    lp.place_of[primary] = _UNUSABLE
    lp.unusable_cell[0] = primary
    lp.unusable = 1
    limit = lp.work + lp.most_work
    outcome = SOLVED if lp.started or _displace(lp, model, primary, float(sign)) else GAVE_UP
    for k in range(lp.started):
        cell = np.int64(lp.start_cell[k])
        if not lp.hidden[cell]:
            if not _displace(lp, model, cell, -lp.start[cell]):
                outcome = GAVE_UP
            lp.start[cell] = 0.0
    while outcome == SOLVED:
        slot = _most_violated(lp)
        if slot < 0:
            _read_witness(lp, model, primary, sign)
            break
        outcome = _iterate(lp, model, slot) if lp.work < limit else GAVE_UP
    _reset(lp)
    return outcome


@inner
def _displace(lp: Simplex, model: Model, cell: int, change: float) -> bool:
    if not _reach(lp, model, cell):
        return False
    _shift(lp, model, cell, change)
    return True


@inner
def _iterate(lp: Simplex, model: Model, slot: int) -> int:
    """Take the variable in `slot` to the bound that it violates, and bring in another."""
    bound = lp.x_high[slot] if lp.x[slot] > lp.x_high[slot] else lp.x_low[slot]
    excess = lp.x[slot] - bound
    side = 1.0 if excess > 0 else -1.0
    leaving = lp.basic[slot]
    if leaving >= 0:  # it may come straight back, on the other side of zero
        lp.status[leaving] = _AT_ZERO if bound == 0 else _AT_HIGH if bound > 0 else _AT_LOW
    lp.x[slot] = excess
    length = _read_row(lp, slot)
    count = _price(lp, model, length, side)

    candidate, ratio, alpha, status = lp.candidate, lp.ratio, lp.alpha, lp.status
    reachable = 0.0
    for k in range(count):
        place = candidate[k]
        ratio[k] = _ratio(lp, place)
        if ratio[k] < np.inf:
            reachable += alpha[place] * ((lp.high[place] if alpha[place] > 0 else lp.low[place]) - _position(lp, place))

    outcome, step = INFEASIBLE, 0.0
    left = abs(excess)
    if reachable < left - _TOLERANCE:
        _read_cut(lp, model, length)
    else:
        outcome = GAVE_UP
        while True:  # pass each breakpoint whose whole stretch is too short to close the gap
            best, step = -1, np.inf
            for k in range(count):
                if ratio[k] < step:
                    best, step = k, ratio[k]
            lp.work += count // 4
            if best < 0 or not _reach(lp, model, np.int64(lp.cell_at[candidate[best]])):
                step = 0.0
                break
            place = candidate[best]
            towards = 1 if alpha[place] > 0 else -1
            rising = status[place] + towards > 0 or status[place] > 0
            stretch = lp.high[place] if rising else -lp.low[place]
            left -= abs(alpha[place]) * stretch
            if left <= _TOLERANCE:
                _pivot(lp, model, slot, length, place, rising)
                outcome = SOLVED
                break
            _shift(lp, model, np.int64(lp.cell_at[place]), towards * stretch)
            status[place] += towards
            ratio[best] = _ratio(lp, place)
    dual = lp.dual
    for k in range(count):
        dual[candidate[k]] += lp.tuning[21] * step * alpha[candidate[k]]
        alpha[candidate[k]] = 0.0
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
def _most_violated(lp: Simplex) -> int:
    """Dual steepest edge."""
    x, low, high, norm = lp.x, lp.x_low, lp.x_high, lp.norm
    best, steepest = -1, 0.0
    mode, boost = lp.tuning[19], lp.tuning[20]
    for slot in range(lp.slots):
        excess = max(x[slot] - high[slot], low[slot] - x[slot])
        if excess > _TOLERANCE:
            score = excess * excess if mode == 0 else excess if mode == 1 else np.sqrt(excess) if mode == 2 else min(excess, 1.0) if mode == 3 else min(excess, .1)
            if lp.basic[slot] < 0:
                score *= boost
            if score > steepest * norm[slot]:
                best, steepest = slot, score / norm[slot]
    lp.work += lp.slots // 4 + 20
    return best


@inner
def _read_row(lp: Simplex, slot: int) -> int:
    """Gather a row of the inverse into `pivot_slot` and `pivot_row`, and return its length."""
    stride = len(lp.x)
    words = stride // 64 + 1
    inverse, row_bits, slots, values = lp.inverse, lp.row_bits, lp.pivot_slot, lp.pivot_row
    length = 0
    for word in range((lp.slots + 63) // 64):
        bits = row_bits[slot * words + word]
        while bits:
            other = 64 * word + np.int64(trailing_zeros(bits))
            bits &= bits - _ONE
            value = inverse[_at(slot * stride + other)]
            if abs(value) > _ZERO:
                slots[length], values[length] = other, value
                length += 1
            else:
                inverse[_at(slot * stride + other)] = 0.0
                row_bits[slot * words + word] ^= _ONE << np.uint64(other & 63)
    return length


@inner
def _price(lp: Simplex, model: Model, length: int, side: float) -> int:
    """Multiply the gathered row by H. The non-basic cells with a non-zero `alpha` are the candidates."""
    candidate, alpha, status = lp.candidate, lp.alpha, lp.status
    places, coefficients = lp.term_place, lp.term_coefficient
    count = 0
    for k in range(length):
        slot, multiple = lp.pivot_slot[k], side * lp.pivot_row[k]
        if lp.terms_first[slot] < 0:
            _load_terms(lp, model, slot)
        for term in range(lp.terms_first[slot], lp.terms_end[slot]):
            place = places[term]
            candidate[count] = place
            count += alpha[place] == 0
            alpha[place] = alpha[place] + multiple * coefficients[term] + 1e-200  # never back to zero, so listed once
        lp.work += lp.terms_end[slot] - lp.terms_first[slot]
    kept = 0
    for k in range(count):
        place = candidate[k]
        if abs(alpha[place]) > _TOLERANCE and status[place] != _BASIC:
            candidate[kept] = place
            kept += 1
        else:
            alpha[place] = 0.0
    lp.work += 3 * kept
    lp.stats[12] += 1
    lp.stats[15] += kept
    lp.stats[16] += length
    lp.stats[17] += lp.slots
    return kept


@inner
def _load_terms(lp: Simplex, model: Model, slot: int) -> None:
    row = lp.row_at[slot]
    cells, hidden, place_of, paying = model.row_cell, lp.hidden, lp.place_of, lp.paying
    lp.terms_first[slot] = lp.terms
    for entry in range(model.row_start[row], model.row_start[row + 1]):
        cell = cells[entry]
        if paying or hidden[cell]:
            if place_of[cell] == _UNSEEN:
                _load_cell(lp, model, np.int64(cell))
            if place_of[cell] >= 0:
                lp.term_place[lp.terms] = place_of[cell]
                lp.term_coefficient[lp.terms] = model.row_coefficient[entry]
                lp.terms += 1
    lp.terms_end[slot] = lp.terms
    lp.work += model.row_start[row + 1] - model.row_start[row]


@inner
def _load_cell(lp: Simplex, model: Model, cell: int) -> None:
    """A cell with less room than the level is dearer by the unit, so that using all of it costs its price."""
    owner = model.owner[cell]
    weight = lp.friction * lp.drag[cell] * (1 + lp.tuning[14] * noise(cell, lp.seed)) * (1 + lp.tuning[15] * lp.slots * (1 + lp.tuning[22] * lp.slots))
    if not lp.hidden[cell]:
        weight += lp.price[cell] * (1 + lp.jitter * noise(cell, lp.seed + 1))
    if weight == np.inf or (owner != NOBODY and owner == lp.insider):
        lp.place_of[cell] = _UNUSABLE
        lp.unusable_cell[lp.unusable] = cell
        lp.unusable += 1
        return
    if owner != NOBODY and lp.shunned[owner]:
        weight += 4 * lp.friction
    place = lp.places
    lp.places += 1
    lp.place_of[cell], lp.cell_at[place] = place, cell
    below, above = room_below(model, cell, lp.insider) / lp.level, model.above[cell] / lp.level
    start = lp.start[cell]
    lp.low[place], lp.high[place] = min(-below - start, 0.0), max(above - start, 0.0)
    power = lp.tuning[16] if lp.hidden[cell] else 1.0
    lp.fall_cost[place] = weight / min(1.0, max(below, 1e-6)) ** power * (1.0 if start == 0 else lp.tuning[17] if start > 0 else lp.tuning[18])
    lp.rise_cost[place] = weight / min(1.0, max(above, 1e-6)) ** power * (1.0 if start == 0 else lp.tuning[17] if start < 0 else lp.tuning[18])
    lp.status[place], lp.dual[place] = _AT_ZERO, 0.0
    lp.work += 10


@inner
def _reach(lp: Simplex, model: Model, cell: int) -> bool:
    """Give each of the cell's equations a slot, with its slack basic. False if the slots run out."""
    stride = len(lp.x)
    words = stride // 64 + 1
    for entry in range(model.column_start[cell], model.column_start[cell + 1]):
        row = model.column_row[entry]
        if lp.slot_of[row] == _UNSEEN:
            slot = lp.slots
            if slot == stride:
                return False
            lp.slots += 1
            lp.slot_of[row], lp.row_at[slot] = slot, row
            lp.terms_first[slot] = lp.basic[slot] = -1
            lp.x[slot] = lp.x_low[slot] = lp.x_high[slot] = 0.0
            lp.inverse[slot * stride + slot] = lp.norm[slot] = 1.0
            at, bit = slot * words + slot // 64, _ONE << np.uint64(slot % 64)
            lp.row_bits[at] = lp.column_bits[at] = bit
    return True


@inner
def _read_column(lp: Simplex, model: Model, cell: int) -> int:
    """Add the inverse times the cell's column to `column`, list its slots, and return their number."""
    stride = len(lp.x)
    words = stride // 64 + 1
    inverse, column_bits, column, slots = lp.inverse, lp.column_bits, lp.column, lp.column_slot
    length = 0
    for entry in range(model.column_start[cell], model.column_start[cell + 1]):
        own, coefficient = lp.slot_of[model.column_row[entry]], model.column_coefficient[entry]
        for word in range((lp.slots + 63) // 64):
            bits = column_bits[own * words + word]
            while bits:
                slot = 64 * word + np.int64(trailing_zeros(bits))
                bits &= bits - _ONE
                value = inverse[_at(slot * stride + own)]
                if abs(value) > _ZERO:
                    slots[length] = slot
                    length += column[slot] == 0
                    column[slot] = column[slot] + coefficient * value + 1e-200
                else:
                    inverse[_at(slot * stride + own)] = 0.0
                    column_bits[own * words + word] ^= _ONE << np.uint64(slot & 63)
    lp.work += 3 * length + 10
    return length


@inner
def _shift(lp: Simplex, model: Model, cell: int, change: float) -> None:
    """Move a non-basic cell, and the basic ones with it."""
    x, column, slots = lp.x, lp.column, lp.column_slot
    for k in range(_read_column(lp, model, cell)):
        slot = slots[k]
        if abs(column[slot]) > _ZERO:
            x[slot] -= change * column[slot]
        column[slot] = 0.0


@inner
def _pivot(lp: Simplex, model: Model, slot: int, length: int, place: int, rising: bool) -> None:
    """Make `place` basic in `slot`, whose row of the inverse is the gathered one."""
    stride = len(lp.x)
    words, in_use = stride // 64 + 1, (lp.slots + 63) // 64
    inverse, row_bits, column_bits, column, changed = lp.inverse, lp.row_bits, lp.column_bits, lp.column, lp.changed
    slots, values, x, norm = lp.pivot_slot, lp.pivot_row, lp.x, lp.norm
    height = _read_column(lp, model, np.int64(lp.cell_at[place]))
    pivot = column[slot]
    change, pivot_norm = x[slot] / pivot, 0.0
    for term in range(length):
        pivot_norm += values[term] * values[term]
    for word in range(in_use):
        changed[word] = 0
    updated = 0
    for k in range(height):
        row = lp.column_slot[k]
        multiple = column[row]
        column[row] = 0.0
        if row == slot or abs(multiple) <= _ZERO:
            continue
        x[row] -= change * multiple
        multiple /= pivot
        product = 0.0
        for term in range(length):
            at = _at(row * stride + slots[term])
            product += inverse[at] * values[term]
            inverse[at] -= multiple * values[term]
        norm[row] = max(norm[row] + multiple * (multiple * pivot_norm - 2 * product), 1e-6)
        for word in range(in_use):
            row_bits[_at(row * words + word)] |= row_bits[_at(slot * words + word)]
        changed[row >> 6] |= _ONE << np.uint64(row & 63)
        updated += 1
    for term in range(length):
        for word in range(in_use):
            column_bits[_at(slots[term] * words + word)] |= changed[word]
    lp.work += updated * length // 2 + (updated + length) * in_use // 2
    for term in range(length):
        inverse[slot * stride + slots[term]] = values[term] / pivot
    norm[slot] = pivot_norm / (pivot * pivot)
    x[slot] = _position(lp, place) + change
    lp.x_low[slot], lp.x_high[slot] = (0.0, lp.high[place]) if rising else (lp.low[place], 0.0)
    lp.basic[slot], lp.status[place] = place, _BASIC


@inner
def _read_witness(lp: Simplex, model: Model, primary: int, sign: int) -> None:
    lp.found_cell[0], lp.found_value[0] = primary, sign
    lp.found, lp.start[primary] = 1, 0.0
    for slot in range(lp.slots):
        if lp.basic[slot] >= 0:
            _note(lp, model, lp.cell_at[lp.basic[slot]], min(max(lp.x[slot], lp.x_low[slot]), lp.x_high[slot]))
    for place in range(lp.places):
        if abs(lp.status[place]) == 1:
            _note(lp, model, lp.cell_at[place], _position(lp, place))
    for k in range(lp.started):
        _note(lp, model, lp.start_cell[k], 0.0)


@inner
def _note(lp: Simplex, model: Model, cell: int, change: float) -> None:
    """Add a cell to the witness. Rounding must not take it past its bounds, however narrow they are."""
    value = lp.start[cell] + change
    lp.start[cell] = 0.0
    if abs(value) > _ZERO:
        below = room_below(model, np.int64(cell), lp.insider)
        value = min(max(value, -below / lp.level), model.above[cell] / lp.level)
        lp.found_cell[lp.found], lp.found_value[lp.found] = cell, value
        lp.found += value != 0


@inner
def _read_cut(lp: Simplex, model: Model, length: int) -> None:
    """Sum the equations in the gathered row over all cells, published ones too. `ratio` serves as scratch."""
    sums = lp.ratio
    for k in range(length):
        row = lp.row_at[lp.pivot_slot[k]]
        for entry in range(model.row_start[row], model.row_start[row + 1]):
            sums[model.row_cell[entry]] = 0.0
    for k in range(length):
        row = lp.row_at[lp.pivot_slot[k]]
        for entry in range(model.row_start[row], model.row_start[row + 1]):
            sums[model.row_cell[entry]] += lp.pivot_row[k] * model.row_coefficient[entry]
    lp.found = 0
    for k in range(length):
        row = lp.row_at[lp.pivot_slot[k]]
        for entry in range(model.row_start[row], model.row_start[row + 1]):
            cell = model.row_cell[entry]
            if abs(sums[cell]) > _TOLERANCE:
                lp.found_cell[lp.found], lp.found_value[lp.found] = cell, sums[cell]
                lp.found += 1
                sums[cell] = 0.0
        lp.work += 3 * (model.row_start[row + 1] - model.row_start[row])


@inner
def _reset(lp: Simplex) -> None:
    stride = len(lp.x)
    words = stride // 64 + 1
    for slot in range(lp.slots):
        for k in range(_read_row(lp, slot)):
            lp.inverse[slot * stride + lp.pivot_slot[k]] = 0.0
        for word in range((lp.slots + 63) // 64):
            lp.row_bits[slot * words + word] = lp.column_bits[slot * words + word] = 0
        lp.slot_of[lp.row_at[slot]] = _UNSEEN
    for place in range(lp.places):
        lp.place_of[lp.cell_at[place]] = _UNSEEN
    for k in range(lp.unusable):
        lp.place_of[lp.unusable_cell[k]] = _UNSEEN
    for k in range(lp.started):
        lp.start[lp.start_cell[k]] = 0.0
    lp.work += 10 * lp.slots
    lp.started = lp.slots = lp.places = lp.terms = 0
