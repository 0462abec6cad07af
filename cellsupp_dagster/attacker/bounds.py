"""How far the attacker's prior knowledge lets each cell be from its value."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from cellsupp_dagster.inputs.sums import FLOAT_NOISE
from cellsupp_dagster.problem import Floats
from cellsupp_dagster.spec import Spec

SLACK = 1e-9  # a level may exceed its room by this share, as float noise


def rooms(
    value: Floats, extras: Mapping[str, Floats], spec: Spec, floor: Floats | None = None, ceiling: Floats | None = None
) -> tuple[Floats, Floats]:
    """The room below and above, for a cell that is suppressed. `floor` and `ceiling` are those of limits.py."""
    above = np.full(len(value), np.inf)
    below = above.copy() if spec.signed else value - (0.0 if floor is None else floor)
    if spec.bounds and spec.bounds.percent is not None:
        above = np.abs(value) * (spec.bounds.percent / 100)
        below = np.minimum(below, above)
    if "floor" in extras:
        below = np.clip(value - extras["floor"], 0.0, below)
    if "ceiling" in extras:
        above = np.clip(extras["ceiling"] - value, 0.0, above)
    if ceiling is not None:
        above = np.clip(ceiling - value, 0.0, above)
    if spec.whole_units and spec.bounds:
        return np.floor(below + 1e-9), np.floor(above + 1e-9)
    return below, above


def within_reach(lower: Floats, room: Floats) -> Floats:
    """A total's parts, as floats, may add up to a hair less than it. A fall to zero must not fail on that hair."""
    if np.array_equal(room, np.rint(room)):
        return lower
    return np.where((lower > room * (1 - FLOAT_NOISE)) & (lower <= room * (1 + SLACK)), room * (1 - FLOAT_NOISE), lower)
