"""How far down each table goes in each dimension: the cells that it is built from, and the cells that it prints."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cellsupp_dagster.problem import Mask
from cellsupp_dagster.table.hierarchy import Dimension
from cellsupp_dagster.table.keys import Codes


@dataclass(frozen=True, eq=False)
class Cut:
    """One table's finest codes. It has the total in a dimension that it lacks, and one breakdown at a time."""

    finest: Sequence[NDArray[np.int32]]  # per dimension and code: the finest code that covers it, or ABSENT

    def codes(self, dimension: int) -> Mask:
        """The finest codes of one dimension."""
        return np.asarray(self.finest[dimension] == np.arange(len(self.finest[dimension])))

    def within(self, dimensions: Sequence[Dimension]) -> list[Mask]:
        """Per dimension: the finest codes, and all above them."""
        return [dimension.above(self.codes(number)) for number, dimension in enumerate(dimensions)]

    def at(self, cells: Codes) -> Mask:
        """The cells that are finest in this table."""
        return among(map(self.codes, range(len(self.finest))), cells)

    def covering(self, cells: Codes) -> Codes:
        """The finest cell of this table that each cell is part of."""
        return np.array([finest[at] for finest, at in zip(self.finest, cells, strict=True)])

    def members(self, dimensions: Sequence[Dimension], finest: Codes) -> Mask:
        """Those of the input's finest cells that this table sums."""
        if crossed(dimensions, finest):
            return among((covering >= 0 for covering in self.finest), finest)
        return self.at(finest)


@dataclass(frozen=True, eq=False)
class Pair:
    """Two linked tables. Whatever has two entries has one for each."""

    dimensions: Sequence[Dimension]
    cuts: Sequence[Cut]

    @cached_property
    def _within(self) -> list[list[Mask]]:
        return [cut.within(self.dimensions) for cut in self.cuts]

    @cached_property
    def common(self) -> list[Mask]:
        """Per dimension, the codes that both have."""
        return [first & second for first, second in zip(*self._within, strict=True)]

    @cached_property
    def own(self) -> list[list[int]]:
        """The dimensions in which a table is finer than the other."""
        return [[at for at, codes in enumerate(side) if (codes > self.common[at]).any()] for side in self._within]

    @cached_property
    def shared(self) -> list[int]:
        return [number for number, codes in enumerate(self.common) if codes.sum() > 1]

    @cached_property
    def margin(self) -> Cut:
        """The finest table that is a margin of both."""
        return self.margin_with(())

    def margin_with(self, numbers: Sequence[int]) -> Cut:
        """The margin, but with some dimensions as fine as either table has them."""
        second = ((number in self.own[0]) != (number in numbers) for number in range(len(self.dimensions)))
        return Cut([self.cuts[side].finest[number] for number, side in enumerate(second)])

    def members(self, finest: Codes) -> Mask:
        """Those of the input's finest cells that both tables sum."""
        return np.logical_and(*(cut.members(self.dimensions, finest) for cut in self.cuts))


@dataclass(frozen=True, eq=False)
class PrintedTable:
    """One of the spec's tables, as the reader sees it."""

    name: str | None
    dimensions: Sequence[str]
    shown: Sequence[Mask]  # per dimension of the grid, the codes that get rows

    def cells(self, codes: Codes) -> Mask:
        return among(self.shown, codes)


def among(allowed: Iterable[Mask], cells: Codes) -> Mask:
    """The cells that have an allowed code in every dimension."""
    found = np.ones(cells.shape[1], bool)
    for codes, at in zip(allowed, cells, strict=True):
        if not codes.all():
            found &= codes[at]
    return found


def crossed(dimensions: Sequence[Dimension], finest: Codes) -> bool:
    """Whether the input's finest cells cross the leaves of all dimensions, and are not each table's own."""
    return all(dimension.leaf[at].all() for dimension, at in zip(dimensions, finest, strict=True))


def widest(dimensions: Sequence[Dimension], cuts: Sequence[Cut]) -> list[Cut]:
    """The cuts that are no margin of another, and the first of those that are equal."""
    within = [np.concatenate(cut.within(dimensions)) for cut in cuts]

    def gives_way(one: int, other: int) -> bool:
        return bool((within[one] <= within[other]).all() and (other < one or (within[one] < within[other]).any()))

    return [cut for one, cut in enumerate(cuts) if not any(gives_way(one, other) for other in range(len(cuts)))]
