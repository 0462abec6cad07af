"""From the finest cells to every non-empty total, one dimension at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.limits import MAX_CELLS
from cellsupp_dagster.inputs.sums import add_exactly
from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.table.cuts import Cut
from cellsupp_dagster.table.hierarchy import Dimension
from cellsupp_dagster.table.keys import Codes, distinct

_CHUNK = 4_000_000  # entries of the cover that are held at once
_SAMPLES = 32


@dataclass(frozen=True, eq=False)
class Crossing:
    """One of the linked tables. The product of its steps, last first, says which finest cells each cell covers."""

    cells: Ints  # the positions of its cells among all
    own: Mask  # those that no table before it has
    steps: Sequence[sp.csr_matrix]

    def sum(self, values: Floats | sp.csr_matrix) -> Floats | sp.csr_matrix:
        return reduce(lambda sums, step: step @ sums, self.steps, values)

    def cover(self, combinations: sp.csr_matrix) -> sp.csr_matrix:
        """From combinations of this table's cells to combinations of the finest cells."""
        return reduce(lambda cover, step: cover @ step, reversed(self.steps), combinations)


@dataclass(frozen=True, eq=False)
class Rollup:
    """The cells of all the tables, in hierarchy order, as sums of the finest cells."""

    codes: Codes
    crossings: Sequence[Crossing]

    @classmethod
    def of(
        cls, dimensions: Sequence[Dimension], cuts: Sequence[Cut], finest: Codes, empty: Codes | None = None
    ) -> Rollup:
        """Each table is built from its members among the `finest` cells, and from those of `empty` that it has."""
        crossed: list[tuple[Codes, list[sp.csr_matrix]]] = []
        for cut in cuts:
            crossed.append(_cross(dimensions, cut, finest, finest[:, :0] if empty is None else empty))
            check_size(sum(codes.shape[1] for codes, _ in crossed) / len(crossed))
        codes, position = distinct(np.hstack([codes for codes, _ in crossed]))
        check_size(codes.shape[1])
        crossings, taken = [], np.zeros(codes.shape[1], bool)
        for own, steps in crossed:
            cells, position = np.split(position, [own.shape[1]])
            crossings.append(Crossing(cells, ~taken[cells], steps))
            taken[cells] = True
        return cls(codes, crossings)

    @property
    def size(self) -> int:
        return int(self.codes.shape[1])

    def sum(self, values: Floats) -> Floats:
        """Each cell's sum of a number per finest cell."""
        exact = add_exactly(self._sum, values)
        return self._sum(values) if exact is None else exact

    def covers(self, sums: sp.csr_matrix | None = None) -> Iterator[sp.csr_matrix]:
        """The finest cells under each cell, or under each row of cells in `sums`, some rows at a time."""
        rows = sp.identity(self.size, format="csr") if sums is None else sums
        entries = np.cumsum(rows @ self._breadth)
        ends = np.unique(np.r_[0, np.searchsorted(entries, np.arange(0, entries.max(initial=0), _CHUNK)), len(entries)])
        for start, end in itertools.pairwise(ends):
            first, *others = (
                crossing.cover(rows[start:end] @ into)
                for crossing, into in zip(self.crossings, self._into, strict=True)
            )
            yield sum(others, first)

    def _sum(self, values: Floats) -> Floats:
        sums = np.empty(self.size)
        for crossing in reversed(self.crossings):
            sums[crossing.cells] = crossing.sum(values)
        return sums

    @cached_property
    def _breadth(self) -> Floats:
        return self._sum(np.ones(self.crossings[0].steps[0].shape[1]))

    @cached_property
    def _into(self) -> list[sp.csr_matrix]:
        return [
            ones(crossing.cells[crossing.own], np.flatnonzero(crossing.own), (self.size, len(crossing.cells)))
            for crossing in self.crossings
        ]


def ones(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sp.csr_matrix:
    return sp.csr_matrix((np.ones(len(rows)), (rows, columns)), shape=shape)


def _cross(dimensions: Sequence[Dimension], cut: Cut, finest: Codes, empty: Codes) -> tuple[Codes, list[sp.csr_matrix]]:
    members = np.flatnonzero(cut.members(dimensions, finest))
    codes, cell = distinct(np.hstack([cut.covering(finest.take(members, axis=1)), empty[:, cut.at(empty)]]))
    steps = [ones(cell[: len(members)], members, (codes.shape[1], finest.shape[1]))]
    check_size(_estimate(dimensions, codes) * 0.9)
    for number in np.flatnonzero(codes.any(axis=1)).tolist():
        above = dimensions[number].ancestors[codes[number]]
        part = np.repeat(np.arange(codes.shape[1]), np.diff(above.indptr))
        raised = codes.take(part, axis=1)
        raised[number] = above.indices
        codes, cell = distinct(raised)
        check_size(codes.shape[1])
        steps.append(ones(cell, part, (codes.shape[1], above.shape[0])))
    return codes, steps


def _estimate(dimensions: Sequence[Dimension], codes: Codes) -> float:
    """About how many cells the totals come to, from a sample of the combinations of levels. Zero if surely few."""
    leaves = list(zip(dimensions, codes, strict=True))
    depths = [int(dimension.depth[at].min()) + 1 if len(at) else 1 for dimension, at in leaves]
    if math.prod(depths) * codes.shape[1] <= MAX_CELLS:
        return 0.0
    rng = np.random.default_rng(0)
    levels = np.array([rng.permutation(np.arange(_SAMPLES) % depth) for depth in depths]).T
    counts = []
    for sample in levels:
        raised = np.empty_like(codes)
        for row, (dimension, at), level in zip(raised, leaves, sample, strict=True):
            above, parent = np.arange(len(dimension.codes)), dimension.parent
            while (deeper := dimension.depth[above] > level).any():
                above[deeper] = parent[above[deeper]]
            row[:] = above[at]
        counts.append(distinct(raised)[0].shape[1])
    # The few finest combinations hold most of a dense table's cells, and one of them in the sample sways the mean.
    return float(min(np.mean(counts), np.median(counts))) * math.prod(depths)


def check_size(cells: float) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"The table is past the limit of {MAX_CELLS:,} non-empty cells, totals included. "
            "Use fewer levels, or list the crossings that you publish under tables."
        )
