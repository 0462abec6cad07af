"""An LP over the circuits of a box: the cheapest sum of them that keeps every cell within its bounds.

Most rows of the tableau never bind, so they are generated: the LP starts with none, and *activates* the most violated
few whenever it is optimal. The active rows form a small tableau of their own, for a dual simplex with piecewise-linear
costs like that of kernels/simplex.py. The box's tableau is only read, so no error builds up from one LP to the next.
"""

from __future__ import annotations

import math

import numpy as np

from cellsupp_dagster.problem import Floats
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels.compiling import Ids, Struct, inner
from cellsupp_dagster.suppression.kernels.dense.tableau import CANCELLED, Tableau
from cellsupp_dagster.suppression.kernels.simplex import GAVE_UP, INFEASIBLE, SOLVED

FEASIBLE = 1e-10  # in levels: a smaller violation of a bound is rounding error
WHOLE = 1e-6  # in units: so is a smaller distance from a whole number
_SAFE_PIVOT = 1e-6


class BoxSimplex(Struct):
    tableau: Tableau

    # What to solve, by member. Bounds hold zero unless they are equal. Each cost is for one level, away from zero.
    low: Floats
    high: Floats
    rise_cost: Floats
    fall_cost: Floats
    value: Floats  # the answer

    # the non-basic variables that can move
    slots: int
    slot_member: Ids
    position: Floats
    up: Floats  # the reduced cost of a rise, infinite at a bound
    down: Floats
    binding: int  # how many slots hold a row of the box
    binding_slot: Ids

    # the active rows, each with its basic variable and the stretch of that on which the cost is linear
    active: int
    entries: Floats  # row after row, `slots` apart
    basic: Ids
    x: Floats
    stretch_low: Floats
    stretch_high: Floats
    slope: Floats

    # the box's rows, as of the columns' values in `applied`
    y: Floats
    row_low: Floats  # infinite once active
    row_high: Floats
    applied: Floats
    violated_row: Ids
    violation: Floats

    def __init__(self, tableau: Tableau) -> None:
        super().__init__(tableau=tableau)
        most = len(tableau.cell)
        self.allocate(most, "low high rise_cost fall_cost value slot_member position up down binding_slot")
        self.allocate(most, "y row_low row_high applied")
        self.allocate(tuning.MOST_ACTIVE_ROWS, "basic x stretch_low stretch_high slope")
        self.allocate(tuning.MOST_ACTIVE_ROWS * most, "entries")
        self.allocate(tuning.ROWS_AT_ONCE, "violated_row violation")


@inner
def solve_in_box(lp: BoxSimplex, units: float, work: int) -> int:
    """Fill `value`. If `units` is not zero, each value times that must be whole, which is sought by diving."""
    tableau = lp.tableau
    limit, dived = tableau.basis.work + work, False
    _start(lp)
    while tableau.basis.work < min(limit, tableau.basis.last):
        row = _most_violated(lp)
        if row >= 0:
            if not _iterate(lp, row):
                return GAVE_UP if dived else INFEASIBLE
            continue
        count = _evaluate(lp)
        if lp.active + count > tuning.MOST_ACTIVE_ROWS:
            break
        for k in range(count):
            _activate(lp, lp.violated_row[k])
        if not count:
            if not units or not _round_one(lp, units):
                return SOLVED
            dived = True
    return GAVE_UP


@inner
def _start(lp: BoxSimplex) -> None:
    """With every column at rest and no row active, the LP is dual feasible."""
    tableau, slots = lp.tableau, 0
    for column in range(tableau.columns):
        member = tableau.column_member[column]
        lp.applied[column], lp.value[member] = 0.0, lp.low[member] if lp.low[member] == lp.high[member] else 0.0
        lp.slot_member[slots], lp.position[slots] = member, 0.0
        lp.up[slots], lp.down[slots] = _slope_above(lp, member, 0.0), -_slope_below(lp, member, 0.0)
        slots += lp.low[member] < lp.high[member]
    for row in range(tableau.rows):
        member = tableau.row_member[row]
        priced = lp.rise_cost[member] > 0 and lp.low[member] < lp.high[member]  # any move of it must be seen
        lp.y[row] = 0.0
        lp.row_low[row], lp.row_high[row] = (0.0, 0.0) if priced else (lp.low[member], lp.high[member])
    lp.slots, lp.active, lp.binding = slots, 0, 0
    tableau.basis.work += 2 * tableau.columns + tableau.rows


@inner
def _slope_above(lp: BoxSimplex, member: int, value: float) -> float:
    return np.inf if value >= lp.high[member] else lp.rise_cost[member] if value >= 0 else -lp.fall_cost[member]


@inner
def _slope_below(lp: BoxSimplex, member: int, value: float) -> float:
    return -np.inf if value <= lp.low[member] else lp.rise_cost[member] if value > 0 else -lp.fall_cost[member]


