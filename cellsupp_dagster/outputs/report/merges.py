"""The merges of two sibling codes that would remove the most primaries, each with its `recode`.

The rules are applied to the cells that a merge would make. The table no longer says who is in both of two cells, so
their contributors are taken to be distinct, unless their total shows that its parts share most of theirs.
"""

from __future__ import annotations

import itertools
import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellsupp_dagster.outputs.report.loss import finest_printed
from cellsupp_dagster.problem import NOBODY, Floats, Ints, Mask
from cellsupp_dagster.sensitivity import Primaries, Reason, rules
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.rules import Group
from cellsupp_dagster.table import Table
from cellsupp_dagster.table.contributions import Summary
from cellsupp_dagster.table.equations import Axis
from cellsupp_dagster.table.hierarchy import natural_key

_LISTED, _PER_DIMENSION = 6, 3  # merges in the report
_PARTNERS = 8  # each code is tried with so many of its siblings: those with the most primaries
_PAIRS = 60  # that are tried in one dimension: those with the most primaries between them
_SAMPLE = 4000  # of a pair's merged cells, the rules are applied to no more than these, evenly spread
_SHARED = 1.5  # parts whose contributors add up to this multiple of their total's share most of them
_BAND = re.compile(r"\d\s*(-|\u2013|to)\s*\d|\d\s*\+$|^[<>\u2264\u2265]=?\s*\d")  # as in 10-49, 250+ and <5


@dataclass(frozen=True)
class Merge:
    dimension: int
    codes: tuple[int, int]
    primaries: int  # printed ones that go, by estimate
    cells: int  # rows that the public table loses
    recode: str  # the dimension's whole key, with the merges that the spec has already


def best_merges(spec: Spec, table: Table, primaries: Primaries) -> list[Merge]:
    if spec.level_columns:  # the input has no levels for a merged cell
        return []
    grouped = [rule.dimension for rule in spec.group_rules]
    found = []
    for number, (name, options) in enumerate(spec.dimensions.items()):
        if options.publish_total and name not in grouped:
            found += _Merger(spec, table, primaries, number).best()
    return sorted(found, key=_rank)[:_LISTED]


def _rank(merge: Merge) -> tuple[int, int]:
    return -merge.primaries, merge.cells


