"""Codes that the spec takes for separate classes, but of which some add up to others.

Stacked subgroups and undeclared subtotals are counted twice, and give the reader equations that the pattern ignores.
"""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import yaml

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.inputs.stray_totals import TOTAL_WORDS
from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table.equal_sums import Sides, Slices, choices
from cellsupp_dagster.table.hierarchy import Dimension
from cellsupp_dagster.table.keys import Codes, lines

# Evidence is in bits: -log2 of the chance of finding such sums in a table that has no such structure.
REFUSED_FROM = 14.0
WARNED_FROM = 9.0
_SUSPECTED_FROM = 3.0  # enough to hold back advice
_MOST_SUBGROUPS = 12  # with more codes left over, they are a hierarchy's finer levels
_NAMED_AS_A_TOTAL = 12.0  # what it adds that the code which equals a sum is called like one
_OVERCOUNT = 1.1  # parts that exceed their stated total by this factor were not merely rounded
_LISTED = 12  # codes of a sum that a message spells out
_TOTAL_NAME = re.compile(rf"\b({'|'.join(TOTAL_WORDS)}|all(?! other)|alle|ensemble|overall|both|everyone)\b")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Stacked:
    """Sets of codes that all have the same sum."""

    total: str | None  # the one code that each set adds up to, if there is one
    groups: list[list[str]]
    others: list[str] | None  # the remaining codes, if the sum can be their total too; None if it is a subtotal
    evidence: float

    def keys(self) -> dict[str, Any]:
        """What a flat dimension needs in the spec, where `others` is not None."""
        keys: dict[str, Any] = {"total": self.total} if self.total else {}
        if len(self.groups) > 1 or self.others:
            parts = [*self.groups, *({"codes": [code], "complete": False} for code in self.others or ())]
            keys["breakdowns"] = {f"by_{number}": part for number, part in enumerate(parts, 1)}
        return keys


def check_stacked(dimensions: Sequence[Dimension], codes: Codes, value: Floats, finest: Mask, spec: Spec) -> None:
    """Refuse sums among a dimension's finest codes that can be no coincidence, and warn of those that hardly can."""
    for number, dimension in enumerate(dimensions):
        own, line, names = codes[number], lines(codes, number), list(dimension.codes)
        breakdowns, found = spec.dimensions[dimension.name].breakdowns, []
        for parent in dimension.parents if breakdowns else dimension.parents[:1]:
            parts = finest & (parent[own] >= 0)
            totals = (own == 0) & np.isin(line, line[parts]) if (own == 0).any() else own == 0
            if totals.any() and value[parts].sum() > _OVERCOUNT * value[totals].sum() > 0:
                parts |= totals
            found.append(find_stacked(names, own[parts], line[parts], value[parts], spec.input.tolerance))
        if len(breakdowns) > 1:  # they have equal sums, but none's code may be a sum of another's
            wholes = [one.codes[0] for one in breakdowns.values() if one.complete and len(one.codes) == 1]
            parts = finest & ~np.isin(dimension.codes, wholes)[own]
            found.append(_subtotal(names, own[parts], line[parts], value[parts], spec.input.tolerance))
        for sums in filter(None, found):
            if sums.evidence >= REFUSED_FROM:
                raise InputError(_message(sums, dimension.name, spec, "Declare them"))
            if sums.evidence >= WARNED_FROM:
                _log.warning("%s", _message(sums, dimension.name, spec, "Unless that is chance, declare them"))


def find_stacked(names: Sequence[str], code: Ints, line: Ints, value: Floats, tolerance: float = 0.0) -> Stacked | None:
    """The best attested equal sums, if they deserve a warning. Each row has a position in `names`, and a slice."""
    slices = _slices(names, code, line, value, tolerance)
    families: list[_Family] = []
    explained = np.zeros(len(names), bool)
    for (left, right), tried in _candidates(slices, code):
        terms = np.r_[left, right]
        if not explained[terms].all() and (evidence := _evidence(names, slices, left, right) - tried) > 0:
            explained[terms] = True
            if not any(family.takes(left, right, evidence) for family in families):
                families.append(_Family([left, right], evidence))
    best = max(families, key=lambda family: family.evidence, default=None)
    if best is None or best.evidence < WARNED_FROM:
        return None
    found = _described(names, slices, best)
    if found.others is None:
        return found
    # Breakdowns would lose the equations of a hierarchy whose levels all stand in the column.
    below = code != (names.index(found.total) if found.total else -1)
    nested = _subtotal(names, code[below], line[below], value[below], tolerance)
    is_hierarchy = len(found.others) > _MOST_SUBGROUPS or (nested and nested.evidence >= _SUSPECTED_FROM)
    return replace(found, others=None) if is_hierarchy else found


