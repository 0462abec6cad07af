"""The loops that Python calls."""

from __future__ import annotations

import numpy as np

from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.suppression.kernels.ledger import Ledger
from cellsupp_dagster.suppression.kernels.proving import proven, settle
from cellsupp_dagster.suppression.kernels.simplex import GAVE_UP, INFEASIBLE, SOLVED
from cellsupp_dagster.suppression.kernels.state import State, add_cut, add_witness, count_violated, critical_cut, flip
from cellsupp_dagster.suppression.kernels.structs import Ids, inner, kernel, noise

PROTECT, CHECK, CLEAN, IMPROVE, FLIP = range(5)


@inner
def sort(keys: Ints, count: int) -> None:
    """Shell sort: numba takes seconds to compile its own."""
    gap = 1
    while gap < count // 3:
        gap = 3 * gap + 1
    while gap:
        for k in range(gap, count):
            key = keys[k]
            while k >= gap and keys[k - gap] > key:
                keys[k] = keys[k - gap]
                k -= gap
            keys[k] = key
        gap //= 3


@inner
def recheck(state: State) -> int:
    """Prove again what relied on the cells that the journal published. The likeliest to fail go first."""
    model, ledger = state.model, state.witnesses
    for k in range(state.changes):
        cell = state.journal[k]
        if not state.hidden[cell] and state.culprit[cell] >= 0:
            outcome = settle(state, np.int64(state.culprit[cell]), np.bool_(False))
            if outcome != SOLVED:
                return outcome
    state.stamp += 1
    count = 0
    seen_cell, cells, stamp = state.seen_cell, ledger.cell, state.stamp
    for k in range(state.changes):
        cell = state.journal[k]
        if state.hidden[cell]:
            continue
        for at in range(ledger.first[cell], ledger.end[cell]):
            witness = ledger.row_of[at]
            if not state.relied_on[witness] or state.missing[witness] > state.changes:
                continue
            state.lp.work += ledger.start[witness + 1] - ledger.start[witness]
            for entry in range(ledger.start[witness], ledger.start[witness + 1]):
                other = cells[entry]
                if seen_cell[other] != stamp:
                    seen_cell[other] = stamp
                    for item in range(model.requirement_start[other], model.requirement_start[other + 1]):
                        requirement = np.int64(model.requirement[item])
                        if not proven(state, requirement):
                            state.queue[count] = requirement - (min(state.failures[requirement], 1000) << 32)
                            count += 1
    sort(state.queue, count)
    for k in range(count):
        outcome = settle(state, state.queue[k] & 0xFFFFFFFF, np.bool_(False))
        if outcome != SOLVED:
            return outcome
    return SOLVED


@inner
def release(state: State, cell: int) -> int:
    """Publish a secondary if no requirement needs it."""
    set_reason(state, cell, critical_cut(state, cell))
    if state.reason[cell] >= 0:
        return INFEASIBLE
    flip(state, cell)
    outcome = recheck(state)
    if outcome != SOLVED:
        flip(state, cell)
        state.culprit[cell] = state.failed
        set_reason(state, cell, critical_cut(state, cell))
    return outcome


@inner
def undo(state: State) -> None:
    for k in range(state.changes - 1, -1, -1):
        state.changes = k + 1
        flip(state, np.int64(state.journal[k]))


@inner
def _candidates(state: State) -> int:
    """List, dearest first, the journal's new secondaries and those whose reason the new ones help to meet."""
    cuts, cost, seed = state.cuts, state.model.cost, state.lp.seed
    spare, hidden, reason, seen = state.spare, state.hidden, state.reason, state.seen_cell
    state.stamp += 1
    count = 0
    for k in range(state.changes):
        cell = state.journal[k]
        if not hidden[cell]:
            continue
        if seen[cell] != state.stamp:
            seen[cell], spare[count] = state.stamp, cell
            count += 1
        state.lp.work += cuts.end[cell] - cuts.first[cell]
        for at in range(cuts.first[cell], cuts.end[cell]):
            cut = cuts.row_of[at]
            if state.watchers[cut]:
                state.lp.work += cuts.start[cut + 1] - cuts.start[cut]
                for entry in range(cuts.start[cut], cuts.start[cut + 1]):
                    other = cuts.cell[entry]
                    if reason[other] == cut and hidden[other] and seen[other] != state.stamp:
                        seen[other], spare[count] = state.stamp, other
                        count += 1
    for k in range(count):
        weight = cost[spare[k]] * (1 + state.tuning[9] * noise(spare[k], seed + 2)) + 1e-200
        spare[k] -= np.int64(np.log(weight) * 1e6) << 32
    sort(spare, count)
    for k in range(count):
        spare[k] &= 0xFFFFFFFF
    return count


