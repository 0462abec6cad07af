"""Putting things in order without an allocator or a random state: hashed noise, and a sort by priority."""

from __future__ import annotations

import numpy as np

from cellsupp_dagster.problem import Ints
from cellsupp_dagster.suppression.kernels.compiling import inner


@inner
def noise(key: int, seed: int) -> float:
    """A number in [0, 1) that looks random and depends on the arguments alone, with the mixing of SplitMix64."""
    bits = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(seed) * np.uint64(0xD1B54A32D192ED03)
    bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
    return float(bits >> np.uint64(11)) * 2.0**-53


@inner
def ranked(item: int, priority: int) -> int:
    """An item tagged for `sort_ranked`."""
    return item - (priority << 32)


@inner
def sort_ranked(items: Ints, first: int, count: int) -> None:
    """Sort by falling priority, then by item, and remove the tags. Shell sort, with Knuth's gaps."""
    gap = 1
    while gap < count // 3:
        gap = 3 * gap + 1
    while gap:
        for k in range(first + gap, first + count):
            item = items[k]
            while k >= first + gap and items[k - gap] > item:
                items[k] = items[k - gap]
                k -= gap
            items[k] = item
        gap //= 3
    for k in range(first, first + count):
        items[k] &= 0xFFFFFFFF
