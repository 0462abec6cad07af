"""The one loop over contributions, compiled."""

from __future__ import annotations

import numpy as np
from numba import njit
from numpy.typing import NDArray

from cellsupp_dagster.problem import NOBODY, Floats, Ints, Mask

_GROSS, _MASS, _WEIGHTED_NET, _LEAST, _MOST = range(5)  # what is kept of a contributor's weights


@njit(cache=True)
def _rank(sizes: Floats, weights: Floats, kept: int, size: float, weight: float, places: int) -> tuple[int, float]:
    """Insert a contributor among the `kept` largest, and keep only as many as fill the places.

    Returns how many are kept, and the size that another contributor must exceed to join them.
    """
    at = kept
    while at > 0 and sizes[at - 1] < size:
        sizes[at], weights[at] = sizes[at - 1], weights[at - 1]
        at -= 1
    sizes[at], weights[at] = size, weight
    filled = 0.0
    for at in range(kept + 1):
        filled += weights[at]
        if filled >= places:
            return at + 1, sizes[at]
    return kept + 1, 0.0


@njit(cache=True)
def summarize(
    row_start: Ints,
    finest: Ints,
    start: Ints,
    who: Ints,
    slot: NDArray[np.int32],
    amount: Floats,
    weight: Floats,
    waived: Mask,
    places: int,
) -> tuple[Floats, Floats, Floats, Floats, Floats, Ints]:
    """The fields of a `Summary`, and the sole contributor, of each row of finest cells.

    `weight` and `waived` are empty where the spec has none. A contributor's weight in a row is the mean of their
    entries' weights by size, and they have a waiver only if all their entries do. Where entries of both signs have
    different weights, their size is what that weight makes into their weighted sum.
    """
    rows, weighted, waivers = len(row_start) - 1, len(weight) > 0, len(waived) > 0
    magnitude, contributors, largest = np.zeros(rows), np.zeros(rows), np.zeros((rows, places))
    unwaived, tallies, sole = np.zeros(rows), np.zeros((rows, 3)), np.zeros(rows, np.int64)
    slots, lightest = 0, 1.0
    for entry in range(len(slot)):
        slots = max(slots, slot[entry] + 1)
        if weighted:
            lightest = min(lightest, weight[entry])
    sizes, weights = np.zeros(int(places / lightest) + 3), np.zeros(int(places / lightest) + 3)
    # A row's contributors are merged side by side, in the order of their coming. Only `position` is read at random,
    # and it is small enough to stay in the cache: a sparse set (Briggs and Torczon), which needs no clearing.
    position, merged = np.zeros(slots, np.int32), np.zeros(slots, np.int32)
    net, withheld, weighing = np.zeros(slots), np.zeros(slots, np.bool_), np.zeros((slots if weighted else 0, 5))

    for row in range(rows):
        total, count, exposed, people, someone = 0.0, 0.0, -1.0, 0, NOBODY
        zeros, weight_of_others = 0, 0.0
        kept, bar, merging = 0, 0.0 if places else np.inf, 0
        for member in range(row_start[row], row_start[row + 1]):
            for entry in range(start[finest[member]], start[finest[member] + 1]):
                size, w, s = abs(amount[entry]), weight[entry] if weighted else 1.0, slot[entry]
                consents = waivers and waived[entry]
                someone = entry
                if s < 0:
                    total, count, people = total + size * w, count + w, people + 1
                    zeros, weight_of_others = zeros + (size == 0), weight_of_others + w * (size > 0)
                    exposed = exposed if consents else max(exposed, size)
                    if size > bar:
                        kept, bar = _rank(sizes, weights, kept, size, w, places)
                    continue
                at = int(position[s])
                if at >= merging or merged[at] != s:
                    at, merging = merging, merging + 1
                    position[s], merged[at], net[at], withheld[at] = at, s, 0.0, False
                    if weighted:
                        weighing[at, _GROSS], weighing[at, _MASS], weighing[at, _WEIGHTED_NET] = 0.0, 0.0, 0.0
                        weighing[at, _LEAST], weighing[at, _MOST] = w, w
                net[at] += amount[entry]
                withheld[at] |= not consents
                if weighted:
                    weighing[at, _GROSS] += size
                    weighing[at, _MASS] += size * w
                    weighing[at, _WEIGHTED_NET] += amount[entry] * w
                    weighing[at, _LEAST], weighing[at, _MOST] = (
                        min(weighing[at, _LEAST], w),
                        max(weighing[at, _MOST], w),
                    )
        for at in range(merging):
            size, w = abs(net[at]), 1.0
            if weighted:
                gross, least = weighing[at, _GROSS], weighing[at, _LEAST]
                w = max(weighing[at, _MASS] / gross, least) if gross > 0 else least
                if weighing[at, _MOST] > least and gross > size:
                    size = abs(weighing[at, _WEIGHTED_NET]) / w
            zeros, weight_of_others = zeros + (size == 0), weight_of_others + w * (size > 0)
            total, count, people = total + size * w, count + w, people + 1
            exposed = max(exposed, size) if withheld[at] else exposed
            if size > bar:
                kept, bar = _rank(sizes, weights, kept, size, w, places)
        magnitude[row], contributors[row], unwaived[row] = total, count, exposed
        tallies[row, 0], tallies[row, 1], tallies[row, 2] = people, weight_of_others, people - zeros
        sole[row] = who[someone] if people == 1 else NOBODY
        filled = 0.0
        for at in range(kept):
            end = filled + weights[at]
            for place in range(int(filled), int(min(end + 1.0, float(places)))):
                largest[row, place] += sizes[at] * max(min(end, place + 1.0) - max(filled, float(place)), 0.0)
            filled = end
    return magnitude, contributors, largest, unwaived, tallies, sole
