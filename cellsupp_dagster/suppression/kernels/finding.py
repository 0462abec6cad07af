"""Which LPs to solve for one witness, and how long to stay with each."""

from __future__ import annotations

import numpy as np

from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels.compiling import inner
from cellsupp_dagster.suppression.kernels.cycles import find_cycle
from cellsupp_dagster.suppression.kernels.simplex import GAVE_UP, SOLVED, solve
from cellsupp_dagster.suppression.kernels.state import ENOUGH, State, holds, move_of
from cellsupp_dagster.suppression.kernels.window import PARTNERS, PRIMARIES, admit


@inner
def find(state: State, requirement: int, sign: int) -> int:
    """Solve the LP that `state.lp` is set to."""
    lp = state.lp
    lp.friction, lp.homing = state.friction * state.model.own_cost[lp.primary], tuning.HOMING
    outcome = _in_window(state, sign) if lp.window.useful else GAVE_UP
    if outcome == GAVE_UP:
        if state.model.longest > tuning.WIDE_EQUATION and find_cycle(state.cycles, lp, sign):
            outcome = SOLVED
        else:
            outcome = _buy(state, sign) if lp.paying else _within_pattern(state, requirement, sign)
        for k in range(lp.found if outcome == SOLVED else 0):
            admit(lp.window, state.model.block[lp.found_cell[k]], PARTNERS)
    return outcome


@inner
def _attempt(state: State, sign: int, work: int) -> int:
    return solve(state.lp, sign, work + tuning.WORK_PER_TERM_OF_LONGEST_EQUATION * state.model.longest)


@inner
def _buy(state: State, sign: int) -> int:
    """An LP that takes too long gets more friction, which keeps it near the primary, at the cost of a dearer answer."""
    lp = state.lp
    for turn in range(tuning.BUYING_ATTEMPTS):
        outcome = _attempt(state, sign, state.work_per_lp << min(turn, 2))
        if outcome != GAVE_UP:
            return outcome
        lp.friction *= tuning.RETRY_FRICTION
        lp.homing *= tuning.RETRY_HOMING if turn else 1
    return GAVE_UP


@inner
def _within_pattern(state: State, requirement: int, sign: int) -> int:
    """A long witness is quicker mended than found anew. A short one is not, and mending would lengthen it."""
    lp, witnesses = state.lp, state.witnesses
    old = _mendable(state, requirement, sign)
    if old >= 0:
        size = witnesses.start[old + 1] - witnesses.start[old]
        short = size < tuning.SHORT_WITNESS
        outcome = _attempt(state, sign, tuning.WORK_PER_CELL_OF_SHORT_WITNESS * size) if short else GAVE_UP
        if outcome != GAVE_UP:
            return outcome
        scale = sign / move_of(state, old, lp.primary)
        for k in range(size):
            lp.start_cell[k] = witnesses.cell[witnesses.start[old] + k]
            lp.start[lp.start_cell[k]] = scale * witnesses.value[witnesses.start[old] + k]
        lp.started = size
    return _attempt(state, sign, state.work_per_lp)


@inner
def _in_window(state: State, sign: int) -> int:
    """An answer that pays for a cell outside the primary's block is refused: the whole table may have a cheaper."""
    lp, block = state.lp, state.model.block
    admit(lp.window, block[lp.primary], PRIMARIES)
    lp.narrow = True
    outcome = solve(lp, sign, tuning.HASTY)
    lp.narrow = False
    for k in range(lp.found if outcome == SOLVED else 0):
        if not state.hidden[lp.found_cell[k]] and block[lp.found_cell[k]] != block[lp.primary]:
            return GAVE_UP
    return outcome


@inner
def _mendable(state: State, requirement: int, sign: int) -> int:
    """Of the newest few witnesses that would do but for the journal's changes, the one that loses least, or -1."""
    lp, witnesses = state.lp, state.witnesses
    best, least, tried = -1, np.inf, 0
    for at in range(witnesses.end[lp.primary] - 1, witnesses.first[lp.primary] - 1, -1):
        witness, move = witnesses.row_of[at], witnesses.value_of[at]
        scale = state.forwards[witness] if move * sign > 0 else state.backwards[witness]
        if state.missing[witness] > state.changes or scale * abs(move) < ENOUGH * lp.level:
            continue
        if holds(state, witness, move, requirement, lp.insider):
            lost = 0.0
            for entry in range(witnesses.start[witness], witnesses.start[witness + 1]):
                lost += abs(witnesses.value[entry] / move) * (not state.hidden[witnesses.cell[entry]])
            if lost < least:
                best, least = witness, lost
            tried += 1
            if tried == tuning.MENDABLE_TRIED:
                break
    return best
