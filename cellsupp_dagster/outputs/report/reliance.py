"""Which primaries rest on each secondary, read off the witnesses. No LP is solved.

A primary rests on a secondary if every witness that meets one of its requirements moves that secondary: published,
it would void the proof. Another proof may exist, which is for `cellsupp explain` to find out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numba import njit

from cellsupp_dagster.audit.arithmetic import FALL, RISE, TOLERANCE
from cellsupp_dagster.problem import NOBODY, Floats, Ints, Mask, Problem

_LINKS = 500_000  # that the page holds, shared among the secondaries
_FEWEST, _MOST = 3, 200  # primaries that are listed for one secondary

Lines = tuple[np.ndarray, np.ndarray, Floats]  # a compressed matrix: where each line starts, its places, its entries


@dataclass(frozen=True, eq=False)
class Reliance:
    """For each secondary, in the table's order."""

    count: Ints  # the primaries that rest on it against outsiders
    listed: Ints  # secondaries x places: the first of them, then NOBODY. The table's size stands for an earlier cell.

    # Where `count` is 0, the secondary is there for insiders or sums, and `listed` has primaries that move with it.

    def blame(self, size: int) -> Floats:
        """For each cell, the secondaries that it needs, each shared equally among its listed primaries."""
        filled = self.listed != NOBODY
        sharers = filled.sum(axis=1)
        return np.bincount(self.listed[filled], 1 / np.repeat(sharers, sharers), size + 1)[:size].astype(np.float64)


