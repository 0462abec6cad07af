"""From the spec's tables to their cuts, and to the codes that each prints."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cellsupp_dagster.problem import Floats, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.dimensions import Level
from cellsupp_dagster.table.blocks import BlockGraph
from cellsupp_dagster.table.classify import Classification
from cellsupp_dagster.table.cuts import Cut, Pair, PrintedTable, among, crossed, widest
from cellsupp_dagster.table.hierarchy import Dimension
from cellsupp_dagster.table.keys import ABSENT, Codes

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Plan:
    """What the spec makes of the dimensions, before any cell is built."""

    dimensions: tuple[Dimension, ...]
    cuts: tuple[Cut, ...]
    tables: tuple[PrintedTable, ...]
    protected: Sequence[Sequence[Mask]]  # sets of cells that the rules judge, each by its codes in every dimension

    @classmethod
    def of(cls, classifications: Sequence[Classification], spec: Spec) -> Plan:
        dimensions = tuple(found.dimension for found in classifications)
        cuts: list[Cut] = []
        tables = []
        for table in spec.table_specs:
            finest, shown = [], []
            for name, found in zip(spec.dimensions, classifications, strict=True):
                has_it = name in table.dimensions
                reach = _reach(found, table.down_to.get(name)) if has_it else _only_total(found.dimension)
                finest.append(_finest(found, reach))
                shown.append(reach & found.printed if has_it else reach)
            cuts += map(Cut, itertools.product(*finest))
            tables.append(PrintedTable(table.name, table.dimensions, shown))
        protected = [
            [codes | found.difference for codes, found in zip(table.shown, classifications, strict=True)]
            for table in tables
        ]
        return cls(dimensions, tuple(widest(dimensions, cuts)), tuple(tables), protected)

    def judged(self, cells: Codes) -> Mask:
        """The cells that are printed, or are a difference between printed ones."""
        return np.logical_or.reduce([among(codes, cells) for codes in self.protected])

    def with_interlocking(self, finest: Codes, records: Floats) -> Plan:
        """With an unprinted table that crosses two dimensions of different tables, if they are like two bandings.

        Ages 0 to 17 in one table, less 0 to 14 in another, are then a cell, which cannot be negative either.
        """
        if not crossed(self.dimensions, finest):
            return self
        cuts, protected, named = list(self.cuts), list(self.protected), {}
        anywhere = [np.any(codes, axis=0) for codes in zip(*self.protected, strict=True)]
        for tables in itertools.combinations(self.cuts, 2):
            pair = Pair(self.dimensions, tables)
            members = np.flatnonzero(pair.members(finest))
            for numbers in itertools.product(*pair.own) if len(members) else ():
                joint = pair.margin_with(numbers)
                left, right = (joint.finest[number][finest[number, members]][None] for number in numbers)
                if BlockGraph.between(left, right, records[members]).interlock():
                    cuts.append(joint)
                    protected.append(
                        [own & within for own, within in zip(anywhere, joint.within(self.dimensions), strict=True)]
                    )
                    named[" and ".join(self.dimensions[number].name for number in sorted(numbers))] = True
        if named:
            _log.warning("Codes of %s overlap, so their differences are protected as cells.", ", of ".join(named))
        return replace(self, cuts=tuple(widest(self.dimensions, cuts)), protected=protected)


def _only_total(dimension: Dimension) -> Mask:
    return np.arange(len(dimension.codes)) == 0


def _reach(classification: Classification, level: Level | None) -> Mask:
    """The codes from the total down to a level, or all."""
    dimension = classification.dimension
    if level is None:
        return np.ones(len(dimension.codes), bool)
    codes = classification.down_to(level)
    if len(dimension.parents) == 1:  # where a branch skips the level, its next code stands in
        codes = codes | np.isin(dimension.parent, dimension.parent[codes])
    return codes


def _finest(classification: Classification, reach: Mask) -> list[NDArray[np.int32]]:
    """`Cut.finest` in one dimension, for each of its breakdowns.

    Overlapping hierarchies meet only in their leaves, so they are built down to those, printed or not.
    """
    dimension = classification.dimension
    code = np.arange(len(dimension.codes), dtype=np.int32)
    if len(dimension.parents) > 1:
        leaves = [dimension.leaf & (parent >= 0) for parent in dimension.parents]
        if not reach[1:].any():
            return [np.where(leaves[0] | (code == 0), 0, ABSENT).astype(np.int32)]
        return [np.where(own, code, ABSENT) for own in (leaves if classification.has_breakdowns else leaves[:1])]
    parent = dimension.parent
    while (outside := ~reach[code]).any():
        code[outside] = parent[code[outside]]
    code[parent[reach & (parent >= 0)]] = ABSENT
    return [code]