@inner
def _next_breakpoint(lp: BoxSimplex, member: int, value: float, way: float) -> float:
    end = lp.high[member] if way > 0 else lp.low[member]
    return 0.0 if value * way < 0 < end * way and lp.rise_cost[member] > 0 else end


@inner
def _evaluate(lp: BoxSimplex) -> int:
    """Bring `value` up to date, and list the most violated of the rows that are not active."""
    tableau, rows, count = lp.tableau, lp.tableau.rows, 0
    for slot in range(lp.slots):
        lp.value[lp.slot_member[slot]] = lp.position[slot]
    for row in range(lp.active):
        lp.value[lp.basic[row]] = lp.x[row]
    for column in range(tableau.columns):
        change = lp.value[tableau.column_member[column]] - lp.applied[column]
        if abs(change) > 1e-14:
            lp.applied[column] += change
            base = column * tableau.stride
            for row in range(rows):
                lp.y[row] += change * tableau.entries[base + row]
            tableau.basis.work += rows // 10
    least = FEASIBLE
    for row in range(rows):
        excess = max(lp.y[row] - lp.row_high[row], lp.row_low[row] - lp.y[row])
        if excess > least:  # an insertion sort of the largest few
            at = min(count, tuning.ROWS_AT_ONCE - 1)
            count = at + 1
            while at and lp.violation[at - 1] < excess:
                lp.violation[at], lp.violated_row[at] = lp.violation[at - 1], lp.violated_row[at - 1]
                at -= 1
            lp.violation[at], lp.violated_row[at] = excess, row
            least = lp.violation[count - 1] if count == tuning.ROWS_AT_ONCE else least
    for row in range(0 if count else rows):
        lp.value[tableau.row_member[row]] = lp.y[row]
    tableau.basis.work += (lp.slots + tableau.columns + rows) // 2
    return count


@inner
def _activate(lp: BoxSimplex, row: int) -> None:
    """Write a row of the box in terms of the present non-basic variables."""
    tableau, slots, entries, new = lp.tableau, lp.slots, lp.entries, lp.active
    base = new * slots
    for slot in range(slots):
        where = tableau.where[lp.slot_member[slot]]
        entries[base + slot] = tableau.entries[(-1 - where) * tableau.stride + row] if where < 0 else 0.0
    for other in range(new):
        where = tableau.where[lp.basic[other]]
        multiple = tableau.entries[(-1 - where) * tableau.stride + row] if where < 0 else 0.0
        if abs(multiple) > CANCELLED:
            for slot in range(slots):
                entries[base + slot] += multiple * entries[other * slots + slot]
            tableau.basis.work += slots // 12
    lp.basic[new], lp.x[new], lp.slope[new] = tableau.row_member[row], lp.y[row], 0.0
    lp.stretch_low[new], lp.stretch_high[new] = lp.row_low[row], lp.row_high[row]
    lp.row_low[row], lp.row_high[row] = -np.inf, np.inf
    lp.active += 1
    tableau.basis.work += slots + new


@inner
def _most_violated(lp: BoxSimplex) -> int:
    """Dual steepest edge, with each norm computed afresh: the inverse of the basis is the binding rows' columns."""
    best, steepest = -1, 0.0
    for row in range(lp.active):
        excess = max(lp.x[row] - lp.stretch_high[row], lp.stretch_low[row] - lp.x[row])
        if excess > FEASIBLE:
            norm = 1.0 if lp.tableau.where[lp.basic[row]] >= 0 else CANCELLED
            for k in range(lp.binding):
                norm += lp.entries[row * lp.slots + lp.binding_slot[k]] ** 2
            if excess * excess > steepest * norm:
                best, steepest = row, excess * excess / norm
            lp.tableau.basis.work += lp.binding // 3
    lp.tableau.basis.work += lp.active // 2 + 20
    return best


