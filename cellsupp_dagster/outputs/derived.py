"""Ratios and shares. They are computed from the figures as published, so they can tell a reader nothing more."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from cellsupp_dagster.formats.writers import without_noise
from cellsupp_dagster.problem import Floats
from cellsupp_dagster.spec.values import Ratio, Share
from cellsupp_dagster.table import Grid
from cellsupp_dagster.table.keys import ABSENT


def derive(derived: Ratio | Share, shown: Mapping[str, Floats], grid: Grid) -> Floats:
    """`shown` has each figure for the printed cells, NaN where suppressed. The result is NaN for a divisor of 0 too."""
    if isinstance(derived, Share):
        above, per = shown[derived.share], 100.0
        by_cell = np.full(grid.size, np.nan)
        by_cell[grid.printed] = above
        total = grid.total_along(derived.of)[grid.printed]
        below = np.where(total == ABSENT, np.nan, by_cell[total])
    else:
        above, below, per = shown[derived.ratio[0]], shown[derived.ratio[1]], derived.per
    return rounded(per * above / np.where(below == 0, np.nan, below), derived.decimals)


def rounded(values: Floats, decimals: int | None) -> Floats:
    """Halves go away from zero, as in print and in Excel: 12.5 % is 13 %, and 1.005 is 1.01."""
    if decimals is None:
        return without_noise(values) + 0.0  # which turns -0.0 into 0.0
    scaled = without_noise(np.abs(values) * 10.0**decimals)
    return np.copysign(np.floor(scaled) + (scaled % 1 >= 0.5), values) / 10.0**decimals + 0.0