def reliance(problem: Problem, witnesses: sp.csr_matrix, secondary: Mask) -> Reliance:
    """`secondary` marks cells of the table. The problem's other cells count as those that they are tied to."""
    size, secondaries = len(secondary), int(secondary.sum())
    owner = np.minimum(problem.ties, size)
    number = np.append(np.where(secondary, np.cumsum(secondary) - 1, NOBODY), NOBODY)[owner]
    protected = problem.sensitive | (problem.lower > 0) | (problem.upper > 0)
    cells = np.flatnonzero(protected)
    cells = cells[np.argsort(owner[cells], kind="stable")]

    by_witness = sp.csr_matrix(witnesses if witnesses.has_sorted_indices else witnesses.sorted_indices())
    by_cell = by_witness.tocsc()
    rows, columns = ((it.indptr, it.indices, it.data.astype(np.float64, copy=False)) for it in (by_witness, by_cell))
    found = Reliance(
        np.zeros(secondaries, np.int64),
        np.full((secondaries, np.clip(_LINKS // max(secondaries, 1), _FEWEST, _MOST)), NOBODY),
    )
    if secondaries and by_witness.nnz:
        room = np.array([problem.room_below, problem.room_above])
        levels = np.array([problem.lower, problem.upper, problem.units])
        scratch = np.zeros((2, by_witness.shape[0])), np.empty(problem.size, np.int64), np.full(secondaries, NOBODY)
        _link(
            rows,
            columns,
            *_as_bits(by_witness, number, secondaries),
            room,
            levels,
            cells,
            owner,
            number,
            found.count,
            found.listed,
            *scratch,
        )
        _link_the_rest(rows, columns, np.where(protected, owner, NOBODY), number, found.count, found.listed)
    return found


def _as_bits(witnesses: sp.csr_matrix, number: Ints, secondaries: int) -> tuple[Ints, np.ndarray]:
    """Each witness's line of bits, or NOBODY, and the lines: the secondaries of those for which that is shorter.

    In a dense table, hundreds of witnesses move each primary, and each of them moves hundreds of secondaries.
    """
    words = secondaries // 64 + 1
    long = np.diff(witnesses.indptr) > words
    entries = witnesses[long].tocoo()
    line, bit = entries.row[number[entries.col] != NOBODY], number[entries.col][number[entries.col] != NOBODY]
    bits = np.zeros((long.sum(), words), np.int64)
    np.bitwise_or.at(bits, (line, bit // 64), 1 << (bit % 64))
    return np.where(long, np.cumsum(long) - 1, NOBODY), bits


@njit(cache=True)
def _link(
    rows: Lines,
    columns: Lines,
    line_of: Ints,
    bits: Ints,
    room: Floats,
    levels: Floats,
    cells: Ints,
    owner: Ints,
    number: Ints,
    count: Ints,
    listed: Ints,
    scale: Floats,
    common: Ints,
    last: Ints,
) -> None:
    """Intersect the witnesses of each requirement. `cells` come by owner, so `last` suffices to count each once."""
    start, at, move = rows
    in_all = np.empty(bits.shape[1], np.int64)  # the secondaries that all the long ones move
    for w in range(len(start) - 1):  # how far each witness can be scaled, in either sign
        scale[FALL, w] = scale[RISE, w] = np.inf
        for e in range(start[w], start[w + 1]):
            if move[e] != 0:
                way = RISE if move[e] > 0 else FALL
                scale[RISE, w] = min(scale[RISE, w], room[way, at[e]] / abs(move[e]))
                scale[FALL, w] = min(scale[FALL, w], room[1 - way, at[e]] / abs(move[e]))

    for cell in cells:
        for requirement in range(3):  # to fall, to rise, and, without either level, to move at all
            if levels[requirement, cell] == 0 if requirement < 2 else levels[FALL, cell] + levels[RISE, cell] > 0:
                continue
            kept, long = -1, NOBODY
            for k in range(columns[0][cell], columns[0][cell + 1]):
                w, own = columns[1][k], columns[2][k]
                if own == 0:
                    continue
                factor = scale[requirement if own > 0 else 1 - requirement, w] if requirement < 2 else 0.0
                reach = abs(own) * (factor if requirement < 2 else max(scale[FALL, w], scale[RISE, w]))
                if reach == 0 or reach < levels[requirement, cell] * (1 - TOLERANCE):
                    continue
                if line_of[w] != NOBODY:
                    for word in range(len(in_all)):
                        in_all[word] = bits[line_of[w], word] & (-1 if long == NOBODY else in_all[word])
                    long = w
                    continue
                kept = _intersect(common, kept, at, start[w], start[w + 1], number)
                if kept == 0:
                    break
            if kept < 0 and long != NOBODY:
                kept = _intersect(common, kept, at, start[long], start[long + 1], number)
            for slot in range(kept):
                secondary = number[common[slot]]
                if last[secondary] != owner[cell] and (long == NOBODY or in_all[secondary // 64] >> secondary % 64 & 1):
                    last[secondary] = owner[cell]
                    if count[secondary] < listed.shape[1]:
                        listed[secondary, count[secondary]] = owner[cell]
                    count[secondary] += 1


@njit(cache=True)
def _intersect(common: Ints, kept: int, at: np.ndarray, first: int, end: int, number: Ints) -> int:
    """Keep those of `common[:kept]` that are in the sorted `at[first:end]`. With `kept` -1, take its secondaries."""
    remaining = 0
    for e in range(first, end if kept < 0 else first):
        if number[at[e]] != NOBODY:
            common[remaining] = at[e]
            remaining += 1
    for slot in range(kept):
        low, high = first, end
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if at[middle] < common[slot] else (low, middle)
        if low < end and at[low] == common[slot]:
            common[remaining] = common[slot]
            remaining += 1
    return remaining


@njit(cache=True)
def _link_the_rest(rows: Lines, columns: Lines, owner: Ints, number: Ints, count: Ints, listed: Ints) -> None:
    """For the secondaries on which nothing rests, list the primaries of their witnesses. `owner` has only those."""
    for cell in range(len(number)):
        if number[cell] == NOBODY or count[number[cell]] > 0:
            continue
        own = listed[number[cell]]
        for k in range(columns[0][cell], columns[0][cell + 1]):
            w = columns[1][k]
            for e in range(rows[0][w], rows[0][w + 1] if own[-1] == NOBODY else 0):
                primary, slot = owner[rows[1][e]], 0
                while primary != NOBODY and slot < len(own) and own[slot] != primary:
                    if own[slot] == NOBODY:
                        own[slot] = primary
                    else:
                        slot += 1