@inner
def _iterate(lp: BoxSimplex, row: int) -> bool:
    """One dual step, with the bound-flipping ratio test. False if the row proves the LP infeasible."""
    slots, entries, member, base = lp.slots, lp.entries, lp.basic[row], row * lp.slots
    side = 1.0 if lp.x[row] < lp.stretch_low[row] else -1.0  # the way that the basic variable must go
    bound = lp.stretch_low[row] if side > 0 else lp.stretch_high[row]
    rise, fall = _slope_above(lp, member, bound) - lp.slope[row], lp.slope[row] - _slope_below(lp, member, bound)
    entering, step, change, end = -1, 0.0, 0.0, 0.0
    while True:
        entering, step = -1, fall if side > 0 else rise  # at this step it had better stay beyond its breakpoint
        for slot in range(slots):
            alpha = side * entries[base + slot]
            if (lp.up[slot] < step * alpha) | (lp.down[slot] < -step * alpha):
                cost = lp.up[slot] if alpha > 0 else lp.down[slot]
                if abs(alpha) > _SAFE_PIVOT and cost < step * abs(alpha):
                    entering, step = slot, cost / abs(alpha)
        lp.tableau.basis.work += slots // 3
        if entering < 0:
            break
        change = (bound - lp.x[row]) / entries[base + entering]
        end = _next_breakpoint(lp, lp.slot_member[entering], lp.position[entering], change)
        if abs(change) <= abs(end - lp.position[entering]):
            break
        _flip(lp, entering, end)
        if (bound - lp.x[row]) * side <= FEASIBLE:  # the flips were enough
            entering, change = -1, np.inf
            break
    if step == np.inf:
        return False
    step = side * max(step, 0.0)
    for slot in range(slots):
        lp.up[slot] -= step * entries[base + slot]
        lp.down[slot] += step * entries[base + slot]
    if entering >= 0:
        _pivot(lp, row, entering, change, end)
        lp.slot_member[entering], lp.position[entering] = member, bound
        lp.up[entering], lp.down[entering] = rise + step, fall - step
        _list_binding(lp, entering, lp.basic[row])
    else:
        lp.slope[row] -= step
        if change != np.inf:
            end = _next_breakpoint(lp, member, bound, -side)
            lp.stretch_low[row], lp.stretch_high[row] = min(bound, end), max(bound, end)
    return True


@inner
def _flip(lp: BoxSimplex, slot: int, end: float) -> None:
    """Take a non-basic variable to its next breakpoint."""
    member, change = lp.slot_member[slot], end - lp.position[slot]
    for row in range(lp.active):
        lp.x[row] += change * lp.entries[row * lp.slots + slot]
    kink = _slope_above(lp, member, end) - _slope_below(lp, member, end)
    if change > 0:
        lp.up[slot], lp.down[slot] = lp.up[slot] + kink, -lp.up[slot]
    else:
        lp.up[slot], lp.down[slot] = -lp.down[slot], lp.down[slot] + kink
    lp.position[slot] = end
    lp.tableau.basis.work += lp.active


@inner
def _pivot(lp: BoxSimplex, row: int, slot: int, change: float, end: float) -> None:
    """The slot's variable moves by `change`, towards its breakpoint `end`, and becomes the row's."""
    slots, entries, base, updated = lp.slots, lp.entries, row * lp.slots, 2
    factor = 1 / entries[base + slot]
    for other in range(slots):
        entries[base + other] *= -factor
    entries[base + slot] = factor
    for other in range(lp.active):
        start = other * slots
        multiple = entries[start + slot]
        if other != row and multiple != 0:
            entries[start + slot] = 0.0
            if abs(multiple) > 1e-13:
                lp.x[other] += change * multiple
                for k in range(slots):
                    entries[start + k] += multiple * entries[base + k]
                updated += 1
    member, position = lp.slot_member[slot], lp.position[slot]
    lp.basic[row], lp.x[row] = member, position + change
    lp.stretch_low[row], lp.stretch_high[row] = min(position, end), max(position, end)
    lp.slope[row] = _slope_above(lp, member, lp.stretch_low[row])
    lp.tableau.basis.work += lp.active + updated * (2 + slots // 12)


@inner
def _list_binding(lp: BoxSimplex, slot: int, former: int) -> None:
    """Keep `binding_slot` true, now that a slot's variable is no longer `former`."""
    for k in range(lp.binding if lp.tableau.where[former] >= 0 else 0):
        if lp.binding_slot[k] == slot:
            lp.binding -= 1
            lp.binding_slot[k] = lp.binding_slot[lp.binding]
            break
    if lp.tableau.where[lp.slot_member[slot]] >= 0:
        lp.binding_slot[lp.binding] = slot
        lp.binding += 1


@inner
def _round_one(lp: BoxSimplex, units: float) -> bool:
    """Fractional diving: bound the value that is nearest to a whole number by that number. False if all are whole."""
    tableau, best, least = lp.tableau, -1, 1.0
    for k in range(lp.active + tableau.rows):
        member = lp.basic[k] if k < lp.active else tableau.row_member[k - lp.active]
        distance = abs(lp.value[member] * units - math.floor(lp.value[member] * units + 0.5))
        if WHOLE < distance < least - WHOLE:
            best, least = k, distance
    tableau.basis.work += tableau.rows
    if best < 0:
        return False
    member = lp.basic[best] if best < lp.active else tableau.row_member[best - lp.active]
    bound = math.floor(lp.value[member] * units + 0.5) / units
    low, high = (lp.stretch_low, lp.stretch_high) if best < lp.active else (lp.row_low, lp.row_high)
    at = best if best < lp.active else best - lp.active
    if bound < lp.value[member]:
        lp.high[member] = high[at] = bound
    else:
        lp.low[member] = low[at] = bound
    return True
