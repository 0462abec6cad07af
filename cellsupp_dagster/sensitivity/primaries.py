"""The step from the validated table to its primaries."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.sensitivity import rules
from cellsupp_dagster.sensitivity.findings import Findings
from cellsupp_dagster.sensitivity.groups import apply_group
from cellsupp_dagster.sensitivity.overrides import Decisions, gather
from cellsupp_dagster.sensitivity.reasons import Reason
from cellsupp_dagster.sensitivity.zeros import cancelling_pairs, zeros_that_reveal
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.rules import Dominance, Group, Rule, SmallCount, Zero
from cellsupp_dagster.table import Table
from cellsupp_dagster.table.floors import count_floors, has_floor
from cellsupp_dagster.table.public_figures import shown_empty

_RULE_NAMES = list(dict.fromkeys(reason.rule for reason in Reason))
_DECISIONS = ("must_publish", "must_hide", "declared_safe", "cost")
_ARGUS = {"safe": 1, "safe by hand": 2, "must be published": 10, "secondary": 11, "secondary by hand": 12}


@dataclass(frozen=True, eq=False, repr=False)
class Primaries:
    """What the rules and the overrides say of each cell of a table.

    With several figures, a cell is primary if it is for any of them. The levels and the cost are then the first
    protected figure's, and `of` turns to the reasons and levels of one alone.
    """

    reason: NDArray[np.int8]  # a Reason
    lower: Floats
    upper: Floats
    must_publish: Mask
    must_hide: Mask
    declared_safe: Mask
    cost: Floats
    figures: Mapping[str, Findings] = field(default_factory=dict)  # the protected ones, if there are several

    def __repr__(self) -> str:
        return f"Primaries({int(self.primary.sum())} of {len(self.primary)} cells)"

    def of(self, name: str) -> Primaries:
        if not self.figures:
            return self
        own = self.figures[name]
        return replace(self, reason=own.reason, lower=own.lower, upper=own.upper, figures={})

    @cached_property
    def primary(self) -> Mask:
        return self.reason > Reason.NONE

    @cached_property
    def rule(self) -> pd.Categorical:
        """Each cell's reason as the cells file names it: "" where it is not primary."""
        position = np.array([_RULE_NAMES.index(reason.rule) for reason in Reason], np.int8)
        return pd.Categorical.from_codes(position[self.reason], pd.Index(_RULE_NAMES))

    def why(self, cell: int, spec: Spec) -> str:
        """The words that follow "is primary, by". They quote the spec, and no value."""
        reason = list(Reason)[self.reason[cell]]
        name = next(name for name in spec.protected_values if self.of(name).reason[cell] == reason)
        settings = " or ".join(_settings(rule) for rule in spec.for_value(name).rules if _reason(rule) == reason)
        judged = spec.figures[name].shadow or name
        return reason.words + f" ({settings})" * bool(settings) + f", on {judged}" * bool(spec.values)

    def sdmx_status(self, hidden: Mask) -> NDArray[np.str_]:
        """CONF_STATUS. It tells primaries from secondaries: never publish it."""
        letters = np.array([reason.sdmx for reason in Reason])
        return np.select([~hidden, ~self.primary], ["F", "D"], letters[self.reason])

    def argus_status(self, hidden: Mask, forced: Mask) -> Ints:
        """tau-Argus's status numbers, where the search had no say in `forced`. Never publish them either."""
        cases = {
            "secondary by hand": hidden & forced,
            "secondary": hidden,
            "must be published": self.must_publish,
            "safe by hand": self.declared_safe,
        }
        others = np.select(list(cases.values()), [_ARGUS[status] for status in cases], _ARGUS["safe"])
        return np.where(self.primary, np.array([reason.argus for reason in Reason])[self.reason], others)

    def to_frames(self) -> dict[str, pd.DataFrame]:
        decisions = {name: getattr(self, name) for name in _DECISIONS}
        frames = {"primaries": _to_frame(Findings(self.reason, self.lower, self.upper)).assign(**decisions)}
        if self.figures:
            frames["figures"] = pd.DataFrame({"name": list(self.figures)})
        return frames | {f"figure-{number}": _to_frame(own) for number, own in enumerate(self.figures.values())}

    @classmethod
    def from_frames(cls, frames: Mapping[str, pd.DataFrame]) -> Primaries:
        found, names = _from_frame(frames["primaries"]), frames["figures"]["name"] if "figures" in frames else []
        figures = {name: _from_frame(frames[f"figure-{number}"]) for number, name in enumerate(names)}
        decisions = {name: frames["primaries"][name].to_numpy(copy=True) for name in _DECISIONS}
        return cls(found.reason, found.lower, found.upper, figures=figures, **decisions)


def find_primaries(table: Table, spec: Spec) -> Primaries:
    """Each protected figure is judged by its own rules. An override's levels are in the first one's unit."""
    decided = gather(table, spec)
    unset = np.full(table.size, np.nan)
    first, *others = spec.protected_values
    figures = {first: _judge(table, first, spec, decided)}
    figures |= {name: _judge(table, name, spec, replace(decided, lower=unset, upper=unset)) for name in others}
    reasons = np.array([found.reason for found in figures.values()])
    return Primaries(
        reason=reasons.min(axis=0, where=reasons > Reason.NONE, initial=max(Reason)) * reasons.any(axis=0),
        lower=figures[first].lower,
        upper=figures[first].upper,
        must_publish=decided.publish,
        must_hide=decided.hide,
        declared_safe=decided.safe,
        cost=np.where(np.isnan(decided.cost), _cost(table, spec), decided.cost),
        figures=figures if others else {},
    )


