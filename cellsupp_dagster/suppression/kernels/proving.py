"""Meet one requirement against every attacker: from known witnesses where possible, else by LP."""

from __future__ import annotations

import numpy as np

from cellsupp_dagster.problem import NOBODY
from cellsupp_dagster.suppression.kernels.compiling import inner
from cellsupp_dagster.suppression.kernels.finding import find
from cellsupp_dagster.suppression.kernels.model import EITHER, level_against, room_below
from cellsupp_dagster.suppression.kernels.simplex import GAVE_UP, INFEASIBLE, SOLVED
from cellsupp_dagster.suppression.kernels.state import (
    ENOUGH,
    State,
    add_cut,
    add_witness,
    flip,
    holds,
    in_whole_numbers,
    move_of,
)
from cellsupp_dagster.suppression.tuning import PROOF_SIZE


@inner
def proven(state: State, requirement: int) -> bool:
    """Whether the requirement's last proof still stands."""
    for at in range(PROOF_SIZE * requirement, PROOF_SIZE * (requirement + 1)):
        if state.proof[at] < 0:
            return at > PROOF_SIZE * requirement
        if state.missing[state.proof[at]]:
            return False
    return True


@inner
def settle(state: State, requirement: int, paying: bool) -> int:
    """Prove the requirement, hiding more cells if `paying`. A failure leaves a cut, and `state.failed`.

    The first witness answers the outsider. The insiders who can refute it are its threats, and each further
    witness answers at least one of those that remain.
    """
    model, shunned = state.model, state.lp.shunned
    if proven(state, requirement):
        return SOLVED
    if not state.hidden[model.cell[requirement]]:
        return INFEASIBLE  # only a pattern under audit publishes it
    size = threats = 0
    while threats or not size:
        insider = state.threat[0] if size else NOBODY
        witness = _recall(state, requirement, insider)
        if witness < 0:
            witness = _discover(state, requirement, insider, paying)
        if witness < 0:
            for k in range(threats):
                shunned[state.threat[k]] = False
            state.failed = requirement
            state.failures[requirement] += 1
            return witness
        state.relied_on[witness] = True
        state.chosen[min(size, PROOF_SIZE - 1)] = witness
        size += 1
        if model.guarded[requirement]:
            # Keep as threats only those whom this witness does not answer.
            move = move_of(state, witness, model.cell[requirement])
            listed, threats = threats if size > 1 else _list_threats(state, witness, move, requirement), 0
            for k in range(listed):
                insider = state.threat[threats] = state.threat[k]
                shunned[insider] = not holds(state, witness, move, requirement, insider)
                threats += shunned[insider] != 0
    for k in range(PROOF_SIZE):
        state.proof[PROOF_SIZE * requirement + k] = state.chosen[k] if k < size <= PROOF_SIZE else -1
    return SOLVED


@inner
def _list_threats(state: State, witness: int, move: float, requirement: int) -> int:
    """Mark as shunned, and list, each insider who owns a cell of the witness or whose share may be in its way."""
    model, witnesses, shunned = state.model, state.witnesses, state.lp.shunned
    own = model.owner[model.cell[requirement]]
    scale = model.level[requirement] / abs(move)
    scale = np.ceil(ENOUGH * scale) if state.whole else scale
    count = 0
    for at in range(witnesses.start[witness], witnesses.start[witness + 1]):
        cell = witnesses.cell[at]
        first = model.share_start[cell]
        # The owner, in the turn before the first, and then each share that leaves less room than the move.
        for entry in range(first - 1, model.share_start[cell + 1]):
            if entry >= first and model.share_room[entry] >= scale * abs(witnesses.value[at]):
                break
            insider = model.share_insider[entry] if entry >= first else model.owner[cell]
            if insider != NOBODY and insider != own and not shunned[insider]:
                shunned[insider] = True
                state.threat[count] = insider
                count += 1
    state.basis.work += 3 * (witnesses.start[witness + 1] - witnesses.start[witness])
    return count


