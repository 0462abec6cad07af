"""Which sole contributors the witnesses leave unanswered.

A witness holds against an insider as it does against an outsider, except that it cannot be scaled at all if it moves
a cell of theirs, and no further than their share if it lowers a cell that they are in. So only the few insiders who
limit one good witness need to be looked up in the others.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from numba import njit

from cellsupp_dagster.audit.arithmetic import FALL, RISE, TOLERANCE, Packed
from cellsupp_dagster.audit.verdict import Fault
from cellsupp_dagster.problem import NOBODY, Floats, Ints, Mask, Problem

ROUNDING = 1e-11  # a value less a share is known only to this part of the value, after summing many records
LOWER, UPPER, COMPUTABLE = int(Fault.LOWER), int(Fault.UPPER), int(Fault.COMPUTABLE)


def remainders(problem: Problem, hidden: Mask) -> Packed:
    """For each hidden cell, its insiders and what the other contributors add to their share, least first."""
    assert problem.insiders is not None
    if problem.insiders.level != "full" or problem.insiders.shares is None:
        return Packed.of(sp.csr_matrix((problem.size, 0)))
    shares = sp.csr_matrix(sp.diags(hidden.astype(float)) @ problem.insiders.shares)
    cell = np.repeat(np.arange(problem.size), np.diff(shares.indptr))
    rest = np.maximum(problem.value[cell] - shares.data, 0.0)
    order = np.lexsort((rest, cell))
    return Packed(shares.indptr.astype(np.int64), shares.indices[order].astype(np.int64), rest[order])


def unanswered(
    problem: Problem, hidden: Mask, witnesses: Packed, scale: Floats, least: Floats, whole: bool
) -> tuple[Ints, Ints, Ints]:
    """The cell, fault and insider of each requirement that is proven against outsiders, but not against them."""
    assert problem.insiders is not None
    owner = problem.insiders.owner.astype(np.int64)
    rest = remainders(problem, hidden)
    count = 1 + int(max(owner.max(initial=NOBODY), rest.at.max(initial=NOBODY)))

    need = np.full((len(Fault), problem.size), np.nan)
    need[COMPUTABLE] = problem.units
    if problem.insiders.level == "full":
        need[LOWER] = np.where(problem.lower > 0, problem.lower, np.nan)
        need[UPPER] = np.where(problem.upper > 0, problem.upper, np.nan)
        need[COMPUTABLE, need[UPPER] >= problem.units] = np.nan  # implied
    need[:, ~problem.sensitive] = np.nan

    by_witness = sp.csr_matrix(witnesses[::-1], shape=(len(least), problem.size))
    limits = Packed(*_limits(witnesses, scale, owner, rest, count))
    if whole:
        np.floor(limits.data, out=limits.data)
    noise = ROUNDING * np.abs(problem.value)
    found = _unanswered(Packed.of(by_witness.tocsc()), scale, least, limits, need, owner, rest, noise, count)
    return found[0::3], found[1::3], found[2::3]


@njit(cache=True)
def _limits(witnesses: Packed, scale: Floats, owner: Ints, rest: Packed, count: int) -> tuple[Ints, Ints, Floats]:
    """Line 2w + sign: the insiders, ascending, who allow witness w a smaller scale than an outsider, and that scale."""
    start = np.zeros(2 * scale.shape[1] + 1, np.int64)
    who, allowed = np.empty(count, np.int64), np.empty(count)
    limit, used = np.full(count, np.inf), 0
    for line in range(len(start) - 1):
        w, sign = line // 2, line % 2
        if len(who) < used + count:
            who, allowed = np.concatenate((who, who)), np.concatenate((allowed, allowed))
        for e in range(witnesses.start[w], witnesses.start[w + 1]):
            cell, move = witnesses.at[e], witnesses.data[e] * (2 * sign - 1)
            if move == 0 or scale[sign, w] == 0:
                continue
            if owner[cell] != NOBODY:
                if limit[owner[cell]] == np.inf:
                    who[used], used = owner[cell], used + 1
                limit[owner[cell]] = 0.0
            for k in range(rest.start[cell], rest.start[cell + 1]):
                if move > 0 or rest.data[k] / -move >= scale[sign, w]:
                    break
                if limit[rest.at[k]] == np.inf:
                    who[used], used = rest.at[k], used + 1
                limit[rest.at[k]] = min(limit[rest.at[k]], rest.data[k] / -move)
        who[start[line] : used].sort()
        for k in range(start[line], used):
            allowed[k], limit[who[k]] = limit[who[k]], np.inf
        start[line + 1] = used
    return start, who[:used], allowed[:used]


@njit(cache=True)
def _unanswered(
    moves: Packed,
    scale: Floats,
    least: Floats,
    limits: Packed,
    need: Floats,
    owner: Ints,
    rest: Packed,
    noise: Floats,
    count: int,
) -> Ints:
    """Flat (cell, fault, insider) triples. `moves` holds the witnesses by cell; a need of NaN asks for nothing."""
    found = [0][:0]  # empty, with a type that the compiler can see
    cap = np.full(count, np.inf)
    for cell in range(len(owner)):
        for fault in (LOWER, UPPER, COMPUTABLE):
            level = need[fault, cell]
            if np.isnan(level):
                continue
            lines, sizes = np.empty(2 * (moves.start[cell + 1] - moves.start[cell]), np.int64), [0.0][:0]
            best = -1
            for e in range(moves.start[cell], moves.start[cell + 1]):
                w, size = moves.at[e], abs(moves.data[e])
                for sign in (FALL, RISE):
                    rises = (moves.data[e] > 0) == (sign == RISE)
                    if size > least[w] and scale[sign, w] > 0 and fault != (LOWER if rises else UPPER):
                        line = lines[len(sizes)] = 2 * w + sign
                        sizes.append(size)
                        if scale[sign, w] * size >= level * (1 - TOLERANCE) and (
                            best < 0
                            or limits.start[line + 1] - limits.start[line] < limits.start[best + 1] - limits.start[best]
                        ):
                            best = line
            if best < 0:
                continue  # it fails against outsiders already
            capped = rest.start[cell]
            while fault == LOWER and capped < rest.start[cell + 1] and rest.data[capped] - noise[cell] < level:
                cap[rest.at[capped]] = rest.data[capped] - noise[cell]
                capped += 1
            for insider in limits.at[limits.start[best] : limits.start[best + 1]]:
                answered = insider == owner[cell] or cap[insider] <= 0
                for k in range(len(sizes)):
                    if answered:
                        break
                    first, last = limits.start[lines[k]], limits.start[lines[k] + 1]
                    at = first + np.searchsorted(limits.at[first:last], insider)
                    limited = at < last and limits.at[at] == insider
                    reach = sizes[k] * (limits.data[at] if limited else scale[lines[k] % 2, lines[k] // 2])
                    answered = reach > 0 and reach >= min(level, cap[insider]) * (1 - TOLERANCE)
                if not answered:
                    found.append(cell)
                    found.append(fault)
                    found.append(insider)
            for k in range(rest.start[cell], capped):
                cap[rest.at[k]] = np.inf
    return np.array(found, np.int64)
