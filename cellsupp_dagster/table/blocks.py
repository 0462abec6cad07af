"""Blocks: some cells of one table that cover the same records as some cells of another.

Each record links its cell in one table to its cell in the other. The blocks are the components of that graph.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.table.equal_sums import Sides, Slices, choices, nearest
from cellsupp_dagster.table.equations import connected
from cellsupp_dagster.table.hierarchy import Dimension, natural_key
from cellsupp_dagster.table.keys import ABSENT, Codes, group, keys

# Evidence is in bits, as in equal_sums.py. An equation too many only hides a little more, so little is asked.
_ONE_BLOCK = 20.0
_NESTED_THROUGHOUT = 10.0
_EQUAL_VALUES = 3.0
_SEEN_ONCE = 0.1  # with fewer pairs of codes than this seen only once, those never seen cannot occur (Good-Turing)
_MOST_LINKS = 30_000_000  # that the pairs of codes allow; with more, they leave no slice in pieces


@dataclass(frozen=True, eq=False)
class BlockGraph:
    """The graph, with an edge for each finest cell of the input. Nodes are numbered from 0 on each side."""

    left: Ints
    right: Ints
    records: Floats

    @classmethod
    def between(cls, left: Codes, right: Codes, records: Floats) -> BlockGraph:
        return cls(group(keys(left))[1], group(keys(right))[1], records)

    @cached_property
    def block(self) -> Ints:
        """Each edge's component, numbered from 0."""
        edge = group(self.left * (self.right.max() + 1) + self.right)[0]
        return self._components(self.left[edge], self.right[edge])

    def nested(self) -> bool:
        """Whether each node of one side lies within a node of the other."""
        return bool(self.block.max() in (self.left.max(), self.right.max()))

    def beyond_chance(self, context: Ints) -> Ints:
        """`block` where a block can hardly be chance, and ABSENT elsewhere. No edge leaves its known `context`.

        Sparse data fall into blocks by themselves. But each record beyond those that it takes to tie a block
        together could as well have led out of it, in proportion to the context's other records.
        """
        block, context = self.block, group(context)[1]
        home = context[group(block)[0]]
        nodes = sum(np.bincount(block[group(side)[0]]) for side in (self.left, self.right))
        records, around = np.bincount(block, self.records), np.bincount(context, self.records)[home]
        spare = np.maximum(records - (nodes - 1), 0)
        inside = spare * np.log2(around / records)
        if inside.sum() >= _NESTED_THROUGHOUT and self.nested():
            return block
        outside = (np.bincount(home, spare)[home] - spare) * np.log2(around / np.maximum(around - records, 1))
        telling = (inside + outside >= _ONE_BLOCK + np.log2(len(records))) & (records < around)
        return np.where(telling[block], block, ABSENT)

    def interlock(self) -> bool:
        """Whether the codes overlap as two bandings do: partly, in no cycle, and hardly by chance.

        Without a cycle, each pair of codes that occurs can be worked out from the two sides' sums.
        """
        edge = group(self.left * (self.right.max() + 1) + self.right)[0]
        left, right, total = self.left[edge], self.right[edge], self.records.sum()
        nodes = self.left.max() + self.right.max() + 2
        partly = (np.bincount(left)[left] > 1) & (np.bincount(right)[right] > 1)
        if len(edge) != nodes - (self.block.max() + 1) or not partly.any():
            return False
        allowed = np.bincount(self.left, self.records)[left] @ np.bincount(self.right, self.records)[right] / total**2
        return bool((total - nodes) * -np.log2(allowed) >= _ONE_BLOCK)

    def by_missing_rows(self, line: Ints, first: Ints, second: Ints, printed_together: bool) -> Ints | None:
        """The blocks of a reader who knows which pairs of codes occur at all, and which cells each slice has.

        A node is a slice `line` with a code, `first` or `second`. None if the reader cannot know those pairs.
        """
        pairs = sp.csr_matrix((self.records, (first, second)))
        if not printed_together and (pairs.data <= 1).mean() > _SEEN_ONCE:
            return None
        left, right = group(self.left)[0], group(self.right)[0]
        if np.diff(pairs.indptr)[first[left]].sum() > _MOST_LINKS:
            return None
        possible = pairs[first[left]].tocoo()
        node_at = sp.csr_matrix((np.arange(len(right)) + 1, (line[right], second[right])))
        node = np.asarray(node_at[line[left][possible.row], possible.col]).ravel() - 1
        return self._components(possible.row[node >= 0], node[node >= 0])

    def _components(self, left: Ints, right: Ints) -> Ints:
        offset = int(self.left.max()) + 1
        root = connected(offset + int(self.right.max()) + 1, left, offset + right)
        return group(root[:offset])[1][self.left]


