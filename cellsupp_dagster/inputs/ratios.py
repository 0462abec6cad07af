"""Columns that only restate others: percentages, rates and means."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cellsupp_dagster.problem import Floats

_NAMES = re.compile(
    r"(?<![\d ])\s*%|^%|(?<![a-z])(pct|percent(age)?s?|per|share|rate|ratio|proportion|mean|average|avg)(?![a-z])"
)
_SCALES = (100, 1, 1000, 10_000, 100_000)
_MOST_DECIMALS = 6
_SAMPLE = 200  # rows, which is proof enough
_MOST_COLUMNS = 40  # the search is over their pairs


class Quotient(NamedTuple):
    numerator: str
    denominator: str
    per: int
    decimals: int


def named_like_a_ratio(name: str) -> bool:
    """Pct proficient and Passed (%) are. The class 0-10% is not."""
    return _NAMES.search(name.lower()) is not None


def find_ratio(values: Floats, columns: Mapping[str, Floats]) -> Quotient | None:
    """The two `columns` whose quotient is `values` in every row, to the decimals that it is printed with."""
    rows = np.flatnonzero(np.isfinite(values) & (values != 0))[:_SAMPLE]
    if len(np.unique(values[rows])) < 2:
        return None
    printed = values[rows]
    decimals = next((d for d in range(_MOST_DECIMALS) if (printed.round(d) == printed).all()), _MOST_DECIMALS)
    for (numerator, top), (denominator, bottom) in itertools.permutations(list(columns.items())[:_MOST_COLUMNS], 2):
        with np.errstate(all="ignore"):
            quotient = top[rows] / bottom[rows]
        for per in _SCALES:
            if (np.abs(per * quotient - printed) <= 0.5001 * 10.0**-decimals).all():
                return Quotient(numerator, denominator, per, decimals)
    return None