@inner
def _recall(state: State, requirement: int, insider: int) -> int:
    """The newest known witness that meets the requirement against one attacker, or -1."""
    witnesses, cell = state.witnesses, state.model.cell[requirement]
    for at in range(witnesses.end[cell] - 1, witnesses.first[cell] - 1, -1):
        witness = witnesses.row_of[at]
        state.basis.work += 1
        if not state.missing[witness] and holds(state, witness, witnesses.value_of[at], requirement, insider):
            return witness
    return -1


@inner
def _discover(state: State, requirement: int, insider: int, paying: bool) -> int:
    """A new witness against one attacker, with its cells hidden, or why there is none."""
    model, lp = state.model, state.lp
    cell, wanted = model.cell[requirement], model.sign[requirement]
    lp.paying, lp.primary, lp.insider = paying, cell, insider
    lp.level = level_against(model, requirement, insider)
    lp.level = np.ceil(ENOUGH * lp.level) if state.whole else lp.level
    if not state.work_per_lp:
        return GAVE_UP
    outcome = INFEASIBLE
    for sign in range(1, -2, -2):
        room = model.above[cell] if sign > 0 else room_below(model, cell, insider)
        if wanted == -sign or (wanted == EITHER and sign < 0 and model.two_sided) or room < ENOUGH * lp.level:
            continue
        result = find(state, requirement, sign)
        if result == SOLVED and (not state.whole or in_whole_numbers(lp)):
            witness, move = add_witness(state), 0.0
            for k in range(lp.found):
                move += lp.found_value[k] * (lp.found_cell[k] == cell)
            if witness >= 0 and move and holds(state, witness, move, requirement, insider):
                for k in range(lp.found):
                    if not state.hidden[lp.found_cell[k]]:
                        flip(state, lp.found_cell[k])
                        state.culprit[model.leader[lp.found_cell[k]]] = requirement
                outcome = witness
                break
        if result != INFEASIBLE or not _merge_cut(state, sign):
            outcome = GAVE_UP
    for k in range(state.cut_size):  # hand the cut to `add_cut`, and leave the scratch at zero
        lp.found_cell[k], lp.found_value[k] = state.cut_cell[k], state.cut_value[state.cut_cell[k]]
        state.cut_value[state.cut_cell[k]] = 0.0
    lp.found, state.cut_size = state.cut_size, 0
    if outcome == INFEASIBLE:
        add_cut(state, requirement)
    return outcome


@inner
def _merge_cut(state: State, sign: int) -> bool:
    """Turn the LP's equation into a cut: the other cells in it must have room to offset the primary's move.

    It is a Benders feasibility cut, the capacity constraint of Fischetti and Salazar (JASA 95, 2000), with each
    coefficient capped at 1. Where either sign would do, a safe pattern meets one of two cuts, and so their
    cell-by-cell maximum.
    """
    model, lp = state.model, state.lp
    own = 0.0
    for k in range(lp.found):
        if lp.found_cell[k] == lp.primary:
            own = -sign * lp.found_value[k]
    if own == 0:
        return False
    needed = 1 - 1e-9
    for k in range(lp.found):
        cell, multiple = lp.found_cell[k], lp.found_value[k] / own
        room = model.above[cell] if multiple > 0 else room_below(model, cell, lp.insider)
        if cell == lp.primary or (lp.insider != NOBODY and model.owner[cell] == lp.insider):
            room = 0.0
        lp.found_value[k] = abs(multiple) * room / lp.level
        if model.forced[cell] and state.hidden[cell]:  # always hidden, so it goes to the right-hand side
            needed -= lp.found_value[k]
    if needed <= 0:
        return False
    for k in range(lp.found):
        cell = lp.found_cell[k]
        if lp.found_value[k] > 0 and not model.forced[cell]:
            if state.cut_value[cell] == 0:
                state.cut_cell[state.cut_size] = cell
                state.cut_size += 1
            state.cut_value[cell] = max(state.cut_value[cell], min(lp.found_value[k] / needed, 1.0))
    return True
