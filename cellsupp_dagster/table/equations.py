"""Which cell is a part of which total, and the matrix H that says so."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.table.hierarchy import Dimension
from cellsupp_dagster.table.keys import ABSENT, Codes, find


@dataclass(frozen=True, eq=False)
class Axis:
    """One hierarchy of one dimension, seen from the cells. Each total along it has one equation."""

    dimension: int
    above: Ints  # the total that each cell is a part of, or ABSENT

    @cached_property
    def is_total(self) -> Mask:
        return self.sum_of_parts(np.ones(len(self.above))) > 0

    def sum_of_parts(self, values: Floats | Mask) -> Floats:
        """For each cell, the sum over its parts along this axis."""
        return np.bincount(self.above + 1, values, len(self.above) + 1)[1:].astype(np.float64)


def find_axes(dimensions: Sequence[Dimension], codes: Codes) -> tuple[Axis, ...]:
    """The axes of distinct cells in order."""
    axes = []
    for number, dimension in enumerate(dimensions):
        for parent in dimension.parents:
            totals = codes.copy()
            totals[number] = parent[codes[number]]
            axes.append(Axis(number, find(totals, codes)))
    return tuple(axes)


def equation_matrix(axes: Sequence[Axis]) -> sp.csr_matrix:
    """A row for each total of each axis in turn: +1 for its parts, -1 for itself."""
    blocks = []
    for axis in axes:
        parts, totals = np.flatnonzero(axis.above != ABSENT), np.flatnonzero(axis.is_total)
        row = np.cumsum(axis.is_total) - 1
        signs = np.r_[np.ones(len(parts)), -np.ones(len(totals))]
        at = np.r_[row[axis.above[parts]], row[totals]], np.r_[parts, totals]
        blocks.append(sp.csr_matrix((signs, at), shape=(len(totals), len(axis.above))))
    return sp.vstack(blocks, format="csr")


def distinct_rows(matrix: sp.csr_matrix) -> sp.csr_matrix:
    """The first of each set of rows that have the same cells, told apart by 128 random bits. No row may be empty."""
    if matrix.shape[0] == 0:
        return matrix
    marks = np.random.default_rng(0).integers(0, 2**64, (matrix.shape[1], 2), np.uint64)
    first = np.unique(np.add.reduceat(marks[matrix.indices], matrix.indptr[:-1]), axis=0, return_index=True)[1]
    return matrix[np.sort(first)]


def connected(size: int, first: Ints, second: Ints) -> Ints:
    """For each of `size` cells, the first cell that the pairs (first, second) link it to."""
    root = np.arange(size)
    while (apart := root[first] != root[second]).any():
        first, second = first[apart], second[apart]
        np.minimum.at(root, np.maximum(root[first], root[second]), np.minimum(root[first], root[second]))
        while not np.array_equal(shorter := root[root], root):
            root = shorter
    return root


def linked_along(axes: Sequence[Axis], linking: Sequence[Mask], among: Mask | bool = True) -> Ints:
    """`connected`, where each axis has a mask of the totals that are linked to those of their parts in `among`."""
    pairs = zip(axes, linking, strict=True)
    parts = [np.flatnonzero(np.append(mask, False)[axis.above] & among) for axis, mask in pairs]
    totals = [axis.above[found] for axis, found in zip(axes, parts, strict=True)]
    return connected(len(axes[0].above), np.concatenate(parts), np.concatenate(totals))
