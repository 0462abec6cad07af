"""A pattern under search, with what has been learnt about it: witnesses and cuts.

A *witness* proves that a requirement is met while all its cells are hidden. A *cut* proves the opposite: it is an
inequality, sum of coefficient x hidden >= 1, that every safe pattern meets. Both stay true as the pattern changes,
so undoing a change takes no more than hiding and publishing the same cells again.
"""

from __future__ import annotations

import math

import numpy as np

from cellsupp_dagster.problem import NOBODY, Floats, Ints, Mask
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels.basis import Basis
from cellsupp_dagster.suppression.kernels.compiling import Ids, Struct, inner
from cellsupp_dagster.suppression.kernels.cycles import CycleSearch
from cellsupp_dagster.suppression.kernels.dense.box_simplex import WHOLE
from cellsupp_dagster.suppression.kernels.dense.positions import Positions
from cellsupp_dagster.suppression.kernels.dense.witnesses import Dense
from cellsupp_dagster.suppression.kernels.model import Model, level_against, room_below
from cellsupp_dagster.suppression.kernels.row_store import RowStore, append
from cellsupp_dagster.suppression.kernels.simplex import Simplex

BY_SPARSE_LP, BY_CUBES, BY_NEW_BOXES, BY_OPEN_BOX = range(4)  # the ways to find a witness: see finding.py

ENOUGH = 1 - 1e-8  # of a level; the audit allows ten times this shortfall
_COVERED = 1 - 2e-8  # a cut is met from here on, so that none rules out a witness that is just ENOUGH
_LEAST_SHARE = 1e-4  # of a witness's largest move: a smaller one proves nothing, lest scaling it up magnify errors
_RESIDUAL = 5e-8  # of a witness, relative to the move that it proves; half of what the audit allows
_GRID = 2.0**36  # coefficients on this grid add up without rounding


class State(Struct):
    model: Model
    lp: Simplex
    basis: Basis  # the LP's, which also counts the work
    cycles: CycleSearch
    dense: Dense
    hidden: Mask
    way: int
    whole: bool  # only whole multiples of whole-numbered witnesses count
    work_per_lp: int
    attended: bool  # Python wants to hear of each item that meets trouble
    friction: float
    heat: float  # how readily an exchange accepts a loss

    witnesses: RowStore
    missing: Ids  # by witness: how many of its cells are published
    relied_on: Mask  # it has been part of a proof
    is_whole: Mask
    forwards: Floats  # the most that it can be scaled by
    backwards: Floats
    least_move: Floats  # an entry smaller than this is lost in the residual
    proof: Ids  # PROOF_SIZE for each requirement: witnesses that together met it, then -1

    cuts: RowStore
    cover: Floats  # by cut: its left-hand side
    source: Ids  # the requirement that it came from
    watchers: Ids  # how many secondaries it is the reason of
    listed: Mask
    violated: int
    violated_cut: Ids  # holds every violated cut, and some that no longer are

    reason: Ids  # by secondary: a cut that fails without it, or -1
    culprit: Ids  # by secondary: the requirement that last needed it, or -1
    failures: Ids  # by requirement
    unmet: Mask  # when it was last tried
    failed: int  # the requirement that failed last

    # the cells hidden or published since `changes` was set to zero, what they were, and what that cost
    changes: int
    changed_cell: Ids
    journalled: Mask
    was_hidden: Mask
    loss: float

    # scratch
    stamp: int
    seen: Ints
    queue: Ints
    spare: Ints
    threat: Ids
    chosen: Ids
    residual: Floats
    cut_size: int
    cut_cell: Ids
    cut_value: Floats  # by cell

    def __init__(self, model: Model) -> None:
        cells, requirements, hidden = len(model.cost), len(model.cell), model.forced.copy()
        lp = Simplex(model, hidden)
        super().__init__(model=model, lp=lp, basis=lp.basis, hidden=hidden, friction=tuning.FRICTION)
        self.cycles = CycleSearch(len(model.row_start))
        self.dense = Dense(lp, Positions.none(), np.empty(0, np.int64), 0)
        self.witnesses, self.cuts = RowStore(cells), RowStore(cells)
        self.allocate(cells, "reason culprit", -1)
        self.allocate(cells, "changed_cell journalled was_hidden seen spare cut_cell cut_value")
        self.allocate(requirements, "failures unmet queue")
        self.allocate(tuning.PROOF_SIZE * requirements, "proof", -1)
        self.allocate(tuning.PROOF_SIZE, "chosen")
        self.allocate(len(model.insider_start), "threat")
        self.allocate(len(model.row_start), "residual")
        self.grow()

    def grow(self) -> None:
        self.witnesses.grow()
        self.cuts.grow()
        self.allocate(self.witnesses.most_rows, "missing relied_on is_whole forwards backwards least_move")
        self.allocate(self.cuts.most_rows, "cover source watchers listed violated_cut")


