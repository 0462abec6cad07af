"""The steps of an exchange: publish a few secondaries, protect again, and publish what that leaves needless."""

from __future__ import annotations

import numpy as np

from cellsupp_dagster.suppression.kernels.state import State, critical_cut, flip
from cellsupp_dagster.suppression.kernels.structs import inner
from cellsupp_dagster.suppression.kernels.tools import noise, ranked, sort_ranked

_MOST_PUBLISHED = 8


@inner
def ruin(state: State, cell: int) -> None:
    """Publish the cell, and a random handful of the secondaries that share an equation or a witness with it."""
    model, ledger, seed = state.model, state.witnesses, state.lp.seed
    flip(state, cell)
    size = int(1 + _MOST_PUBLISHED * noise(0, seed + 2) ** 2)
    for draw in range(3 * size):
        if state.changes >= size:
            break
        anchor, pick = state.changed_cell[int(noise(draw, seed + 3) * state.changes)], noise(draw, seed + 4)
        equations = model.column_start[anchor + 1] - model.column_start[anchor]
        witnesses = ledger.end[anchor] - ledger.first[anchor]
        if equations and noise(draw, seed + 5) < 0.7:
            row = model.column_row[model.column_start[anchor] + int(pick * equations)]
            cells, first, end = model.row_cell, model.row_start[row], model.row_start[row + 1]
        elif witnesses:
            row = ledger.row_of[ledger.first[anchor] + int(pick * witnesses)]
            cells, first, end = ledger.cell, ledger.start[row], ledger.start[row + 1]
        else:
            continue
        best, dearest = -1, 0.0
        for at in range(first, end):
            weight = model.cost[cells[at]] * noise(cells[at], seed + 16 + draw) if state.hidden[cells[at]] else 0.0
            if weight > dearest:
                best, dearest = cells[at], weight
        state.basis.work += end - first
        if best >= 0:
            flip(state, best)


@inner
def prune(state: State) -> int:
    """Publish, dearest first, each secondary that no known cut needs any more.

    Only a new secondary, or one whose reason a new one helps to meet, can be such. Lists those in `spare`.
    """
    cuts = state.cuts
    state.stamp += 1
    count = 0
    for k in range(state.changes):
        cell = state.changed_cell[k]
        count = _list(state, cell, count)
        if state.hidden[cell] and not state.was_hidden[cell]:
            state.basis.work += cuts.end[cell] - cuts.first[cell]
            for at in range(cuts.first[cell], cuts.end[cell]):
                cut = cuts.row_of[at]
                if state.watchers[cut]:
                    state.basis.work += cuts.start[cut + 1] - cuts.start[cut]
                    for entry in range(cuts.start[cut], cuts.start[cut + 1]):
                        if state.reason[cuts.cell[entry]] == cut:
                            count = _list(state, cuts.cell[entry], count)
    sort_ranked(state.spare, count)
    for k in range(count):
        if state.hidden[state.spare[k]] and critical_cut(state, state.spare[k]) < 0:
            flip(state, state.spare[k])
    return count


@inner
def _list(state: State, cell: int, count: int) -> int:
    if state.seen[cell] == state.stamp:
        return count
    cost = state.model.cost[cell] * (1 + 0.3 * noise(cell, state.lp.seed + 6))
    state.seen[cell], state.spare[count] = state.stamp, ranked(cell, int(1e6 * np.log(cost + 1e-200)))
    state.basis.work += 30
    return count + 1
