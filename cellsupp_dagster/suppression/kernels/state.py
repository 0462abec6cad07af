"""A pattern under search, with what has been learnt about it: witnesses and cuts.

A *witness* proves that a requirement is met while all its cells are hidden. A *cut* proves the opposite: it is an
inequality, sum of coefficient x hidden >= 1, that every safe pattern meets. Both stay true as the pattern changes,
so undoing a change takes no more than hiding and publishing the same cells again.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cellsupp_dagster.problem import NOBODY, Floats, Ints, Mask
from cellsupp_dagster.suppression.kernels.ledger import Ledger, append, new_ledger
from cellsupp_dagster.suppression.kernels.model import Model
from cellsupp_dagster.suppression.kernels.simplex import Simplex
from cellsupp_dagster.suppression.kernels.structs import Ids, grown, inner, kernel

PROOF_SIZE = 4
COVERED = 1 - 2e-8
_RESIDUAL = 5e-8  # of a witness, relative to the move that it proves; half of what the audit allows
_GRID = 2.0**36  # coefficients on this grid add up without rounding


@dataclass
class State:
    model: Model
    lp: Simplex
    hidden: Mask
    objective: float
    tuning: Floats
    stats: Ints

    witnesses: Ledger
    missing: Ids  # by witness: its cells that are published
    relied_on: Ids  # 1 once it has been part of a proof
    reach: Floats  # at 2w, the most that it can be scaled by; at 2w + 1, the same reversed
    least_move: Floats  # an entry smaller than this is lost in the residual
    proof: Ids  # PROOF_SIZE for each requirement: witnesses that together met it, then -1

    cuts: Ledger
    most_cut_entries: int
    cover: Floats  # by cut: its left-hand side
    source: Ids  # the requirement that it came from
    violated: int
    violated_cut: Ids  # holds every violated cut, and some that no longer are
    listed: Ids
    watchers: Ids  # how many secondaries it is the reason of

    reason: Ids  # by secondary: a cut that fails without it, or -1
    culprit: Ids  # by secondary: the requirement that last needed it, or -1
    failures: Ids  # by requirement
    work_per_lp: int
    failed: int  # the requirement that failed last

    journal: Ids  # the cells hidden or published since `changes` was set to zero
    changes: int
    stamp: int

    # scratch
    seen_cell: Ints
    queue: Ints
    spare: Ints
    threat: Ids
    residual: Floats
    cut_value: Floats
    cut_cell: Ids
    cut_size: int
    chosen: Ids


def new_state(model: Model, struct: Model, lp: Simplex, hidden: Mask, tuning, stats) -> State:
    cells, requirements = len(model.cost), len(model.cell)

    def ids(size: int = 0, value: int = 0) -> Ids:
        return np.full(size, value, np.int32)

    return State(
        model=struct, lp=lp, hidden=hidden, objective=0.0, tuning=tuning, stats=stats,
        witnesses=new_ledger(cells), missing=ids(), relied_on=ids(), reach=np.empty(0), least_move=np.empty(0),
        proof=ids(PROOF_SIZE * requirements, -1),
        cuts=new_ledger(cells), most_cut_entries=20_000_000, cover=np.empty(0), source=ids(), violated=0,
        violated_cut=ids(), listed=ids(), watchers=ids(),
        reason=ids(cells, -1), culprit=ids(cells, -1), failures=ids(requirements), work_per_lp=0, failed=-1,
        journal=ids(), changes=0, stamp=0,
        seen_cell=np.zeros(cells, np.int64), queue=np.zeros(requirements, np.int64), spare=np.zeros(cells, np.int64),
        threat=ids(len(model.insider_start)), residual=np.zeros(len(model.row_start)), cut_value=np.zeros(cells),
        cut_cell=ids(cells), cut_size=0, chosen=ids(PROOF_SIZE),
    )  # fmt: skip


@inner
def flip(state: State, cell: int) -> None:
    """Hide a published cell, or publish a hidden one."""
    hiding = not state.hidden[cell]
    state.hidden[cell] = hiding
    step = 1 if hiding else -1
    state.objective += step * state.model.cost[cell]
    witnesses, cuts = state.witnesses, state.cuts
    missing, rows = state.missing, witnesses.row_of
    for at in range(witnesses.first[cell], witnesses.end[cell]):
        missing[rows[at]] -= step
    cover, rows, values = state.cover, cuts.row_of, cuts.value_of
    for at in range(cuts.first[cell], cuts.end[cell]):
        cover[rows[at]] += step * values[at]
        if cover[rows[at]] < COVERED:
            _list_violated(state, rows[at])
    state.lp.work += witnesses.end[cell] - witnesses.first[cell] + cuts.end[cell] - cuts.first[cell]
    if state.changes == len(state.journal):
        state.journal = grown(state.journal, state.changes + 1)
    state.journal[state.changes] = cell
    state.changes += 1


@inner
def _list_violated(state: State, cut: int) -> None:
    if not state.listed[cut]:
        state.listed[cut] = 1
        state.violated_cut[state.violated] = cut
        state.violated += 1


@inner
def count_violated(state: State) -> int:
    """Leave exactly the violated cuts in `violated_cut`."""
    kept = 0
    for k in range(state.violated):
        cut = state.violated_cut[k]
        if state.cover[cut] < COVERED:
            state.violated_cut[kept] = cut
            kept += 1
        else:
            state.listed[cut] = 0
    state.violated = kept
    return kept


@inner
def critical_cut(state: State, cell: int) -> int:
    """A known cut that fails without this hidden cell, or -1."""
    cuts = state.cuts
    cover, rows, values = state.cover, cuts.row_of, cuts.value_of
    for at in range(cuts.first[cell], cuts.end[cell]):
        if cover[rows[at]] - values[at] < COVERED:
            state.lp.work += at - cuts.first[cell]
            return rows[at]
    state.lp.work += cuts.end[cell] - cuts.first[cell]
    return -1


@inner
def add_witness(state: State, cells: Ids, values: Floats, count: int) -> int:
    model, residual = state.model, state.residual
    witness = append(state.witnesses, cells, values, count)
    if witness == len(state.missing):
        state.missing = grown(state.missing, witness + 1)
        state.relied_on = grown(state.relied_on, witness + 1)
        state.least_move = grown(state.least_move, witness + 1)
        state.reach = grown(state.reach, 2 * witness + 2)
    forwards = backwards = np.inf
    missing, largest, error = 0, 0.0, 0.0
    for k in range(count):
        cell, value = cells[k], values[k]
        up, down = model.above[cell] / abs(value), model.below[cell] / abs(value)
        forwards = min(forwards, up if value > 0 else down)
        backwards = min(backwards, down if value > 0 else up)
        missing += not state.hidden[cell]
        largest = max(largest, abs(value))
        for entry in range(model.column_start[cell], model.column_start[cell + 1]):
            residual[model.column_row[entry]] += value * model.column_coefficient[entry]
    for k in range(count):
        for entry in range(model.column_start[cells[k]], model.column_start[cells[k] + 1]):
            error += abs(residual[model.column_row[entry]])
            residual[model.column_row[entry]] = 0.0
    state.missing[witness], state.relied_on[witness] = missing, 0
    state.reach[2 * witness], state.reach[2 * witness + 1] = forwards, backwards
    state.least_move[witness] = max(error / _RESIDUAL, 1e-4 * largest)
    state.lp.work += 30 * count
    return witness


@inner
def add_cut(state: State, cells: Ids, values: Floats, count: int, requirement: int) -> int:
    """Keep a cut, unless the store is full. Rounds `values` up, in place."""
    if state.cuts.start[state.cuts.rows] + count > state.most_cut_entries:
        return -1
    cover = 0.0
    for k in range(count):
        values[k] = np.ceil(values[k] * _GRID) / _GRID
        cover += values[k] * state.hidden[cells[k]]
    cut = append(state.cuts, cells, values, count)
    if cut == len(state.cover):
        state.cover = grown(state.cover, cut + 1)
        state.source = grown(state.source, cut + 1)
        state.watchers = grown(state.watchers, cut + 1)
        state.listed = grown(state.listed, cut + 1)
        state.violated_cut = grown(state.violated_cut, cut + 1)
    state.cover[cut], state.source[cut], state.listed[cut], state.watchers[cut] = cover, requirement, 0, 0
    if cover < COVERED:
        _list_violated(state, cut)
    state.lp.work += 10 * count
    return cut