@inner
def flip(state: State, cell: int) -> None:
    """Hide a published cell, or publish a hidden one, with the cells that are tied to it."""
    other = cell
    while True:
        _flip_one(state, other)
        other = state.model.next_tied[other]
        if other == cell:
            break


@inner
def _flip_one(state: State, cell: int) -> None:
    if not state.journalled[cell]:
        state.journalled[cell], state.was_hidden[cell] = True, state.hidden[cell]
        state.changed_cell[state.changes] = cell
        state.changes += 1
    step = -1 if state.hidden[cell] else 1
    state.hidden[cell] = step > 0
    state.loss += step * state.model.cost[cell]
    witnesses, cuts = state.witnesses, state.cuts
    for at in range(witnesses.first[cell], witnesses.end[cell]):
        state.missing[witnesses.row_of[at]] -= step
    for at in range(cuts.first[cell], cuts.end[cell]):
        _set_cover(state, cuts.row_of[at], state.cover[cuts.row_of[at]] + step * cuts.value_of[at])
    state.basis.work += 20 + witnesses.end[cell] - witnesses.first[cell] + cuts.end[cell] - cuts.first[cell]


@inner
def commit(state: State) -> None:
    """Start a new journal."""
    for k in range(state.changes):
        state.journalled[state.changed_cell[k]] = False
    state.changes, state.loss = 0, 0.0


@inner
def undo(state: State) -> None:
    """Return to the pattern at the start of the journal."""
    for k in range(state.changes):
        if state.hidden[state.changed_cell[k]] != state.was_hidden[state.changed_cell[k]]:
            flip(state, state.changed_cell[k])


@inner
def _set_cover(state: State, cut: int, cover: float) -> None:
    state.cover[cut] = cover
    if cover < _COVERED and not state.listed[cut]:
        state.listed[cut] = True
        state.violated_cut[state.violated] = cut
        state.violated += 1


@inner
def count_violated(state: State) -> int:
    """Leave exactly the violated cuts in `violated_cut`."""
    kept = 0
    for k in range(state.violated):
        cut = state.violated_cut[kept] = state.violated_cut[k]
        state.listed[cut] = state.cover[cut] < _COVERED
        kept += state.cover[cut] < _COVERED
    state.basis.work += state.violated
    state.violated = kept
    return kept


@inner
def critical_cut(state: State, cell: int) -> int:
    """A known cut that fails without this hidden cell, or -1."""
    cuts, other = state.cuts, cell
    while True:
        for at in range(cuts.first[other], cuts.end[other]):
            state.basis.work += 1
            if state.cover[cuts.row_of[at]] - cuts.value_of[at] < _COVERED:
                return cuts.row_of[at]
        other = state.model.next_tied[other]
        if other == cell:
            return -1


@inner
def update_reason(state: State, cell: int) -> bool:
    """Whether a known cut shows that the cell is needed. The cell then watches that cut, as in a SAT solver."""
    if state.reason[cell] >= 0:
        state.watchers[state.reason[cell]] -= 1
    cut = state.reason[cell] = critical_cut(state, cell) if state.hidden[cell] else -1
    if cut >= 0:
        state.watchers[cut] += 1
    return cut >= 0


@inner
def move_of(state: State, witness: int, cell: int) -> float:
    """How far a witness moves one of its own cells."""
    at = state.witnesses.start[witness]
    while state.witnesses.cell[at] != cell:
        at += 1
    return state.witnesses.value[at]


