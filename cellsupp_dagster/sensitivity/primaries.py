"""The step from the validated table to its primaries."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from cellsupp_dagster.problem import NOBODY, Floats, Ints, Mask
from cellsupp_dagster.sensitivity import rules
from cellsupp_dagster.sensitivity.overrides import gather
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.rules import Dominance
from cellsupp_dagster.table import Table

REASONS = ("", "p_percent", "dominance", "min_contributors", "small_count", "given", "zero", "override")


@dataclass(frozen=True, eq=False, repr=False)
class Primaries:
    """What the rules and the overrides say of each cell of a table."""

    primary: Mask
    rule: pd.Categorical  # one of REASONS: the rule that gave the largest level, or "" for a cell that is not primary
    dominant: Ints  # the n of that rule, if it is `dominance`, else 0
    lower: Floats
    upper: Floats
    must_publish: Mask
    must_hide: Mask
    declared_safe: Mask
    cost: Floats

    def __repr__(self) -> str:
        return f"Primaries({int(self.primary.sum())} of {len(self.primary)} cells)"

    def to_frames(self) -> dict[str, pd.DataFrame]:
        return {"primaries": pd.DataFrame({item.name: getattr(self, item.name) for item in fields(self)}, copy=False)}

    @classmethod
    def from_frames(cls, frames: Mapping[str, pd.DataFrame]) -> Primaries:
        frame = frames["primaries"]
        arrays = {item.name: frame[item.name].to_numpy(copy=True) for item in fields(cls) if item.name != "rule"}
        return cls(rule=pd.Categorical(frame["rule"]).set_categories(REASONS), **arrays)


def find_primaries(table: Table, spec: Spec) -> Primaries:
    """Apply the rules, then the overrides."""
    lower, upper, largest = np.zeros(table.size), np.zeros(table.size), np.full(table.size, -1.0)
    reason, dominant = np.zeros(table.size, np.int8), np.zeros(table.size, np.int64)
    for rule in spec.rules:
        levels = rules.apply(rule, table.summary, table.extras)
        level = np.maximum(levels.lower, levels.upper)
        leads = levels.fires & (level > largest)
        largest[leads], reason[leads] = level[leads], REASONS.index(rule.rule)
        dominant[leads] = rule.n if isinstance(rule, Dominance) else 0
        lower, upper = np.maximum(lower, levels.lower), np.maximum(upper, levels.upper)

    zero = table.summary.magnitude == 0
    decided = gather(table, spec)
    reason[zero & (reason == REASONS.index("min_contributors"))] = REASONS.index("zero")
    reason[decided.safe | (zero & (spec.suppression.zeros == "publish"))] = 0
    margin = spec.override_margin / 100 * table.summary.magnitude
    margin = np.where(decided.unsafe & np.isnan(decided.lower) & np.isnan(decided.upper), margin, 0.0)
    lower, upper = np.where(reason > 0, lower, margin), np.where(reason > 0, upper, margin)
    reason[decided.unsafe & (reason == 0)] = REASONS.index("override")
    exempt = decided.safe | decided.publish
    if spec.signed and spec.suppression.insiders != "none":
        reason[_cancelling_pairs(table, reason > 0) & ~exempt] = REASONS.index("zero")
    reason[_zeros_in_the_way(table, reason > 0, exempt)] = REASONS.index("zero")
    primary = reason > 0
    upper = np.where(primary & zero & (upper == 0), spec.suppression.zero_margin, upper)
    lower = np.where(primary & ~np.isnan(decided.lower), decided.lower, lower)
    upper = np.where(primary & ~np.isnan(decided.upper), decided.upper, upper)
    lower, upper = rules.settle(lower, upper, table.value, spec)
    return Primaries(
        primary=primary,
        rule=pd.Categorical.from_codes(reason, REASONS),
        dominant=np.where(reason == REASONS.index("dominance"), dominant, 0),
        lower=lower,
        upper=upper,
        must_publish=decided.publish,
        must_hide=decided.hide,
        declared_safe=decided.safe,
        cost=np.where(np.isnan(decided.cost), _cost(table, spec), decided.cost),
    )


def _cancelling_pairs(table: Table, primary: Mask) -> Mask:
    """Totals of two parts that cancel. Published, such a zero would tell one part's sole contributor the other."""
    nonzero = table.value != 0
    alone, primary_part = nonzero & (table.sole != NOBODY), nonzero & primary
    found = np.zeros(table.size, bool)
    for axis in table.axes:
        pair = (axis.sum_of_parts(nonzero) == 2) & (axis.sum_of_parts(alone | primary_part) == 2)
        found |= pair & (axis.sum_of_parts(alone) > 0) & (axis.sum_of_parts(primary_part) > 0)
    return found & ~nonzero & ~primary & (table.sole == NOBODY)


def _zeros_in_the_way(table: Table, primary: Mask, exempt: Mask) -> Mask:
    """The zeros that would give a primary zero away. No zero is a secondary, so these are primary as well.

    In an equation of zeros only, one can rise only if the total does, together with a part.
    """
    zero = table.value == 0
    hidden = primary & zero
    if not hidden.any():
        return hidden
    free = zero & ~exempt
    totals = [axis.is_total & zero & (axis.sum_of_parts(~zero) == 0) for axis in table.axes]
    while True:
        count = hidden.sum()
        for axis, all_zero in zip(table.axes, totals, strict=True):
            has_part = axis.sum_of_parts(hidden) > 0
            parts = np.flatnonzero(np.append(all_zero & hidden & ~has_part, False)[axis.above] & free)
            hidden[parts[np.unique(axis.above[parts], return_index=True)[1]]] = True
            hidden |= all_zero & has_part & free
        if hidden.sum() == count:
            return hidden & ~primary


def _cost(table: Table, spec: Spec) -> Floats:
    match spec.suppression.cost:
        case "value":
            return np.abs(table.value)
        case "count":
            return np.ones(table.size)
        case "log":
            return np.log1p(np.abs(table.value))
        case "contributors":
            assert table.contributors is not None
            return table.contributors
        case _:
            return table.extras["cost"]