def _subtotal(names: Sequence[str], code: Ints, line: Ints, value: Floats, tolerance: float) -> Stacked | None:
    """The best attested code that is a sum of others."""
    slices = _slices(names, code, line, value, tolerance)
    found = [
        Stacked(names[left[0]], [[names[at] for at in right]], None, _evidence(names, slices, left, right) - tried)
        for (left, right), tried in _candidates(slices, code)
        if len(left) == 1
    ]
    return max(found, key=lambda sums: sums.evidence, default=None)


def _slices(names: Sequence[str], code: Ints, line: Ints, value: Floats, tolerance: float) -> Slices:
    return Slices(sp.csr_matrix((value, (code, line)), shape=(len(names), line.max(initial=0) + 1)), tolerance)


def _evidence(names: Sequence[str], slices: Slices, left: Ints, right: Ints) -> float:
    # Two codes that are equal throughout would make any sum that has one on each side look remarkable.
    if np.intersect1d(slices.mix[left], slices.mix[right]).size or not slices.equal(left, right):
        return -math.inf
    return slices.evidence(left, right) + _NAMED_AS_A_TOTAL * (len(left) == 1 and _named_as_a_total(names[left[0]]))


@dataclass
class _Family:
    """Sets of codes that do not overlap, and have equal sums."""

    sets: list[Ints]
    evidence: float

    def takes(self, left: Ints, right: Ints, evidence: float) -> bool:
        """Add one side of an equal sum, if the other is here already. One set at most is a single code."""
        for known, new in ((left, right), (right, left)):
            if any(set(known) == set(codes) for codes in self.sets):
                if not np.isin(new, np.concatenate(self.sets)).any() and max(len(new), min(map(len, self.sets))) > 1:
                    self.sets.append(new)
                    self.evidence += evidence
                return True
        return False


def _candidates(slices: Slices, code: Ints) -> list[tuple[Sides, float]]:
    """Each with log2 of the number of such candidates that there were to try."""
    used, count = slices.used, len(slices.used)
    if count < 3:
        return []
    largest = np.abs(slices.mix[used]).argmax()
    found = [((used[largest : largest + 1], np.delete(used, largest)), 0.0)]
    for left, right in slices.candidates():
        terms = len(left) + len(right)
        found.append(((left, right), choices(count, terms) + math.log2(count - 2) + (terms - 1) * (len(left) > 1)))
    for order in (used, pd.unique(code)):  # as sorted, and as in the file
        found += [(sides, math.log2(4 * count * len(sides[1]))) for sides in slices.runs(order)]
    return sorted(found, key=lambda candidate: (len(candidate[0][0]) > 1, candidate[1]))


def _named_as_a_total(code: str) -> bool:
    return bool(_TOTAL_NAME.search(code.lower().replace("_", " ")))


def _described(names: Sequence[str], slices: Slices, family: _Family) -> Stacked:
    side, *groups = sorted(family.sets, key=len)
    others = np.setdiff1d(slices.used, np.concatenate([side, *groups]))
    total = names[side[0]] if len(side) == 1 else None
    whole, rest = np.ones(len(side)) @ slices.values[side], slices.values[others].tocoo()
    covers_the_others = (rest.data <= whole[rest.col] + slices.tolerance).all()
    is_total = covers_the_others and (total is None or len(groups) > 1 or not len(others) or _named_as_a_total(total))
    sets = [[names[at] for at in np.sort(codes)] for codes in (groups if total else [side, *groups])]
    return Stacked(total, sorted(sets), [names[at] for at in others] if is_total else None, family.evidence)


def _message(found: Stacked, name: str, spec: Spec, request: str) -> str:
    sums = " and ".join(" + ".join(codes[:_LISTED]) + " + ..." * (len(codes) > _LISTED) for codes in found.groups)
    fault = (
        f"{spec.input.name}: in {name}, {sums} {'each ' * (len(found.groups) > 1)}add up to "
        f"{found.total or 'the same'} throughout.\n"
        "Read as separate classes, they would be counted twice, and would give suppressed cells away. "
    )
    options = spec.dimensions[name]
    if spec.input.kind == "microdata":
        return fault + "Give each record once. If the rows are cells, set input.kind: cells."
    if options.breakdowns:
        return fault + f"{request} as separate breakdowns, with `of` for one that splits a code of another."
    if found.others is None or options.files or len(options.columns(name)) > 1:
        return fault + (
            f"{request}: give {name} a hierarchy with each subtotal above its parts. If some codes overlap, "
            "declare breakdowns, with `of` for those that split a code further."
        )
    keys = options.model_dump(exclude_defaults=True, mode="json") | found.keys()
    pasted = yaml.safe_dump({name: keys}, default_flow_style=True, sort_keys=False, allow_unicode=True, width=math.inf)
    merge = "\nPut any of the incomplete ones that cannot overlap into one breakdown." * (len(found.others) > 1)
    return f"{fault}{request} under dimensions:\n  {pasted.strip()[1:-1]}{merge}"
