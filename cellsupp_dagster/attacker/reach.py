"""How much of each protection level can be had at all, with every cell suppressed."""

from __future__ import annotations

import highspy
import numpy as np

from cellsupp_dagster.errors import ProtectionError
from cellsupp_dagster.inputs.sums import FLOAT_NOISE
from cellsupp_dagster.problem import Floats, Ints, Problem

_LEVEL_TOLERANCE = 1e-6  # the share of a level that an LP may miss, and that is taken off a level which it cuts
_ROUNDS = 30  # of propagation. Each carries a bound one step up or down a hierarchy.


def reachable(problem: Problem, *, by_lp: bool) -> tuple[Floats, Floats]:
    """The lower and the upper levels, cut down to each furthest move, or without `by_lp` to a bound on it."""
    if not (problem.lower.any() or problem.upper.any()):
        return problem.lower, problem.upper
    below, above = _propagated(problem)
    lower, upper = (
        np.where(room < level * (1 - FLOAT_NOISE), _cut(room, level, problem.units), level)
        for room, level in ((below, problem.lower), (above, problem.upper))
    )
    if not by_lp:
        return lower, upper
    mover = _Mover(problem)
    return mover.furthest(lower, -1), mover.furthest(upper, 1)


def _propagated(problem: Problem) -> tuple[Floats, Floats]:
    """Bound propagation: a term of an equation moves no further than the others together can move the other way."""
    terms, size = problem.equations.tocoo(), problem.size
    room = np.r_[problem.room_below, problem.room_above]
    raising, lowering = terms.col + size * (terms.data > 0), terms.col + size * (terms.data < 0)  # places in `room`
    for _ in range(_ROUNDS):
        before = room.copy()
        for own, others in ((lowering, raising), (raising, lowering)):
            endless = np.isinf(room[others])
            finite = np.where(endless, 0.0, room[others])
            bounded = np.bincount(terms.row, endless)[terms.row] == endless
            total = np.bincount(terms.row, finite)[terms.row]
            noise = np.where(problem.units[terms.col] > 0, 0.0, FLOAT_NOISE * total)  # of taking a term from its sum
            np.minimum.at(room, own[bounded], (total - finite + noise)[bounded])
        if np.array_equal(room, before):
            break
    return room[:size], room[size:]


def _cut(move: Floats, level: Floats, units: Floats) -> Floats:
    """A level that this move surely reaches."""
    noise = _LEVEL_TOLERANCE * level
    return np.where(units > 0, np.floor(move + noise), np.maximum(move - noise, 0.0))


class _Mover:
    """One LP over the changes d with Hd = 0. It moves many cells at once, and halves a group that falls short."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.highs = problem, highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        columns, none = problem.equations.tocsc(), np.empty(0, np.int32)
        zeros = np.zeros(columns.shape[0])
        self.highs.addRows(len(zeros), zeros, zeros, 0, none, none, np.empty(0))
        entries = columns.nnz, columns.indptr[:-1].astype(np.int32), columns.indices.astype(np.int32), columns.data
        self.highs.addCols(problem.size, np.zeros(problem.size), -problem.room_below, problem.room_above, *entries)

    def furthest(self, level: Floats, sign: int) -> Floats:
        found, groups = level.copy(), [np.flatnonzero(level > 0)]
        while groups:
            cells = groups.pop()
            if not len(cells):
                continue
            move = self._push(cells, level[cells], sign)
            short = cells[move < level[cells] * (1 - _LEVEL_TOLERANCE)]
            if len(cells) == 1 and len(short):
                found[cells] = _cut(move, level[cells], self.problem.units[cells])
            else:
                groups += [short] if len(short) < len(cells) else [short[::2], short[1::2]]
        return found

    def _push(self, cells: Ints, level: Floats, sign: int) -> Floats:
        """Move each cell one way, by at most its level, and as far as can be in all."""
        highs, problem, at, zeros = self.highs, self.problem, cells.astype(np.int32), np.zeros(len(cells))
        goal = np.minimum(level, (problem.room_above if sign > 0 else problem.room_below)[cells])
        highs.changeColsBounds(len(at), at, *((zeros, goal) if sign > 0 else (-goal, zeros)))
        highs.changeColsCost(len(at), at, np.full(len(at), -float(sign)))
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise ProtectionError(f"The levels cannot be settled: HiGHS ended with {highs.getModelStatus().name}.")
        move = sign * np.array(highs.getSolution().col_value)[cells]
        highs.changeColsBounds(len(at), at, -problem.room_below[cells], problem.room_above[cells])
        highs.changeColsCost(len(at), at, zeros)
        return np.maximum(move, 0.0)
