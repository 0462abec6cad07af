"""How far witnesses move each cell. This is all that an audit believes, so every doubtful comparison fails."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numba import njit

from cellsupp_dagster.problem import Floats, Ints

TOLERANCE = 1e-7  # the share of a level that may be missing, and of a cell's move by which Hd may miss zero
FALL, RISE = 0, 1  # index a pair of arrays; for a witness, they are its negative and its positive multiples


class Packed(NamedTuple):
    """A compressed sparse matrix as the kernels take it: line i is `at` and `data` from start[i] to start[i + 1]."""

    start: Ints
    at: Ints
    data: Floats

    @classmethod
    def of(cls, matrix: sp.csr_matrix | sp.csc_matrix) -> Packed:
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data.astype(np.float64))


@njit(cache=True)
def measure(
    witnesses: Packed, columns: Packed, room: Floats, reach: Floats, sums: Floats, whole: bool
) -> tuple[Floats, Floats]:
    """Raise `reach[way, cell]` to what the witnesses prove within `room[way, cell]`.

    Returns each witness's largest scale in either sign, and the least move that its residual leaves credible.
    Rescales the witnesses in place. `columns` is H by column; `sums` is scratch space, two zeros for each equation.
    With `whole`, only whole multiples of whole-numbered witnesses count.
    """
    count = len(witnesses.start) - 1
    scale, least = np.zeros((2, count)), np.full(count, np.inf)
    for w in range(count):
        entries = range(witnesses.start[w], witnesses.start[w + 1])
        largest = 0.0
        for e in entries:
            largest = max(largest, abs(witnesses.data[e])) if math.isfinite(witnesses.data[e]) else np.inf
            if whole and witnesses.data[e] != np.rint(witnesses.data[e]):
                largest = np.inf
        if not 1e-300 < largest < 1e300:
            continue
        factor = 1.0 if whole else 2.0 ** -math.floor(math.log2(largest))  # a power of two loses no bit
        residual, forward, backward = 0.0, np.inf, np.inf
        for e in entries:
            witnesses.data[e] *= factor
            cell, move = witnesses.at[e], witnesses.data[e]
            if move == 0:
                continue
            way = RISE if move > 0 else FALL
            forward = min(forward, room[way, cell] / abs(move))
            backward = min(backward, room[1 - way, cell] / abs(move))
            for k in range(columns.start[cell], columns.start[cell + 1]):
                # Compensated sums: otherwise large moves that cancel would swallow a small one that does not.
                row, term = columns.at[k], columns.data[k] * move
                total = sums[row, 0] + term
                part = total - sums[row, 0]
                sums[row, 1] += (sums[row, 0] - (total - part)) + (term - part)
                sums[row, 0] = total
                residual += abs(term) * (1e-24 if abs(columns.data[k]) == 1 else 2e-16)
        for e in entries:
            for k in range(columns.start[witnesses.at[e]], columns.start[witnesses.at[e] + 1]):
                row = columns.at[k]
                residual += abs(sums[row, 0] + sums[row, 1])
                sums[row, 0] = sums[row, 1] = 0.0
        if whole:
            forward, backward = np.floor(forward), np.floor(backward)
        scale[RISE, w], scale[FALL, w], least[w] = forward, backward, residual / TOLERANCE
        for e in entries:
            cell, move = witnesses.at[e], witnesses.data[e]
            if abs(move) > least[w]:
                way = RISE if move > 0 else FALL
                reach[way, cell] = max(reach[way, cell], forward * abs(move))
                reach[1 - way, cell] = max(reach[1 - way, cell], backward * abs(move))
    return scale, least


def meets(reach: Floats | float, level: Floats | float) -> np.ndarray:
    """Whether a cell moves at all, and by `level`."""
    return np.logical_and(reach > 0, reach >= level * (1 - TOLERANCE))
