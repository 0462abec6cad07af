"""Warnings about tables that the spec protects as it says, but perhaps not as its author means."""

from __future__ import annotations

import logging

from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.rules import MinContributors, SmallCount
from cellsupp_dagster.spec.values import Ratio
from cellsupp_dagster.table.table import Table

_log = logging.getLogger(__name__)


def warn_of_one_sign(table: Table, spec: Spec) -> None:
    """`signed` lets a suppressed cell take either sign, which is no protection from a reader who knows better."""
    if not spec.signed or (spec.bounds and spec.bounds.percent is not None and spec.bounds.percent <= 100):
        return
    if (table.value <= 0).all() and "ceiling" not in table.extras:
        fault, remedy = "positive", "name a column of zeros as bounds.upper, or negate it and remove signed"
    elif (table.value >= 0).all() and "floor" not in table.extras:
        fault, remedy = "negative", "name a column of zeros as bounds.lower, or remove signed"
    else:
        return
    _log.warning(
        "%s is %s in no cell. A reader who knows that it cannot be may get within the protection levels: if so, %s.",
        table.name,
        fault,
        remedy,
    )


def warn_of_repeated_contributors(table: Table, spec: Spec) -> None:
    """`small_count` counts records, and one patient may have many."""
    people = table.summary.count(weighted=False) if spec.weight is None else table.contributors
    enough = max((rule.n for rule in spec.rules if isinstance(rule, SmallCount)), default=0)
    if people is None or any(isinstance(rule, MinContributors) for rule in spec.rules):
        return
    if (few := table.judged & (table.value >= enough) & (people > 0) & (people < enough)).any():
        _log.warning(
            "small_count judges %s, and passes cells that have fewer than %d contributors (%s of them). "
            "To protect those, add {rule: min_contributors, n: %d}.",
            table.name,
            enough,
            f"{few.sum():,}",
            enough,
        )


def warn_of_small_differences(table: Table, spec: Spec) -> None:
    """Of 50 tested, 49 passed. Both counts are large, and only a public whole has its remainder judged."""
    for derived in spec.derived.values():
        if not isinstance(derived, Ratio) or not set(derived.ratio) <= set(spec.protected_values):
            continue
        part, whole = (table.variables[name].value for name in derived.ratio)
        rules = [
            [rule.n for rule in spec.for_value(name).rules if isinstance(rule, SmallCount)] for name in derived.ratio
        ]
        enough = min(max(own, default=0) for own in rules)
        if (part <= whole).all() and (
            table.printed & (part >= enough) & (part < whole) & (whole < part + enough)
        ).any():
            _log.warning(
                "In some cells, %s leaves a small count of %s, which no rule judges. "
                "To protect that too, make the outcome a dimension.",
                *derived.ratio,
            )


def warn_of_a_stated_count(spec: Spec) -> None:
    """Only records show the weights and the zeros of a cell's contributors."""
    narrowed = any(
        isinstance(rule, MinContributors) and not (rule.weighted and rule.count_zeros) for rule in spec.rules
    )
    if narrowed and spec.input.kind == "cells":
        _log.warning(
            "With cells, min_contributors reads %s as it stands. See that it counts as weighted and count_zeros say.",
            spec.contributor_count,
        )
