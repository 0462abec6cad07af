"""Each rule's protection levels, from a summary of the cells' contributors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellsupp_dagster.problem import Floats, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.rules import (
    Dominance,
    Given,
    Group,
    MinContributors,
    OnRequest,
    PPercent,
    Rule,
    SmallCount,
    Zero,
)
from cellsupp_dagster.table.contributions import Summary

_ON_THRESHOLD = 1e-12  # a cell that is on a rule's threshold to within this share of itself passes the rule


class Levels(NamedTuple):
    """Where a rule fires, and the levels that it gives there. They are zero elsewhere."""

    fires: Mask
    lower: Floats
    upper: Floats


def apply(rule: Rule, cells: Summary, extras: Mapping[str, Floats]) -> Levels:
    match rule:
        case PPercent():
            return _concentration(p_percent(rule, cells), cells)
        case Dominance():
            return _concentration(dominance(rule, cells), cells)
        case MinContributors():
            return min_contributors(rule, cells)
        case SmallCount():
            return small_count(rule, cells)
        case Zero():
            return zero(cells)
        case OnRequest():
            return request(rule, cells, extras[rule.key])
        case Group():
            raise TypeError("rule: group judges the parts of a total together: see groups.py")
        case Given():
            lower, upper = extras[f"level {rule.lower}"], extras[f"level {rule.upper}"]
            return Levels((lower > 0) | (upper > 0), lower, upper)


def p_percent(rule: PPercent, cells: Summary) -> Floats:
    remainder = cells.magnitude - _with_target(cells, rule.coalition + 1)
    return rule.p / rule.q * _target(cells, 0) - remainder


def dominance(rule: Dominance, cells: Summary) -> Floats:
    return 100 / rule.k * _with_target(cells, rule.n) - cells.magnitude


def min_contributors(rule: MinContributors, cells: Summary) -> Levels:
    everyone, counted = (cells.count(weighted=rule.weighted, zeros=zeros) for zeros in (True, rule.count_zeros))
    assert everyone is not None
    assert counted is not None
    counted = np.where(counted > 0, counted, everyone)  # where all are zeros, the cell is judged as a zero is
    fires = (counted > 0) & (counted < rule.n * (1 - _ON_THRESHOLD)) & someone_objects(cells)
    level = np.where(fires, rule.margin / 100 * cells.magnitude, 0.0)
    return Levels(fires, level, level)


def small_count(rule: SmallCount, cells: Summary) -> Levels:
    small = (cells.magnitude < rule.n * (1 - _ON_THRESHOLD)) & someone_objects(cells)
    fires = np.where(cells.magnitude > 0, small, rule.zeros)
    full = fires & (rule.protection == "full")
    return Levels(fires, full.astype(np.float64), np.where(full, rule.n - cells.magnitude, 0.0))


def remainder(rule: SmallCount, cells: Summary, ceiling: Floats) -> Levels:
    """`small_count` on what a count leaves of its `at_most`: 49 deaths among 50 people leave one survivor.

    The remainder rises as the count falls. What a count of 0 leaves is the public figure itself.
    """
    left = small_count(rule, replace(cells, magnitude=np.maximum(ceiling - cells.magnitude, 0.0)))
    fires = left.fires & (cells.magnitude > 0)
    return Levels(fires, left.upper * fires, np.clip(ceiling - cells.magnitude, 0.0, left.lower) * fires)


def zero(cells: Summary) -> Levels:
    """It gives no level: every primary zero gets `suppression.zero_margin`."""
    has_contributors = True if cells.contributors is None else cells.contributors > 0
    none = np.zeros(len(cells.magnitude))
    return Levels((cells.magnitude == 0) & has_contributors & someone_objects(cells), none, none)


def request(rule: OnRequest, cells: Summary, requester: Floats) -> Levels:
    """`requester` is the size of the largest one, or -1."""
    assert cells.contributors is not None
    fires = (requester >= 0) & (cells.contributors < (rule.n or 0) * (1 - _ON_THRESHOLD))
    if rule.k is not None:
        fires |= requester > (rule.k / 100 + _ON_THRESHOLD) * cells.magnitude
    level = np.where(fires, rule.margin / 100 * cells.magnitude, 0.0)
    return Levels(fires, level, level)


def settle(lower: Floats, upper: Floats, value: Floats, spec: Spec) -> tuple[Floats, Floats]:
    """Levels as they are enforced: in whole units for counts, and no fall below zero unless the value is signed."""
    if spec.whole_units:
        lower, upper = np.ceil(lower * (1 - _ON_THRESHOLD)), np.ceil(upper * (1 - _ON_THRESHOLD))
    return lower if spec.signed else np.minimum(lower, value), upper


def _concentration(level: Floats, cells: Summary) -> Levels:
    fires = (level > _ON_THRESHOLD * cells.magnitude) & (_target(cells, 0) > 0)
    level = np.where(fires, level, 0.0)
    return Levels(fires, level, level)


def _target(cells: Summary, rank: int) -> Floats:
    """The size at a rank, or that of the largest contributor without a waiver if it is smaller."""
    size = cells.largest[:, rank]
    return size if cells.unwaived is None else np.clip(cells.unwaived, 0.0, size)


def _with_target(cells: Summary, n: int) -> Floats:
    """The largest sum of n contributors of whom at least one has no waiver."""
    return cells.largest[:, : n - 1].sum(axis=1) + _target(cells, n - 1)


def someone_objects(cells: Summary) -> Mask | bool:
    return True if cells.unwaived is None else cells.unwaived >= 0
