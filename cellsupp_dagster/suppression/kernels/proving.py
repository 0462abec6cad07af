"""Meet one requirement against every attacker: from known witnesses where possible, else by LP."""

from __future__ import annotations

import numpy as np

from cellsupp_dagster.problem import NOBODY
from cellsupp_dagster.suppression.kernels.model import EITHER, level_against, room_below
from cellsupp_dagster.suppression.kernels.simplex import GAVE_UP, INFEASIBLE, SOLVED, solve
from cellsupp_dagster.suppression.kernels.state import PROOF_SIZE, State, add_cut, add_witness, flip
from cellsupp_dagster.suppression.kernels.structs import inner

_ENOUGH = 1 - 1e-8  # of a level; the audit allows ten times this shortfall


@inner
def proven(state: State, requirement: int) -> bool:
    """Whether the requirement's last proof still stands."""
    proof, missing = state.proof, state.missing
    for at in range(PROOF_SIZE * requirement, PROOF_SIZE * (requirement + 1)):
        if proof[at] < 0:
            return at > PROOF_SIZE * requirement
        if missing[proof[at]]:
            return False
    return True


@inner
def settle(state: State, requirement: int, paying: bool) -> int:
    """Prove the requirement, hiding more cells if `paying`. A failure leaves a cut, and `state.failed`.

    The first witness answers the outsider. The insiders who can refute it are its threats, and each further
    witness answers at least one of those that remain.
    """
    if proven(state, requirement):
        return SOLVED
    if not state.hidden[state.model.cell[requirement]]:
        return INFEASIBLE  # only a pattern under audit publishes it
    threat, shunned = state.threat, state.lp.shunned
    size, threats, insider = 0, 0, np.int64(NOBODY)
    while True:
        witness = _obtain(state, requirement, insider, paying)
        if witness < 0:
            for k in range(threats):
                shunned[threat[k]] = False
            state.failed = requirement
            state.failures[requirement] += 1
            return witness
        state.relied_on[witness] = 1
        state.chosen[min(size, PROOF_SIZE - 1)] = witness
        size += 1
        if not state.model.guarded[requirement]:
            break
        move = _move_of(state, witness, np.int64(state.model.cell[requirement]))
        if size == 1:
            threats = _list_threats(state, witness, move, requirement)
        kept = 0
        for k in range(threats):
            if _holds(state, witness, move, requirement, np.int64(threat[k])):
                shunned[threat[k]] = False
            else:
                threat[kept] = threat[k]
                kept += 1
        threats = kept
        if not threats:
            break
        insider = np.int64(threat[0])
    for k in range(PROOF_SIZE):
        state.proof[PROOF_SIZE * requirement + k] = state.chosen[k] if k < size <= PROOF_SIZE else -1
    return SOLVED


@inner
def _move_of(state: State, witness: int, cell: int) -> float:
    ledger = state.witnesses
    at = ledger.start[witness]
    while ledger.cell[at] != cell:
        at += 1
    return ledger.value[at]


@inner
def _holds(state: State, witness: int, move: float, requirement: int, insider: int) -> bool:
    """Whether a witness that moves the requirement's cell by `move` meets it against this attacker."""
    model, ledger = state.model, state.witnesses
    scale = _ENOUGH * level_against(model, requirement, insider) / abs(move)
    if scale <= 0:
        return True
    if abs(move) < state.least_move[witness]:
        return False
    sign = model.sign[requirement]
    forwards = sign * move >= 0 and state.reach[2 * witness] >= scale
    backwards = sign * move <= 0 and state.reach[2 * witness + 1] >= scale
    if insider != NOBODY and (forwards or backwards):
        has_shares = model.insider_start[insider] < model.insider_start[insider + 1]
        state.lp.work += ledger.start[witness + 1] - ledger.start[witness]
        for at in range(ledger.start[witness], ledger.start[witness + 1]):
            cell, value = np.int64(ledger.cell[at]), ledger.value[at]
            if model.owner[cell] == insider:
                return False
            if has_shares and scale * abs(value) > room_below(model, cell, insider):
                forwards, backwards = forwards and value > 0, backwards and value < 0
    return forwards or backwards


@inner
def _list_threats(state: State, witness: int, move: float, requirement: int) -> int:
    """Mark as shunned, and list, each insider who owns a cell of the witness or whose share may be in its way."""
    model, ledger, shunned = state.model, state.witnesses, state.lp.shunned
    own = model.owner[model.cell[requirement]]
    scale = model.level[requirement] / abs(move)
    count = 0
    for at in range(ledger.start[witness], ledger.start[witness + 1]):
        cell = ledger.cell[at]
        first = model.share_start[cell]
        for entry in range(first - 1, model.share_start[cell + 1]):
            if entry >= first and model.share_room[entry] >= scale * abs(ledger.value[at]):
                break
            insider = model.share_insider[entry] if entry >= first else model.owner[cell]
            if insider != NOBODY and insider != own and not shunned[insider]:
                shunned[insider] = True
                state.threat[count] = insider
                count += 1
    return count


