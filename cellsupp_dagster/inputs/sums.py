"""Sums that do not depend on the order of the rows, and that are exact for numbers with few decimals."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cellsupp_dagster.problem import Floats, Ints

FLOAT_NOISE = 1e-11  # two sums are the same number if they differ by less than this share of their terms
_MOST_DECIMALS = 9
_EXACT_BELOW = 2.0**53


def decimals(values: Floats) -> int | None:
    """The fewest decimals that write every value, or None if that is many."""
    if not np.abs(values).max(initial=0) < _EXACT_BELOW:
        return None
    for digits in range(_MOST_DECIMALS + 1):
        scale = 10.0**digits
        if all(np.array_equal(np.rint(part * scale) / scale, part) for part in (values[:1000], values)):
            return digits
    return None


def add_exactly(add: Callable[[Floats], Floats], values: Floats) -> Floats | None:
    """Apply `add` in units of the last decimal, so that 0.1 + 0.2 is 0.3. None where floats cannot hold those."""
    digits = decimals(values)
    if digits is None:
        return None
    units = np.rint(values * 10.0**digits)
    return add(units) / 10.0**digits if np.abs(units).sum() < _EXACT_BELOW / 2 else None


def sum_by(group: Ints, values: Floats) -> Floats:
    """The sum of each group, numbered from 0."""
    sums = add_exactly(lambda units: np.bincount(group, units).astype(np.float64), values)
    if sums is not None:
        return sums
    order = np.argsort(values)
    return np.bincount(group[order], values[order]).astype(np.float64)
