"""The loops that Python calls."""

from __future__ import annotations

import math

from cellsupp_dagster.problem import Floats, Ints
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels.compiling import Ids, inner, kernel
from cellsupp_dagster.suppression.kernels.dense.tableau import drop
from cellsupp_dagster.suppression.kernels.dense.witnesses import keep, open_box
from cellsupp_dagster.suppression.kernels.exchange import SETTINGS, STREAMS, prune, ruin
from cellsupp_dagster.suppression.kernels.ordering import noise, ranked, sort_ranked
from cellsupp_dagster.suppression.kernels.proving import proven, settle
from cellsupp_dagster.suppression.kernels.simplex import GAVE_UP, INFEASIBLE, SOLVED
from cellsupp_dagster.suppression.kernels.state import (
    State,
    add_cut,
    add_witness,
    commit,
    count_violated,
    flip,
    undo,
    update_reason,
)

# The tasks, by what their items are
PROTECT, CHECK = range(2)  # requirements
CLEAN, EXCHANGE, FLIP, OPEN = range(2, 6)  # cells
DESCEND = 6  # members of the open box

NEEDS_ROOM = -3  # a store is full, and Python must enlarge it
HALTED = -4  # by `basis.last`
_MOST_FAILURES = 1000  # that count towards a requirement's priority; the last culprit gets as much again


@kernel
def run(state: State, task: int, items: Ints, work: int) -> tuple[int, int]:
    """Do `task` for each item in turn, until `work` is spent or an item meets trouble.

    Returns how many items are done, and SOLVED or the next item's trouble. Trying an item again does no harm.
    """
    limit = state.basis.work + work
    for k in range(len(items)):
        if state.basis.work >= limit:
            return k, SOLVED
        item, outcome = items[k], SOLVED
        commit(state)
        if task == FLIP:
            flip(state, item)
        elif task in (PROTECT, CHECK):
            outcome = settle(state, item, task == PROTECT)
            state.unmet[item] = outcome != SOLVED
        elif task == DESCEND:
            _descend(state, item)
        elif task == OPEN:
            open_box(state.dense, state.lp, item)
        elif state.hidden[item] and (task == EXCHANGE or not update_reason(state, item)):
            outcome = _do_without(state, item, task == EXCHANGE)
        if state.witnesses.full or state.cuts.full:
            return k, NEEDS_ROOM
        if outcome == GAVE_UP and state.basis.work >= state.basis.last:
            return k, HALTED
        if state.attended and (outcome == GAVE_UP or (outcome == INFEASIBLE and task == PROTECT)):
            return k, outcome
    return len(items), SOLVED


@inner
def _do_without(state: State, cell: int, exchanging: bool) -> int:
    """Publish a secondary if the pattern stays safe: as it is, or, if `exchanging`, with others that cost less.

    An exchange is judged by the known cuts, which is quick. Only one that pays is proven, and where that fails it
    has a new cut to go on with.
    """
    lp, price = state.lp, state.lp.price[cell]
    spare = 0
    if exchanging:
        lp.seed += STREAMS
        lp.jitter = tuning.PRICE_JITTER * noise(1, lp.seed + SETTINGS)
        lp.price[cell] *= 1 + tuning.PRICE_OF_RETURN * noise(2, lp.seed + SETTINGS)
        state.friction = tuning.FRICTION * tuning.FRICTION_RANGE ** noise(3, lp.seed + SETTINGS)
        ruin(state, cell)
    else:
        flip(state, cell)
    freed, limit = -state.loss, state.basis.work + tuning.LPS_PER_EXCHANGE * state.work_per_lp
    # Metropolis's rule, as in simulated annealing: the loss that is accepted is drawn from an exponential.
    tolerated = freed * (1e-12 - state.heat * math.log(1 - noise(4, lp.seed + SETTINGS)))
    outcome = INFEASIBLE
    for _ in range(tuning.EXCHANGE_ROUNDS if exchanging else 1):
        if exchanging:
            # Meet the violated cuts, the requirement with the largest level first.
            while count_violated(state) and state.loss < tuning.MOST_SPENT * freed:
                requirement, loss = state.source[state.violated_cut[0]], state.loss
                for k in range(state.violated):
                    requirement = min(requirement, state.source[state.violated_cut[k]])
                if settle(state, requirement, True) != SOLVED or state.loss == loss:
                    break
            if count_violated(state):
                break
            spare = prune(state)
            if state.loss > tolerated or state.basis.work > limit:
                break
        for k in range(_list_unproven(state)):
            outcome = settle(state, state.queue[k], False)
            if outcome != SOLVED:
                break
        else:
            outcome = SOLVED
        if outcome != INFEASIBLE:
            break
    if outcome == SOLVED:
        for k in range(spare):
            update_reason(state, state.spare[k])
    else:
        undo(state)
        if not exchanging:
            state.culprit[cell] = state.failed
            update_reason(state, cell)
    lp.price[cell], lp.jitter, state.friction = price, 0.0, tuning.FRICTION
    return outcome


