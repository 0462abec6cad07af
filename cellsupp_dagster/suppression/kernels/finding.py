"""Which LPs to solve for one witness, and how long to stay with each."""

from __future__ import annotations

import numpy as np

from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels.compiling import inner
from cellsupp_dagster.suppression.kernels.cycles import find_cycle
from cellsupp_dagster.suppression.kernels.dense.cubes import find_cubes
from cellsupp_dagster.suppression.kernels.dense.tableau import DROPPED
from cellsupp_dagster.suppression.kernels.dense.witnesses import (
    keep,
    keep_if_cheaper,
    open_box,
    recall_kept,
    witness_in_box,
)
from cellsupp_dagster.suppression.kernels.exchange import STREAMS
from cellsupp_dagster.suppression.kernels.simplex import GAVE_UP, SOLVED, solve
from cellsupp_dagster.suppression.kernels.state import (
    BY_CUBES,
    BY_NEW_BOXES,
    BY_OPEN_BOX,
    BY_SPARSE_LP,
    ENOUGH,
    State,
    holds,
    keeps_the_sums,
    move_of,
)
from cellsupp_dagster.suppression.kernels.window import PARTNERS, PRIMARIES, admit


@inner
def find(state: State, requirement: int, sign: int) -> int:
    """Answer the question that `state.lp` is set to. Every way but BY_SPARSE_LP tries free cubes first."""
    lp = state.lp
    lp.friction, lp.homing = state.friction * state.model.own_cost[lp.primary], tuning.HOMING
    if state.way != BY_SPARSE_LP:
        if find_cubes(state.dense.cubes, lp, sign, False) and keeps_the_sums(state):
            return SOLVED
        if state.way == BY_OPEN_BOX:
            return _in_open_box(state, requirement, sign)
        if _in_new_boxes(state, sign):
            return SOLVED
        if state.way == BY_CUBES:
            return GAVE_UP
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
    witnesses = state.witnesses
    old = _mendable(state, requirement, sign)
    if old >= 0:
        size = witnesses.start[old + 1] - witnesses.start[old]
        short = size < tuning.SHORT_WITNESS
        outcome = _attempt(state, sign, tuning.WORK_PER_CELL_OF_SHORT_WITNESS * size) if short else GAVE_UP
        if outcome != GAVE_UP:
            return outcome
        _start_from(state, old, sign)
    return _attempt(state, sign, state.work_per_lp)


@inner
def _start_from(state: State, witness: int, sign: int) -> None:
    lp, witnesses, first = state.lp, state.witnesses, state.witnesses.start[witness]
    scale = sign / move_of(state, witness, lp.primary)
    lp.started = witnesses.start[witness + 1] - first
    for k in range(lp.started):
        lp.start_cell[k] = witnesses.cell[first + k]
        lp.start[lp.start_cell[k]] = scale * witnesses.value[first + k]


@inner
def _in_new_boxes(state: State, sign: int) -> bool:
    """Get a price from paid cubes. While the best answer is dear, try ever larger boxes, by turns around it or not."""
    lp, dense = state.lp, state.dense
    dense.kept, dense.kept_cost, dense.kept_dearest = 0, np.inf, np.inf if lp.paying else 0.0
    if lp.paying and find_cubes(dense.cubes, lp, sign, True) and keeps_the_sums(state):
        keep_if_cheaper(dense, lp)
    size, bar = float(dense.first_size), dense.bar
    placed = dense.box.positions.dimensions > 0 and dense.box.positions.position_of[lp.primary] >= 0
    for turn in range(tuning.BOXES_TRIED if state.way == BY_NEW_BOXES and placed else 0):
        if dense.kept_cost <= bar or lp.basis.work >= lp.basis.last:
            break
        recall_kept(dense, lp)
        lp.found *= turn % 2 == 0
        lp.seed += STREAMS
        dense.box.wanted, dense.box.dearest = min(int(size), dense.box.most), dense.kept_dearest
        open_box(dense, lp, lp.primary)
        inside = dense.tableau.member_of[lp.primary] >= 0
        if (
            inside
            and witness_in_box(dense, lp, sign, state.whole, state.work_per_lp) == SOLVED
            and keeps_the_sums(state)
        ):
            keep_if_cheaper(dense, lp)
        size, bar = size * tuning.BOX_GROWTH, bar * tuning.BAR_GROWTH
    dear = state.way == BY_NEW_BOXES and bar < dense.kept_cost < np.inf
    if dear and _attempt(state, sign, tuning.LAST_BID) == SOLVED:  # the sparse LP sees the whole table
        keep_if_cheaper(dense, lp)
    dense.is_open = False
    recall_kept(dense, lp)
    return dense.kept > 0


@inner
def _in_open_box(state: State, requirement: int, sign: int) -> int:
    """A new witness within the box. In a descent, one that reaches beyond it may be mended within.

    That the box has none does not show that the table has none, so a failure is only ever GAVE_UP.
    """
    lp, dense = state.lp, state.dense
    if not dense.is_open:
        return GAVE_UP
    for mending in range(0 if dense.tableau.member_of[lp.primary] >= 0 else 1, 2 if dense.loyalty else 1):
        if mending:
            old = _mendable(state, requirement, sign)
            if old < 0 or not _crosses_the_box(state, old):
                break
            _start_from(state, old, sign)
        if witness_in_box(dense, lp, sign, state.whole, state.work_per_lp) == SOLVED:
            dense.is_open = keeps_the_sums(state)  # a tableau that has lost its accuracy does not regain it
            for k in range(lp.found if dense.is_open and not dense.loyalty else 0):
                keep(dense, lp, dense.tableau.member_of[lp.found_cell[k]])
            return SOLVED if dense.is_open else GAVE_UP
    return GAVE_UP


@inner
def _crosses_the_box(state: State, witness: int) -> bool:
    """Whether it has cells outside the box, and all its published ones inside."""
    tableau, outside = state.dense.tableau, False
    for at in range(state.witnesses.start[witness], state.witnesses.start[witness + 1]):
        member = tableau.member_of[state.witnesses.cell[at]]
        if not state.hidden[state.witnesses.cell[at]] and (member < 0 or tableau.where[member] == DROPPED):
            return False
        outside |= member < 0
    return outside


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