@inner
def holds(state: State, witness: int, move: float, requirement: int, insider: int) -> bool:
    """Whether a witness that moves the requirement's cell by `move` meets it against this attacker."""
    model, witnesses = state.model, state.witnesses
    scale = ENOUGH * level_against(model, requirement, insider) / abs(move)
    if scale <= 0:
        return True
    if abs(move) < state.least_move[witness] or (state.whole and not state.is_whole[witness]):
        return False
    scale = np.ceil(scale) if state.whole else scale
    forwards = model.sign[requirement] * move >= 0 and state.forwards[witness] >= scale
    backwards = model.sign[requirement] * move <= 0 and state.backwards[witness] >= scale
    if insider != NOBODY and (forwards or backwards):
        has_shares = model.insider_start[insider] < model.insider_start[insider + 1]
        state.basis.work += witnesses.start[witness + 1] - witnesses.start[witness]
        for at in range(witnesses.start[witness], witnesses.start[witness + 1]):
            cell, value = witnesses.cell[at], witnesses.value[at]
            if model.owner[cell] == insider:
                return False
            if has_shares and scale * abs(value) > room_below(model, cell, insider):
                forwards, backwards = forwards and value > 0, backwards and value < 0
    return forwards or backwards


@inner
def residual(state: State) -> float:
    """|Hd| for the LP's answer, summed over the equations."""
    model, lp, error = state.model, state.lp, 0.0
    for k in range(lp.found):
        for entry in range(model.column_start[lp.found_cell[k]], model.column_start[lp.found_cell[k] + 1]):
            state.residual[model.column_row[entry]] += lp.found_value[k] * model.column_coefficient[entry]
    for k in range(lp.found):
        for entry in range(model.column_start[lp.found_cell[k]], model.column_start[lp.found_cell[k] + 1]):
            error += abs(state.residual[model.column_row[entry]])
            state.residual[model.column_row[entry]] = 0.0
    return error


@inner
def keeps_the_sums(state: State) -> bool:
    """Whether the LP's answer is accurate enough to be a witness."""
    state.basis.work += 10 * state.lp.found
    return residual(state) < _RESIDUAL


@inner
def in_whole_numbers(lp: Simplex) -> bool:
    """Restate the LP's answer in units and in lowest terms, if it is whole-numbered."""
    divisor = 0
    for k in range(lp.found):
        move = abs(lp.found_value[k] * lp.level)
        if not abs(move - np.rint(move)) < WHOLE < move < 1 / WHOLE:
            return False
        divisor = math.gcd(divisor, int(np.rint(move)))
    for k in range(lp.found):
        lp.found_value[k] = np.rint(lp.found_value[k] * lp.level) / divisor
    return True


@inner
def add_witness(state: State) -> int:
    """Keep the LP's answer as a witness. Returns its number, or -1 if there is no room."""
    model, lp = state.model, state.lp
    witness = append(state.witnesses, lp.found_cell, lp.found_value, lp.found)
    if witness < 0:
        return -1
    forwards = backwards = np.inf
    missing, largest, whole = 0, 0.0, True
    for k in range(lp.found):
        cell, value = lp.found_cell[k], lp.found_value[k]
        up, down = model.above[cell] / abs(value), model.below[cell] / abs(value)
        forwards = min(forwards, up if value > 0 else down)
        backwards = min(backwards, down if value > 0 else up)
        missing += not state.hidden[cell]
        largest, whole = max(largest, abs(value)), whole and value == np.rint(value)
    state.missing[witness], state.relied_on[witness], state.is_whole[witness] = missing, False, whole
    state.forwards[witness], state.backwards[witness] = forwards, backwards
    state.least_move[witness] = max(residual(state) / _RESIDUAL, _LEAST_SHARE * largest)
    state.basis.work += 40 * lp.found
    return witness


@inner
def add_cut(state: State, requirement: int) -> None:
    """Keep the LP's answer as a cut, unless there are too many. A search does without, only more slowly."""
    lp, cuts = state.lp, state.cuts
    if cuts.start[cuts.rows] + lp.found > tuning.MOST_CUT_ENTRIES:
        return
    cover = 0.0
    for k in range(lp.found):
        lp.found_value[k] = np.ceil(lp.found_value[k] * _GRID) / _GRID
        cover += lp.found_value[k] * state.hidden[lp.found_cell[k]]
    cut = append(cuts, lp.found_cell, lp.found_value, lp.found)
    if cut >= 0:
        state.source[cut] = requirement
        _set_cover(state, cut, cover)
    state.basis.work += 15 * lp.found