@inner
def _descend(state: State, member: int) -> None:
    """Publish a member of the box if cells of lower rank can do its work, even such as must be hidden for that."""
    dense, cell, outcome = state.dense, state.dense.tableau.cell[member], SOLVED
    if not dense.is_open:
        return
    dense.ceiling = dense.tableau.rank[member]
    if state.hidden[cell]:
        flip(state, cell)
        for k in range(_list_unproven(state)):
            outcome = settle(state, state.queue[k], True)
            if outcome != SOLVED:
                undo(state)
                state.culprit[cell] = state.failed
                break
    if state.witnesses.full:
        return
    if outcome == SOLVED:
        drop(dense.tableau, member)
    else:
        keep(dense, state.lp, member)


@inner
def _list_unproven(state: State) -> int:
    """Queue the requirements whose proofs the journal has broken, the likeliest to fail first."""
    model, witnesses = state.model, state.witnesses
    state.stamp += 1
    count = 0
    for k in range(state.changes):
        cell = state.changed_cell[k]
        if state.hidden[cell]:
            continue
        state.basis.work += witnesses.end[cell] - witnesses.first[cell]
        for at in range(witnesses.first[cell], witnesses.end[cell]):
            witness = witnesses.row_of[at]
            if not state.relied_on[witness] or state.missing[witness] > state.changes:
                continue  # no proof rests on it, or it was broken before the journal began
            state.basis.work += 2 * (witnesses.start[witness + 1] - witnesses.start[witness])
            for entry in range(witnesses.start[witness], witnesses.start[witness + 1]):
                other = witnesses.cell[entry]
                if state.seen[other] == state.stamp:
                    continue
                state.seen[other] = state.stamp
                for item in range(model.requirement_start[other], model.requirement_start[other + 1]):
                    requirement = model.requirement[item]
                    if not proven(state, requirement):
                        priority = min(state.failures[requirement], _MOST_FAILURES)
                        priority += _MOST_FAILURES * (requirement == state.culprit[cell])
                        state.queue[count] = ranked(requirement, priority)
                        count += 1
    sort_ranked(state.queue, 0, count)
    return count


@kernel
def learn(state: State, start: Ints, cells: Ids, values: Floats, sources: Ids) -> int:
    """Add the rows of a CSR matrix: as cuts if they have `sources`, else as witnesses. Returns how many had room."""
    lp = state.lp
    for row in range(len(start) - 1):
        lp.found = start[row + 1] - start[row]
        for k in range(lp.found):
            lp.found_cell[k], lp.found_value[k] = cells[start[row] + k], values[start[row] + k]
        if len(sources):
            add_cut(state, sources[row])
        else:
            add_witness(state)
        if state.witnesses.full or state.cuts.full:
            return row
    return len(start) - 1