@inner
def _obtain(state: State, requirement: int, insider: int, paying: bool) -> int:
    """A witness against one attacker, or why there is none."""
    model, ledger, lp = state.model, state.witnesses, state.lp
    cell = np.int64(model.cell[requirement])
    missing, rows = state.missing, ledger.row_of
    for at in range(ledger.end[cell] - 1, ledger.first[cell] - 1, -1):
        witness = np.int64(rows[at])
        if not missing[witness] and _holds(state, witness, ledger.value_of[at], requirement, insider):
            lp.work += ledger.end[cell] - at
            return witness
    lp.work += ledger.end[cell] - ledger.first[cell]

    lp.paying, lp.insider = paying, insider
    if not state.work_per_lp:
        return GAVE_UP
    lp.level, lp.friction = level_against(model, requirement, insider), model.friction[requirement] * state.tuning[0]
    outcome = INFEASIBLE
    state.cut_size = 0
    for sign in (1, -1):
        if model.sign[requirement] == -sign or (model.sign[requirement] == EITHER and sign < 0 and model.two_sided):
            continue
        if (model.above[cell] if sign > 0 else room_below(model, cell, insider)) < _ENOUGH * lp.level:
            continue
        before = lp.work
        old = -1 if paying else _mendable(state, requirement, insider, sign)
        result = GAVE_UP
        if old >= 0:
            lp.most_work = int(state.tuning[2] * (ledger.start[old + 1] - ledger.start[old]))
            if lp.most_work < state.tuning[3]:
                result = solve(lp, model, cell, sign)
            if result == GAVE_UP:
                _start_from(state, old, cell, sign)
        if result == GAVE_UP:
            lp.most_work = state.work_per_lp
            result = solve(lp, model, cell, sign)
        for _ in range(4 if paying else 0):  # with more friction the answer lies nearer
            if result == GAVE_UP:
                lp.friction *= 6
                lp.most_work *= 2
                result = solve(lp, model, cell, sign)
        state.stats[30 + int(np.log10(lp.work - before + 1))] += lp.work - before
        state.stats[6 * paying - 2 * result] += 1
        state.stats[6 * paying - 2 * result + 1] += lp.work - before
        if result == SOLVED:
            witness = add_witness(state, lp.found_cell, lp.found_value, lp.found)
            if _holds(state, witness, float(sign), requirement, insider):
                _store_cut(state, requirement, False)
                for k in range(lp.found):
                    if not state.hidden[lp.found_cell[k]]:
                        flip(state, np.int64(lp.found_cell[k]))
                        state.culprit[lp.found_cell[k]] = requirement
                return witness
        if result != INFEASIBLE or not _merge_cut(state, cell, sign):
            outcome = GAVE_UP
    _store_cut(state, requirement, outcome == INFEASIBLE)
    return outcome


@inner
def _mendable(state: State, requirement: int, insider: int, sign: int) -> int:
    """The witness that would meet the requirement with the least movement on published cells, or -1."""
    model, ledger = state.model, state.witnesses
    cell = model.cell[requirement]
    best, least = -1, np.inf
    tried = 0
    for at in range(ledger.end[cell] - 1, ledger.first[cell] - 1, -1):
        witness, move = np.int64(ledger.row_of[at]), ledger.value_of[at]
        if state.missing[witness] > state.changes or state.reach[2 * witness + (move * sign < 0)] * abs(move) < _ENOUGH * state.lp.level:
            continue
        if _holds(state, witness, move, requirement, insider):
            lost = 0.0
            for entry in range(ledger.start[witness], ledger.start[witness + 1]):
                lost += abs(ledger.value[entry] / move) * (not state.hidden[ledger.cell[entry]])
            if lost < least:
                best, least = witness, lost
            tried += 1
            if tried == 4:
                break
    return best


@inner
def _start_from(state: State, witness: int, primary: int, sign: int) -> None:
    ledger, lp = state.witnesses, state.lp
    scale = sign / _move_of(state, witness, primary)
    for at in range(ledger.start[witness], ledger.start[witness + 1]):
        lp.start_cell[lp.started] = ledger.cell[at]
        lp.start[ledger.cell[at]] = scale * ledger.value[at]
        lp.started += 1


@inner
def _merge_cut(state: State, primary: int, sign: int) -> bool:
    """Turn the LP's equation into a cut: the other cells in it must have room to offset the primary's move.

    Where either sign would do, a safe pattern meets one of two cuts, and so their cell-by-cell maximum.
    """
    model, lp = state.model, state.lp
    own = 0.0
    for k in range(lp.found):
        if lp.found_cell[k] == primary:
            own = -sign * lp.found_value[k]
    if own == 0:
        return False
    needed = 1.0
    for k in range(lp.found):
        cell, multiple = np.int64(lp.found_cell[k]), lp.found_value[k] / own
        room = model.above[cell] if multiple > 0 else room_below(model, cell, lp.insider)
        if cell == primary or (lp.insider != NOBODY and model.owner[cell] == lp.insider):
            room = 0.0
        lp.found_value[k] = abs(multiple) * room / lp.level
        if model.forced[cell]:
            needed -= lp.found_value[k]
    if needed <= 0:
        return False
    for k in range(lp.found):
        cell = np.int64(lp.found_cell[k])
        if lp.found_value[k] > 0 and not model.forced[cell]:
            if state.cut_value[cell] == 0:
                state.cut_cell[state.cut_size] = cell
                state.cut_size += 1
            share = lp.found_value[k] / max(needed - 1e-9, 1e-12)
            state.cut_value[cell] = max(state.cut_value[cell], min(share, 1.0))
    return True


@inner
def _store_cut(state: State, requirement: int, keep: bool) -> None:
    values = state.lp.ratio
    for k in range(state.cut_size):
        values[k] = state.cut_value[state.cut_cell[k]]
        state.cut_value[state.cut_cell[k]] = 0.0
    if keep:
        add_cut(state, state.cut_cell, values, state.cut_size, requirement)
