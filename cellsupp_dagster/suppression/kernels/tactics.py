"""Which LPs to solve for one witness, and how long to stay with each."""

from __future__ import annotations

import numpy as np

from cellsupp_dagster.suppression.kernels.paths import find_cycle
from cellsupp_dagster.suppression.kernels.simplex import GAVE_UP, SOLVED, solve
from cellsupp_dagster.suppression.kernels.state import ENOUGH, State, holds, move_of
from cellsupp_dagster.suppression.kernels.structs import inner
from cellsupp_dagster.suppression.kernels.window import PARTNERS, PRIMARIES, admit

_HOMING = 0.02
_IN_WINDOW = 2_000_000  # work
_WIDE = 50  # terms in an equation
_SHORT = 100  # cells in a witness


@inner
def find(state: State, requirement: int, sign: int) -> int:
    """Solve the LP that `state.lp` is set to."""
    lp = state.lp
    lp.friction, lp.homing = state.friction * state.model.own_cost[lp.primary], _HOMING
    outcome = _in_window(state, sign) if lp.window.useful else GAVE_UP
    if outcome == GAVE_UP:
        if state.model.longest > _WIDE and find_cycle(state.paths, lp, sign):
            outcome = SOLVED
        else:
            outcome = _buy(state, sign) if lp.paying else _within_pattern(state, requirement, sign)
        for k in range(lp.found if outcome == SOLVED else 0):
            admit(lp.window, state.model.block[lp.found_cell[k]], PARTNERS)
    return outcome


@inner
def _attempt(state: State, sign: int, work: int) -> int:
    return solve(state.lp, sign, work + 500 * state.model.longest)


@inner
def _buy(state: State, sign: int) -> int:
    """An LP that takes too long gets more friction, which keeps it near the primary, at the cost of a dearer answer."""
    lp = state.lp
    for turn in range(6):
        outcome = _attempt(state, sign, state.work_per_lp << min(turn, 2))
        if outcome != GAVE_UP:
            return outcome
        lp.friction *= 6
        lp.homing *= 4 if turn else 1
    return GAVE_UP


@inner
def _within_pattern(state: State, requirement: int, sign: int) -> int:
    """A long witness is quicker mended than found anew. A short one is not, and mending would lengthen it."""
    lp, ledger = state.lp, state.witnesses
    old = _mendable(state, requirement, sign)
    if old >= 0:
        size = ledger.start[old + 1] - ledger.start[old]
        outcome = _attempt(state, sign, 1000 * size) if size < _SHORT else GAVE_UP
        if outcome != GAVE_UP:
            return outcome
        scale = sign / move_of(state, old, lp.primary)
        for k in range(size):
            lp.start_cell[k] = ledger.cell[ledger.start[old] + k]
            lp.start[lp.start_cell[k]] = scale * ledger.value[ledger.start[old] + k]
        lp.started = size
    return _attempt(state, sign, state.work_per_lp)


@inner
def _in_window(state: State, sign: int) -> int:
    """An answer that pays for a cell outside the primary's block is refused: the whole table may have a cheaper."""
    lp, block = state.lp, state.model.block
    admit(lp.window, block[lp.primary], PRIMARIES)
    lp.narrow = True
    outcome = solve(lp, sign, _IN_WINDOW)
    lp.narrow = False
    for k in range(lp.found if outcome == SOLVED else 0):
        if not state.hidden[lp.found_cell[k]] and block[lp.found_cell[k]] != block[lp.primary]:
            return GAVE_UP
    return outcome


@inner
def _mendable(state: State, requirement: int, sign: int) -> int:
    """Of the newest few witnesses that would do but for the journal's changes, the one that loses least, or -1."""
    lp, ledger = state.lp, state.witnesses
    best, least, tried = -1, np.inf, 0
    for at in range(ledger.end[lp.primary] - 1, ledger.first[lp.primary] - 1, -1):
        witness, move = ledger.row_of[at], ledger.value_of[at]
        scale = state.forwards[witness] if move * sign > 0 else state.backwards[witness]
        if state.missing[witness] > state.changes or scale * abs(move) < ENOUGH * lp.level:
            continue
        if holds(state, witness, move, requirement, lp.insider):
            lost = 0.0
            for entry in range(ledger.start[witness], ledger.start[witness + 1]):
                lost += abs(ledger.value[entry] / move) * (not state.hidden[ledger.cell[entry]])
            if lost < least:
                best, least = witness, lost
            tried += 1
            if tried == 4:
                break
    return best
