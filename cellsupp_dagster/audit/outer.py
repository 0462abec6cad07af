"""Bounds on each cell's move that follow from one equation at a time."""

from __future__ import annotations

import numpy as np
from numba import njit

from cellsupp_dagster.audit.arithmetic import FALL, RISE, Packed
from cellsupp_dagster.problem import Floats

SWEEPS = 50


@njit(cache=True)
def tighten(rows: Packed, room: Floats) -> Floats:
    """Shrink `room[way, cell]` to what the other cells of each equation can make up for. No change d is lost."""
    room = room.copy()
    after = np.zeros(len(rows.at) + 1)
    for _ in range(SWEEPS):
        changed = False
        for row in range(len(rows.start) - 1):
            first, last = rows.start[row], rows.start[row + 1]
            for side in (FALL, RISE):
                # Sums before and after each term, since a total less the term would cancel badly.
                after[last] = before = 0.0
                for e in range(last - 1, first - 1, -1):
                    way = side if rows.data[e] > 0 else 1 - side
                    after[e] = after[e + 1] + abs(rows.data[e]) * room[way, rows.at[e]]
                for e in range(first, last):
                    cell, way = rows.at[e], side if rows.data[e] > 0 else 1 - side
                    bound = (before + after[e + 1]) / abs(rows.data[e])
                    if bound < room[1 - way, cell] * (1 - 1e-12):
                        room[1 - way, cell], changed = bound, True
                    before += abs(rows.data[e]) * room[way, cell]
        if not changed:
            break
    return room