def blocks_by_value(pair: Sequence[Dimension], finest: Sequence[Mask], slices: Slices) -> list[Ints]:
    """For tables given one by one: a block for the finest codes of two dimensions, from sums that are equal.

    `slices` has a row for each code of the first dimension, and then for each of the second.
    """
    offset, block = len(pair[0].codes), np.zeros(slices.values.shape[0], np.int64)
    counts = [int((slices.used < offset).sum()), int((slices.used >= offset).sum())]
    found = [sides for sides in _by_name(pair, finest, slices) if slices.equal(*sides)]
    unnamed = [
        ((left, right), choices(counts[0], len(left)) + choices(counts[1], len(right)))
        for left, right in (sorted(sides, key=np.min) for sides in slices.candidates())
        if left.max() < offset <= right.min()
    ]
    unnamed += [(sides, np.log2(min(counts) * (len(sides[0]) + len(sides[1])))) for sides in _runs(pair, slices)]
    likely = [
        sides for sides, tried in unnamed if slices.equal(*sides) and slices.evidence(*sides) >= tried + _EQUAL_VALUES
    ]
    sizes = [len(block)]
    for left, right in (*sorted(found, key=_terms), *sorted(likely, key=_terms)):
        codes = np.r_[left, right]
        earlier, inside = np.unique(block[codes], return_counts=True)
        # What remains of equal sums without whole earlier blocks is a block too.
        if earlier[0] == 0 and all(
            sizes[number] == count for number, count in zip(earlier[1:], inside[1:], strict=True)
        ):
            block[codes[block[codes] == 0]] = len(sizes)
            sizes.append(inside[0])
    return np.split(block, [offset])


def _terms(sides: Sides) -> int:
    return len(sides[0]) + len(sides[1])


def _by_name(pair: Sequence[Dimension], finest: Sequence[Mask], slices: Slices) -> Iterator[Sides]:
    """Codes of any level that have one name in both dimensions, and codes that begin with one of the other's."""
    offset = len(pair[0].codes)
    under = [
        (sp.diags(codes * 1.0) @ dimension.ancestors).T.tocsr() for dimension, codes in zip(pair, finest, strict=True)
    ]
    for one, other in ((0, 1), (1, 0)):
        position = {code: at for at, code in enumerate(pair[one].codes) if at}
        for exact in (True, False):
            namesakes: dict[int, list[int]] = {}
            for at, code in enumerate(pair[other].codes):
                for start in [code] if exact else (code[:length] for length in range(1, len(code))):
                    if at and start in position:
                        namesakes.setdefault(position[start], []).append(at)
            for at, found in namesakes.items():
                sides = {one: under[one][at].nonzero()[1], other: np.unique(under[other][found].nonzero()[1])}
                if slices.mix[sides[0]].any():
                    yield sides[0], offset + sides[1]


def _runs(pair: Sequence[Dimension], slices: Slices) -> Iterator[Sides]:
    """The stretches between the points at which both dimensions' running sums agree, as two bandings' do."""
    offset = len(pair[0].codes)
    names, positive = np.concatenate([dimension.codes for dimension in pair]), np.flatnonzero(slices.mix > 0)
    for ordered in (positive, np.array(sorted(positive, key=lambda at: natural_key(str(names[at]))), np.int64)):
        left, right = ordered[ordered < offset], ordered[ordered >= offset]
        if len(left) and len(right):
            first, second = np.cumsum(slices.mix[left]), np.cumsum(slices.mix[right])
            closest = nearest(second, first)
            agree = np.flatnonzero(np.abs(second[closest] - first) <= slices.slack)
            stretches = zip(np.split(left, agree + 1), np.split(right, closest[agree] + 1), strict=True)
            yield from (sides for sides in stretches if len(sides[0]) and len(sides[1]))