class _Merger:
    """Tries the merges in one dimension."""

    def __init__(self, spec: Spec, table: Table, primaries: Primaries, number: int) -> None:
        self.spec, self.table, self.primaries, self.number = spec, table, primaries, number
        self.dimension = table.dimensions[number]
        self.options = spec.dimensions[self.dimension.name]
        self.axes = [axis for axis in table.axes if axis.dimension == number]
        self._implied = table.grid.implied.tocsc()
        self._cells: dict[int, Ints] = {}
        self._sharing: dict[Axis, Mask] = {}

    @cached_property
    def primaries_by_code(self) -> Ints:
        codes = self.table.codes[self.number][self.primaries.primary & self.table.printed]
        return np.bincount(codes, minlength=len(self.dimension.codes))

    def best(self) -> list[Merge]:
        """A merge removes at most the primaries of its two codes, which ends the trials early."""
        counts, best = self.primaries_by_code, list[Merge]()
        pairs = sorted({pair for family in self._families() for pair in self._pairs(family)})
        for pair in sorted(pairs, key=lambda pair: -counts[pair[0]] - counts[pair[1]])[:_PAIRS]:
            if len(best) == _PER_DIMENSION and counts[list(pair)].sum() < best[-1].primaries:
                break
            removed, lost = self._effect(*pair)
            if removed > 0:
                merge = Merge(self.number, pair, removed, lost, self._recode(pair))
                best = sorted([*best, merge], key=_rank)[:_PER_DIMENSION]
        return best

    def _families(self) -> Iterator[list[int]]:
        """The codes that `recode` can merge, by their parents in every hierarchy."""
        dimension, options = self.dimension, self.options
        named = {*options.safe, *(code for parts in options.subtotals.values() for code in parts)}
        named |= {code for combination in self.spec.impossible for code in combination.get(dimension.name, ())}
        free = dimension.leaf & finest_printed(self.table, self.number) & (dimension.parent >= 0)
        if options.level_lists and not options.files:  # a branch that ends early has no code in the finest column
            free &= dimension.depth >= len(options.level_lists[0])
        families, parent = defaultdict(list), dimension.parent
        for code, parents in zip(np.flatnonzero(free).tolist(), dimension.parents.T[free].tolist(), strict=True):
            name = dimension.codes[code]
            namesake = options.level_lists and name.endswith(f" ({dimension.codes[parent[code]]})")
            if name not in named and not namesake:  # the input does not spell a namesake as the table does
                families[tuple(parents)].append(code)
        for parents, family in families.items():
            if not (max(parents) == 0 and (dimension.parents[parents.index(0)] == 0).sum() == 2):  # only the total
                yield family

    def _pairs(self, family: list[int]) -> Iterator[tuple[int, int]]:
        """Bands are merged with their neighbours only."""
        counts, names = self.primaries_by_code, self.dimension.codes
        if self.options.order or any(_BAND.search(names[code]) for code in family):
            ordered = family if self.options.order else sorted(family, key=lambda code: _band_key(str(names[code])))
            pairs = list(itertools.pairwise(ordered))
        else:
            worst = sorted(family, key=lambda code: -counts[code])[:_PARTNERS]
            pairs = list(itertools.combinations(sorted(worst), 2))
        return (pair for pair in pairs if counts[pair[0]] + counts[pair[1]])

    def _effect(self, one: int, other: int) -> tuple[int, int]:
        """The primaries and the rows that go. A cell whose sibling is empty stays as it is.

        Codes that are in different sums of the records are no siblings, as districts of two states are not.
        """
        axis, primary = self.axes[int((self.dimension.parents[:, one] >= 0).argmax())], self.primaries.primary
        own = [self._printed_cells(code) for code in (one, other)]
        _, *at = np.intersect1d(axis.above[own[0]], axis.above[own[1]], assume_unique=True, return_indices=True)
        first, second = (cells[where] for cells, where in zip(own, at, strict=True))
        if self._implied.nnz and (self._implied[:, first] != self._implied[:, second]).nnz:
            return 0, 0
        before = primary[first].astype(np.int64) + primary[second]
        tried = np.flatnonzero(before)
        if not len(tried):
            return 0, len(first)
        sample = tried[:: math.ceil(len(tried) / _SAMPLE)]
        after = self._stays_primary(axis, first[sample], second[sample]).mean() * len(tried)
        return round(before.sum() - after), len(first)

    def _printed_cells(self, code: int) -> Ints:
        if code not in self._cells:
            self._cells[code] = np.flatnonzero((self.table.codes[self.number] == code) & self.table.printed)
        return self._cells[code]

    def _stays_primary(self, axis: Axis, first: Ints, second: Ints) -> Mask:
        table, reason, total = self.table, self.primaries.reason, axis.above[first]
        fires = np.isin(reason[[first, second]], [Reason.GROUP, Reason.REMAINDER, Reason.OVERRIDE]).any(axis=0)
        same = (table.sole[first] == table.sole[second]) & (table.sole[first] != NOBODY)
        same |= self._parts_share(axis)[total]
        for name in self.spec.protected_values:
            judged = table.variables[self.spec.figures[name].shadow or name]
            merged = _merged(judged.summary, first, second, same, judged.additive)
            requesters = {key: np.maximum(size[first], size[second]) for key, size in judged.extras.items()}
            for rule in self.spec.for_value(name).rules:
                if not isinstance(rule, Group):
                    fires |= rules.apply(rule, merged, requesters).fires
        size = table.summary.magnitude
        is_total = (size[total] > 0) & np.isclose(size[first] + size[second], size[total], rtol=1e-12, atol=0.0)
        return np.where(is_total, self.primaries.primary[total], fires)

    def _parts_share(self, axis: Axis) -> Mask:
        """The totals whose parts mostly have the same contributors, as the months of a year do."""
        if axis not in self._sharing:
            count = self.table.contributors
            unknown = np.zeros(self.table.size, bool)
            self._sharing[axis] = unknown if count is None else axis.sum_of_parts(count) >= _SHARED * count
        return self._sharing[axis]

    def _recode(self, pair: tuple[int, int]) -> str:
        names, recode = self.dimension.codes[list(pair)].tolist(), dict(self.options.recode)
        old = [code for name in names for code in (recode.pop(name) if name in recode else [name])]
        old += [name for name in names if name not in old and " + " not in name]  # the input may have a new code too
        return f"recode: {json.dumps(recode | {' + '.join(names): old}, ensure_ascii=False)}"  # which is YAML too


def _band_key(name: str) -> tuple[bool, list[tuple[float, str]]]:
    """By a band's first number. One that is open below comes first."""
    return not name.lower().startswith(("<", "\u2264", "under", "less")), natural_key(re.sub(r"^\D+(?=\d)", "", name))


def _merged(cells: Summary, first: Ints, second: Ints, same: Mask, additive: bool) -> Summary:
    """Where `same`, the two cells have their contributors in common, rank by rank."""

    def count(numbers: Floats | None) -> Floats | None:
        if numbers is None:
            return None
        return np.where(same, np.maximum(numbers[first], numbers[second]).T, (numbers[first] + numbers[second]).T).T

    def both(combine: Callable[[Floats, Floats], Floats], numbers: Floats) -> Floats:
        return combine(numbers[first], numbers[second])

    places = cells.largest.shape[1]
    apart = -np.sort(-np.hstack([cells.largest[first], cells.largest[second]]))[:, :places]
    largest = np.where(same[:, None] & additive, both(np.add, cells.largest), apart)
    magnitude = np.where(same & (not additive), both(np.maximum, cells.magnitude), both(np.add, cells.magnitude))
    unwaived = None if cells.unwaived is None else both(np.maximum, cells.unwaived)
    return Summary(magnitude, count(cells.contributors), largest, unwaived, count(cells.tallies))