def _judge(table: Table, name: str, release: Spec, decided: Decisions) -> Findings:
    """Later steps overrule earlier ones, in the order of docs/rules.md."""
    spec, shadow = _as_marked(release, name), release.figures[name].shadow
    table = table.of(name) if release.values else table
    zero, safe = table.summary.magnitude == 0, decided.safe | shown_empty(table, release)
    if release.figures[name].at_most:  # readers know that where nobody lives, nobody died
        safe = safe | (zero & (table.extras["ceiling"] <= 0))
    exempt = safe | decided.publish

    found = _in_proportion(table, table.of(shadow), spec) if shadow else _apply_rules(table, spec)
    for rule in spec.rules if release.figures[name].at_most else ():
        if isinstance(rule, SmallCount):
            left = rules.remainder(rule, table.summary, table.extras["ceiling"])
            found.add(left.fires & table.judged, Reason.REMAINDER, left.lower, left.upper)
    found.clear(safe | (zero & (spec.suppression.zeros == "publish")))
    margin = spec.override_margin / 100 * table.summary.magnitude * np.isnan(decided.lower) * np.isnan(decided.upper)
    found.add(decided.unsafe & ~found.primary, Reason.OVERRIDE, margin, margin)
    if spec.signed and spec.suppression.insiders != "none":
        found.add(cancelling_pairs(table, found.primary) & ~exempt, Reason.CANCELS)
    found.add(zeros_that_reveal(table, found.primary, exempt), Reason.REVEALS_ZERO)

    found.upper[found.primary & zero & (found.upper == 0)] = spec.suppression.zero_margin
    lower = np.where(found.primary & ~np.isnan(decided.lower), decided.lower, found.lower)
    upper = np.where(found.primary & ~np.isnan(decided.upper), decided.upper, found.upper)
    lower, upper = rules.settle(lower, upper, table.value, spec)
    if has_floor(release, name) and table.additive:
        lower = np.minimum(lower, table.value - count_floors(table.equations, table.value, table.printed))
    return Findings(found.reason, lower, upper)


def _as_marked(release: Spec, name: str) -> Spec:
    """The figure's spec. A mark such as <5 says that a small count cannot reach n, so it is only kept incomputable."""
    spec = release.for_value(name)
    if release.outputs.small_mark is None or name != release.value_name:
        return spec
    weaker = {"protection": "exact"}
    own = [rule.model_copy(update=weaker) if isinstance(rule, SmallCount) else rule for rule in spec.rules]
    return spec.model_copy(update={"rules": own})


def _apply_rules(table: Table, spec: Spec) -> Findings:
    found = Findings.none(table.size)
    for rule in spec.rules:
        levels = apply_group(rule, table) if isinstance(rule, Group) else rules.apply(rule, table.summary, table.extras)
        found.add(levels.fires & table.judged, _reason(rule), levels.lower, levels.upper)
    found.reason[(table.summary.magnitude == 0) & (found.reason == Reason.MIN_CONTRIBUTORS)] = Reason.ZERO
    return found


def _in_proportion(table: Table, shadow: Table, spec: Spec) -> Findings:
    """The shadow figure's primaries, with levels that are the same share of this figure."""
    found, size = _apply_rules(shadow, spec), shadow.summary.magnitude
    scale = np.divide(table.summary.magnitude, size, out=np.zeros(table.size), where=size > 0)
    return Findings(found.reason, found.lower * scale, found.upper * scale)


def _reason(rule: Rule) -> Reason:
    if isinstance(rule, Zero):
        return Reason.ANY_ZERO
    return Reason.named(rule.rule, rule.n if isinstance(rule, Dominance) else 0)


def _settings(rule: Rule) -> str:
    settings = rule.model_dump(exclude={"rule"}, exclude_defaults=True)
    return ", ".join(f"{key}: {it:g}" if isinstance(it, float) else f"{key}: {it}" for key, it in settings.items())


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


def _to_frame(found: Findings) -> pd.DataFrame:
    """Reasons are stored by name, so that a new one may take any rank."""
    reason = pd.Categorical.from_codes(found.reason, pd.Index([reason.name for reason in Reason]))
    return pd.DataFrame({"reason": reason, "lower": found.lower, "upper": found.upper}, copy=False)


def _from_frame(frame: pd.DataFrame) -> Findings:
    if "reason" in frame:
        reason = pd.Categorical(frame["reason"]).set_categories([reason.name for reason in Reason]).codes
    else:  # version 1 stored the rule's name, and the n of a dominance rule
        kind, kinds = pd.MultiIndex.from_frame(frame[["rule", "dominant"]]).factorize()
        reason = np.array([Reason.named(rule, n) for rule, n in kinds])[kind]
    return Findings(reason.astype(np.int8), frame["lower"].to_numpy(copy=True), frame["upper"].to_numpy(copy=True))
