"""The steps of an exchange: publish a few secondaries, protect again, and publish what that leaves needless.

It is ruin and recreate (Schrimpf and others, Journal of Computational Physics 159, 2000).
"""

from __future__ import annotations

import math

from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels.compiling import inner
from cellsupp_dagster.suppression.kernels.ordering import noise, ranked, sort_ranked
from cellsupp_dagster.suppression.kernels.state import State, critical_cut, flip

# The streams of noise that an exchange draws from, as offsets from its seed. The simplex has the first two.
SETTINGS, _ANCHORS, _PICKS, _KINDS, _ORDER, _NEIGHBOURS, STREAMS = 2, 3, 4, 5, 6, 16, 64


@inner
def ruin(state: State, cell: int) -> None:
    """Publish the cell, and a random handful of the secondaries that share an equation or a witness with it."""
    model, witnesses, seed = state.model, state.witnesses, state.lp.seed
    flip(state, cell)
    size = int(1 + tuning.MOST_RUINED * noise(0, seed + SETTINGS) ** 2)  # mostly few
    for draw in range(3 * size):
        if state.changes >= size:
            break
        anchor, pick = state.changed_cell[int(noise(draw, seed + _ANCHORS) * state.changes)], noise(draw, seed + _PICKS)
        equations = model.column_start[anchor + 1] - model.column_start[anchor]
        moved_by = witnesses.end[anchor] - witnesses.first[anchor]
        if equations and noise(draw, seed + _KINDS) < tuning.RUIN_ALONG_EQUATIONS:
            row = model.column_row[model.column_start[anchor] + int(pick * equations)]
            cells, first, end = model.row_cell, model.row_start[row], model.row_start[row + 1]
        elif moved_by:
            row = witnesses.row_of[witnesses.first[anchor] + int(pick * moved_by)]
            cells, first, end = witnesses.cell, witnesses.start[row], witnesses.start[row + 1]
        else:
            continue
        best, dearest = -1, 0.0  # the dearer a secondary, the likelier
        for at in range(first, end):
            weight = (
                model.price[cells[at]] * noise(cells[at], seed + _NEIGHBOURS + draw) if state.hidden[cells[at]] else 0.0
            )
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
    model, cuts = state.model, state.cuts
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
                        if state.reason[model.leader[cuts.cell[entry]]] == cut:
                            count = _list(state, cuts.cell[entry], count)
    sort_ranked(state.spare, 0, count)
    for k in range(count):
        if state.hidden[state.spare[k]] and critical_cut(state, state.spare[k]) < 0:
            flip(state, state.spare[k])
    return count


@inner
def _list(state: State, cell: int, count: int) -> int:
    """Add a cell to `spare`, once, ranked by the logarithm of its price."""
    cell = state.model.leader[cell]
    if state.seen[cell] == state.stamp:
        return count
    cost = state.model.price[cell] * (1 + tuning.PRUNING_JITTER * noise(cell, state.lp.seed + _ORDER))
    state.seen[cell], state.spare[count] = state.stamp, ranked(cell, int(1e6 * math.log(cost + 1e-200)))
    state.basis.work += 30
    return count + 1
