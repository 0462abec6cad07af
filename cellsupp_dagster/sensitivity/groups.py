"""Groups that are all, or all but a few, in the same codes: whoever knows a member learns their code.

A group is a cell at the total of one dimension, and its parts are the finest cells under it that the rules judge.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.sensitivity.rules import Levels, someone_objects
from cellsupp_dagster.spec.rules import Group
from cellsupp_dagster.table import Dimension, Table


@dataclass(frozen=True, eq=False)
class _Parts:
    """The parts of all the groups along one dimension."""

    dimension: Dimension
    cell: Ints
    group: Ints
    code: Ints
    value: Floats

    @classmethod
    def along(cls, name: str, table: Table) -> _Parts:
        number = [dimension.name for dimension in table.dimensions].index(name)
        axis = next(axis for axis in table.axes if axis.dimension == number)
        split = np.zeros(table.size, bool)
        for _ in range(table.dimensions[number].depth.max()):
            split = axis.sum_of_parts(table.judged | split) > 0
        cell = np.flatnonzero(table.judged & ~split & (axis.above >= 0))
        group = table.grid.total_along(name)[cell]
        return cls(table.dimensions[number], cell, group, table.codes[number][cell].astype(np.int64), table.value[cell])

    def in_group(self, numbers: Floats | Mask) -> Floats:
        """For each part, the sum over its group."""
        return np.bincount(self.group, numbers)[self.group].astype(np.float64)


def apply_group(rule: Group, table: Table) -> Levels:
    """The parts of such a group are primary, and the largest outside the codes must be able to exceed `margin`.

    The zeros outside the codes are all hidden, since one hidden zero among published ones would stand out.
    """
    parts = _Parts.along(rule.dimension, table)
    objects = np.broadcast_to(someone_objects(table.summary), table.size)[parts.group]
    fires, upper = np.zeros(table.size, bool), np.zeros(table.size)
    largest_first = np.argsort(-parts.value, kind="stable")
    for inside in _sensitive_parts(rule, parts):
        found = (parts.in_group(parts.value * inside) > 0) & (parts.in_group(parts.value * ~inside) <= rule.margin)
        found &= objects & (parts.in_group(~inside) > 0)  # with no other part, readers know the code beforehand
        fires[parts.cell[found & (~inside | (parts.value > 0))]] = True
        others = largest_first[(found & ~inside)[largest_first]]
        largest = others[np.unique(parts.group[others], return_index=True)[1]]
        upper[parts.cell[largest]] = rule.margin + 1 - parts.value[largest]
    return Levels(fires, np.zeros(table.size), upper)


def _sensitive_parts(rule: Group, parts: _Parts) -> Iterator[Mask]:
    """Those within the rule's codes. Without codes: those of each code in turn that nearly fills some group."""
    dimension = parts.dimension
    leaves = dimension.leaf & (dimension.parents[0] >= 0)
    remedy = "If a code has no records, list all the codes in a hierarchy file."
    if unknown := [code for code in rule.codes or () if code not in dimension.codes]:
        raise SpecError(f"rule: group names {unknown[0]}, which is no code of {dimension.name}. {remedy}")
    outside = leaves & ~dimension.leaves_of(rule.codes or dimension.codes[leaves][:1])
    if not outside.any():
        raise SpecError(f"rule: group needs a code of {dimension.name} that a member could have instead. {remedy}")
    if rule.codes:
        yield ~dimension.above(outside)[parts.code]
        return
    filling = (parts.value > 0) & (parts.in_group(parts.value) - parts.value <= rule.margin)
    for code in np.unique(parts.code[filling]):
        yield parts.code == code