@inner
def _ruin(state: State, cell: int) -> float:
    """Publish the cell and a random handful of the secondaries that work with it."""
    model, cuts, seed = state.model, state.cuts, state.lp.seed
    before = state.objective
    flip(state, cell)
    size = int(1 + state.tuning[6] * noise(-1, seed) ** 2)
    ledger = state.witnesses
    for draw in range(3 * size):
        if state.changes >= size:
            break
        anchor = state.journal[int(noise(4 * draw, seed + 3) * state.changes)]
        if noise(4 * draw + 3, seed + 3) < state.tuning[10]:
            entries = model.column_start[anchor + 1] - model.column_start[anchor]
            if not entries:
                continue
            row = model.column_row[model.column_start[anchor] + int(noise(4 * draw + 1, seed + 3) * entries)]
            cells, first, end = model.row_cell, model.row_start[row], model.row_start[row + 1]
        else:
            entries = ledger.end[anchor] - ledger.first[anchor]
            if not entries:
                continue
            row = ledger.row_of[ledger.first[anchor] + int(noise(4 * draw + 1, seed + 3) * entries)]
            cells, first, end = ledger.cell, ledger.start[row], ledger.start[row + 1]
        best, dearest = -1, 0.0
        for at in range(first, end):
            other = np.int64(cells[at])
            if state.hidden[other] and not model.forced[other]:
                weight = model.cost[other] * noise(other, seed + 4 + draw)
                if weight > dearest:
                    best, dearest = other, weight
        if best >= 0:
            flip(state, best)
    return before - state.objective


@inner
def attempt(state: State, cell: int) -> bool:
    """Try to do without a secondary: protect the table again at today's prices, then drop what that frees."""
    lp = state.lp
    lp.seed += 64
    lp.jitter = state.tuning[4] * noise(-2, lp.seed)
    before = state.objective
    limit = lp.work + int(state.tuning[11])
    freed = _ruin(state, cell)
    price = lp.price[cell]
    lp.price[cell] = (1 + state.tuning[7] * noise(-3, lp.seed)) * price
    accepted = False
    for _ in range(int(state.tuning[8])):
        while count_violated(state) and state.objective < before + state.tuning[5] * freed:
            requirement = state.source[state.violated_cut[0]]
            if noise(-4, lp.seed) < state.tuning[13]:
                requirement = state.source[state.violated_cut[int(state.violated * noise(state.changes, lp.seed + 5))]]
            else:
                for k in range(state.violated):
                    requirement = min(requirement, state.source[state.violated_cut[k]])
            changes = state.changes
            if settle(state, np.int64(requirement), np.bool_(True)) != SOLVED or state.changes == changes:
                break
        if state.violated:
            break
        count = _candidates(state)
        for k in range(count):
            if critical_cut(state, state.spare[k]) < 0:
                flip(state, state.spare[k])
        if state.objective > before + freed * (1e-12 - state.tuning[12] * np.log(noise(-5, lp.seed))) or lp.work > limit:
            break
        state.stats[20] += 1
        outcome = recheck(state)
        if outcome == SOLVED:
            accepted = True
            for k in range(count):
                other = state.spare[k]
                set_reason(state, other, critical_cut(state, other) if state.hidden[other] else -1)
            for k in range(state.changes):
                if not state.hidden[state.journal[k]]:
                    set_reason(state, np.int64(state.journal[k]), np.int64(-1))
        if outcome != INFEASIBLE:
            break
    lp.price[cell] = price
    state.stats[21] += 1
    state.stats[22] += accepted
    if not accepted:
        undo(state)
    return accepted


@inner
def set_reason(state: State, cell: int, cut: int) -> None:
    if state.reason[cell] >= 0:
        state.watchers[state.reason[cell]] -= 1
    state.reason[cell] = cut
    if cut >= 0:
        state.watchers[cut] += 1


@kernel
def run(state: State, task: int, items: Ints, work: int, work_per_lp: int) -> tuple[int, int]:
    """Do `task` for each item in turn, until `work` is spent or an item meets trouble.

    Returns how many items are done, and SOLVED or the next item's trouble: GAVE_UP, or for PROTECT also INFEASIBLE.
    """
    limit = state.lp.work + work
    state.work_per_lp = work_per_lp
    for k in range(len(items)):
        if state.lp.work >= limit:
            return k, SOLVED
        item, outcome = items[k], SOLVED
        state.changes = 0
        if task == PROTECT or task == CHECK:
            outcome = settle(state, item, task == PROTECT)
        elif task == FLIP:
            flip(state, item)
        elif task == CLEAN and state.hidden[item]:
            outcome = release(state, item)
        elif task == IMPROVE and state.hidden[item]:
            attempt(state, item)
        if outcome == GAVE_UP or (outcome == INFEASIBLE and task == PROTECT):
            return k, outcome
    return len(items), SOLVED


@kernel
def learn(state: State, start: Ints, cells: Ids, values: Floats, sources: Ids) -> None:
    """Add the rows of a CSR matrix: as cuts if they have `sources`, else as witnesses."""
    for row in range(len(start) - 1):
        first, count = start[row], start[row + 1] - start[row]
        if len(sources):
            add_cut(state, cells[first:], values[first:], count, np.int64(sources[row]))
        else:
            add_witness(state, cells[first:], values[first:], count)


@kernel
def figures(state: State) -> tuple[int, int, int, int]:
    """The work so far, and the requirement, insider and number of the last failure's violated cuts."""
    return state.lp.work, state.failed, state.lp.insider, count_violated(state)


@kernel
def by_row(state: State) -> tuple[Ids, Ids, Ids]:
    """Views of each witness's `missing` and `relied_on`, and of each cut's `source`."""
    return state.missing[: state.witnesses.rows], state.relied_on[: state.witnesses.rows], state.source[: state.cuts.rows]


@kernel
def forget(ledger: Ledger) -> None:
    ledger.rows = ledger.taken = 0
    for cell in range(len(ledger.first)):
        ledger.first[cell] = ledger.end[cell] = ledger.limit[cell] = 0
