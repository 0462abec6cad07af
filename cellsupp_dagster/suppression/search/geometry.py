"""From a problem's layout to the tables that the kernels look cells up in."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.problem import Ints, Layout
from cellsupp_dagster.suppression.kernels.dense.positions import Positions
from cellsupp_dagster.suppression.kernels.dense.tableau import DEEPEST
from cellsupp_dagster.suppression.kernels.model import Model

_MOST_PATHS = 100_000  # from one cell up through its totals
_MOST_TABLES = 62  # bits
_KEY_BITS = 54  # so that a sum of keys cannot overflow


@dataclass(frozen=True)
class Geometry:
    """What cubes, boxes and lanes know of a model's shape. A small sparse table never needs it worked out."""

    model: Model
    layout: Layout | None
    members: sp.csr_matrix  # which of the problem's cells each of the model's stands for

    @cached_property
    def positions(self) -> Positions:
        if self.layout is None or not self.layout.parents:
            return Positions.none()
        return _positions(self.layout, self.members)

    @cached_property
    def totals(self) -> Ints:
        return _totals(self.model)

    def along_the_longest_side(self) -> Ints:
        """For each cell, a number that is alike for near neighbours in the dimension with the most codes."""
        first = self.members.indices[self.members.indptr[:-1]]
        if self.layout is None or not self.layout.parents:
            return first
        codes = self.layout.codes[np.argmax([parents.shape[1] for parents in self.layout.parents])]
        return np.append(codes, 0)[np.minimum(first, len(codes))]


def _positions(layout: Layout, members: sp.csr_matrix) -> Positions:
    sizes = [parents.shape[1] for parents in layout.parents]
    first_code = np.cumsum([0, *sizes])
    placed = np.flatnonzero((layout.codes >= 0).all(axis=0))
    codes = layout.codes[:, placed] + first_code[:-1, None]
    ancestors = sp.block_diag([_ancestors(parents) for parents in layout.parents], format="csr")
    is_leaf = ancestors.getnnz(axis=0) == 1
    leaves = sp.csr_matrix(ancestors.T @ sp.diags(is_leaf.astype(float)))
    leaves.eliminate_zeros()
    leaves.sort_indices()
    before = np.r_[0, np.cumsum(is_leaf)]
    depth = ancestors.getnnz(axis=1)
    depth = np.where(is_leaf, depth.max(), depth)  # so that the leaves of a ragged tree are of one level

    offset, buckets = _offsets(sizes, len(placed))
    key = offset[codes].sum(axis=0)
    order = np.argsort(key, kind="stable")
    repeated = key[order[1:]] == key[order[:-1]]
    twin = np.full(len(key), -1)
    twin[order[:-1][repeated]] = order[1:][repeated]

    merged = members[:, placed].tocoo()
    cell_of, position_of = np.full(len(key), -1), np.full(members.shape[0], -1)
    cell_of[merged.col] = merged.row
    finest_last = np.argsort(depth[codes].sum(axis=0)[merged.col], kind="stable")
    position_of[merged.row[finest_last]] = merged.col[finest_last]
    return Positions(
        dimensions=len(sizes),
        first_code=first_code,
        offset=offset,
        tables=_tables(depth, codes, sizes),
        ancestor_start=ancestors.indptr,
        ancestor=ancestors.indices,
        leaf_start=leaves.indptr,
        leaf=leaves.indices,
        leaf_number=np.where(is_leaf, before[:-1] - np.repeat(before[first_code[:-1]], sizes), -1),
        code=codes.T.ravel(),
        key=key,
        figure=np.zeros(len(key)) if layout.figure is None else layout.figure[placed],
        twin=twin,
        cell_of=cell_of,
        position_of=position_of,
        bucket_mask=buckets - 1,
        bucket=_hash_table(key, order[np.r_[True, ~repeated]], buckets),
    )


def _ancestors(parents: np.ndarray) -> sp.csr_matrix:
    """Codes x codes: the transitive closure of "is a part of", in all hierarchies."""
    size = parents.shape[1]
    hierarchy, code = np.nonzero(parents >= 0)
    closure = sp.identity(size, format="csr") + sp.csr_matrix(
        (np.ones(len(code)), (code, parents[hierarchy, code])), shape=(size, size)
    )
    while (squared := (closure @ closure).sign()).nnz > closure.nnz:
        closure = squared
    return closure


def _offsets(sizes: list[int], positions: int) -> tuple[Ints, int]:
    """Each code's part of a key, and the size of the hash table.

    Where most crossings exist, a key is the index into a full array, which keeps neighbours together in the cache.
    Elsewhere it is a sum of random numbers (Zobrist hashing).
    """
    if math.prod(sizes) <= 8 * positions:
        strides = [math.prod(sizes[at + 1 :]) for at in range(len(sizes))]
        offsets = [stride * np.arange(size) for stride, size in zip(strides, sizes, strict=True)]
        return np.concatenate(offsets), 1 << math.prod(sizes).bit_length()
    return np.random.default_rng(0).integers(0, 1 << _KEY_BITS, sum(sizes)), 1 << (3 * positions).bit_length()


def _hash_table(key: Ints, entering: Ints, buckets: int) -> Ints:
    """Linear probing, for all entries at once: those that find their bucket taken move on to the next."""
    bucket, at = np.full(buckets, -1, np.int64), key[entering] & (buckets - 1)
    while len(entering):
        free = bucket[at] < 0
        bucket[at[free]] = entering[free]
        waiting = bucket[at] != entering
        entering, at = entering[waiting], (at[waiting] + 1) & (buckets - 1)
    return bucket


def _tables(depth: Ints, codes: np.ndarray, sizes: list[int]) -> Ints:
    """The linked tables are the combinations of levels that occur, and that no other one is finer than throughout."""
    levels = depth[codes]
    marks = np.random.default_rng(0).integers(0, 1 << 40, len(sizes)) @ levels
    occurring = levels[:, np.unique(marks, return_index=True)[1]].T
    tables: list[Ints] = []
    for combination in occurring[np.argsort(-occurring.sum(axis=1), kind="stable")]:
        if not any((combination <= table).all() for table in tables):
            tables.append(combination)
    bits = np.zeros(len(depth), np.int64)
    for number, table in enumerate(tables):
        bits |= (depth <= np.repeat(table, sizes)).astype(np.int64) << (number % _MOST_TABLES)
    return bits


def _totals(model: Model) -> Ints:
    """For each equation, the cell that it defines as the sum of its others, or -1. No cell is defined twice."""
    terms = model.equations.tocoo()
    negative = np.bincount(terms.row, terms.data < 0, terms.shape[0])
    defines = (terms.data == -1) & (negative[terms.row] == 1)
    cells, first = np.unique(terms.col[defines], return_index=True)
    total_of = np.full(terms.shape[0], -1, np.int64)
    total_of[terms.row[defines][first]] = cells
    part = (terms.data > 0) & (total_of[terms.row] >= 0)
    above = sp.csr_matrix((np.ones(part.sum()), (terms.col[part], total_of[terms.row[part]])), shape=(model.cells,) * 2)
    paths = np.ones(model.cells)
    for _ in range(DEEPEST):
        paths = above @ paths
        if not 0 < paths.max(initial=0) <= _MOST_PATHS:
            break
    if paths.any():  # the definitions run in a circle, or fan out
        total_of[:] = -1
    return total_of
