"""Equations that no hierarchy states: where cells of linked tables cover the same records, their sums are equal."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.inputs.sums import FLOAT_NOISE
from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.table.blocks import BlockGraph, blocks_by_value
from cellsupp_dagster.table.cuts import Cut, Pair, among, crossed
from cellsupp_dagster.table.equal_sums import Slices
from cellsupp_dagster.table.equations import distinct_rows
from cellsupp_dagster.table.keys import ABSENT, Codes, distinct, find, group, keys
from cellsupp_dagster.table.plan import Plan

_LISTED = 10  # pairs of dimensions that the warning names

_log = logging.getLogger(__name__)

Found = tuple[Sequence[int], sp.csr_matrix]  # the dimensions whose codes coincide, and the equations


def implied_equations(
    plan: Plan, cells: Codes, finest: Codes, records: Floats, values: Sequence[Floats], *, rows_tell: bool
) -> sp.csr_matrix:
    """`records` counts those of each finest cell of the input, and `values` has each variable's in `cells`.

    `rows_tell` says that the reader sees from the missing rows which cells are empty.
    """
    dimensions, by_records = plan.dimensions, crossed(plan.dimensions, finest)
    matrices, related = [sp.csr_matrix((0, cells.shape[1]))], {}
    for cuts in itertools.combinations(plan.cuts, 2):
        pair = _Linked(dimensions, cuts, cells, plan.cuts if rows_tell else None)
        if set(pair.own[0]) & set(pair.own[1]):  # two breakdowns of one dimension share nothing but its total
            continue
        for numbers, rows in pair.by_records(finest, records) if by_records else pair.by_value(np.array(values)):
            if rows.shape[0]:
                matrices.append(rows)
                related[" and ".join(dimensions[number].name for number in sorted(numbers))] = True
    equations = distinct_rows(sp.vstack(matrices, format="csr"))
    if related:
        _log.warning(
            "Some codes of %s cover the same records, as a reader may know. %d equations that say so tie the linked "
            "tables together.",
            ", of ".join(list(related)[:_LISTED]),
            equations.shape[0],
        )
    return equations


@dataclass(frozen=True, eq=False)
class _Blocks:
    """A grouping that a dimension of each table shares."""

    dimensions: tuple[int, int]
    of_code: Sequence[Ints]  # per side and code: its block, or ABSENT if it spans several or has no records


@dataclass(frozen=True, eq=False)
class _Linked(Pair):
    """Two tables with their cells."""

    cells: Codes
    telling: Sequence[Cut] | None  # all the release's tables, if their missing rows are empty cells

    def by_records(self, finest: Codes, records: Floats) -> Iterator[Found]:
        members = self.members(finest)
        if not members.any():
            return
        # A record's codes in the finer of the two tables settle its cell in each.
        joint = self.margin_with([*self.own[0], *self.own[1]])
        codes, edge = distinct(joint.covering(finest[:, members]))
        records, margin = np.bincount(edge, records[members]).astype(np.float64), self.margin.covering(codes)
        groupings, known = [], [np.zeros(len(records), np.int64)]
        for first, second in itertools.product(*self.own):
            block = BlockGraph.between(codes[[first]], codes[[second]], records).block
            if block.any():
                groupings.append(self._blocks((first, second), (codes[first], codes[second]), (block, block)))
            for finer in self._within_slices((first, second), codes, margin, records, block):
                yield (first, second), self._of_edges(([first], [second]), codes, margin, block, finer)
                known.append(finer + 1)
            known.append(block)
        yield from self._of_groupings(groupings)
        if len(self.own[0]) + len(self.own[1]) > 2:  # one dimension may follow from several of the other table
            context = group(keys(np.array(known)))[1]
            for slicing in ([], self.shared) if self.shared else ([],):
                left, right = (np.vstack([context, margin[slicing], codes[own]]) for own in self.own)
                finer = BlockGraph.between(left, right, records).beyond_chance(
                    keys(np.vstack([context, margin[slicing]]))
                )
                yield [*self.own[0], *self.own[1]], self._of_edges(self.own, codes, margin, context, finer)

    def by_value(self, values: Floats) -> Iterator[Found]:
        groupings = []
        for pair in itertools.product(*self.own) if len(values) else ():
            finest = [cut.codes(number) for cut, number in zip(self.cuts, pair, strict=True)]
            blocks = blocks_by_value([self.dimensions[at] for at in pair], finest, self._slices(pair, finest, values))
            codes = [np.flatnonzero(own) for own in finest]
            blocks = [block[own] for block, own in zip(blocks, codes, strict=True)]
            if np.ptp(blocks[0]) and np.ptp(blocks[1]):
                groupings.append(self._blocks((pair[0], pair[1]), codes, blocks))
        for numbers, rows in self._of_groupings(groupings):
            yield numbers, rows[(np.abs(rows @ values.T) <= FLOAT_NOISE * (abs(rows) @ np.abs(values.T))).all(axis=1)]

    def _slices(self, pair: Sequence[int], finest: Sequence[Mask], values: Floats) -> Slices:
        """The values of each table's codes of `pair`, in the slices of their common margin."""
        others = [number for number in range(len(self.dimensions)) if number not in pair]
        cells, rows = [], []
        for side, number in enumerate(pair):
            allowed = [self.margin.codes(at) for at in range(len(self.dimensions))]
            allowed[number], allowed[pair[1 - side]] = finest[side], np.arange(len(finest[1 - side])) == 0
            cells.append(np.flatnonzero(among(allowed, self.cells)))
            rows.append(self.cells[number, cells[-1]] + side * len(finest[0]))
        cell, row = np.concatenate(cells), np.concatenate(rows)
        line = group(keys(self.cells[others][:, cell]))[1]
        shape = len(finest[0]) + len(finest[1]), line.max() + 1
        return Slices(sp.hstack([sp.csr_matrix((value[cell], (row, line)), shape) for value in values], format="csr"))

    def _within_slices(
        self, pair: tuple[int, int], codes: Codes, margin: Codes, records: Floats, block: Ints
    ) -> Iterator[Ints]:
        """Finer blocks than `block` that hold in a slice of the shared dimensions, as far as a reader can know them."""
        first, second = codes[pair[0]], codes[pair[1]]
        slicings = [[number] for number in self.shared] + [self.shared] * (len(self.shared) > 1)
        for slicing in slicings:
            line = group(keys(margin[slicing]))[1]
            links = BlockGraph.between(np.array([line, first]), np.array([line, second]), records)
            context = group(keys(np.array([line, block])))[1]
            if links.block.max() > context.max():
                yield links.beyond_chance(context)
                if slicing == self.shared and self.telling:
                    together = any(
                        cut.codes(pair[0])[first].all() and cut.codes(pair[1])[second].all() for cut in self.telling
                    )
                    if (seen := links.by_missing_rows(line, first, second, together)) is not None:
                        yield seen

    def _of_edges(
        self, own: Sequence[Sequence[int]], codes: Codes, margin: Codes, known: Ints, finer: Ints
    ) -> sp.csr_matrix:
        """An equation for each finer block in each cell of the margin, where it splits a known block there."""
        context = group(keys(np.vstack([margin[self.shared], known])))[1]
        member, equation = group(keys(np.array([context, finer + 1])))
        edges = np.flatnonzero((np.bincount(context[member]) > 1)[context] & (finer >= 0))
        sides = []
        for numbers in own:
            cells = margin[:, edges]
            cells[numbers] = codes[numbers][:, edges]
            sides.append(distinct(np.array([equation[edges], find(cells, self.cells)]))[0])
        return self._matrix([side[:1] for side in sides], [side[1] for side in sides])

    def _blocks(self, pair: tuple[int, int], codes: Sequence[Ints], blocks: Sequence[Ints]) -> _Blocks:
        """From the blocks of some codes to those of the subtotals above them."""
        of_code = []
        for number, own, block in zip(pair, codes, blocks, strict=True):
            member = group(own.astype(np.int64))[0]
            above, size = self.dimensions[number].ancestors[own[member]].tocoo(), len(self.dimensions[number].codes)
            least, most = np.full(size, np.iinfo(np.int64).max), np.full(size, ABSENT)
            np.minimum.at(least, above.col, block[member][above.row])
            np.maximum.at(most, above.col, block[member][above.row])
            of_code.append(np.where(least == most, most, ABSENT))
        return _Blocks(pair, of_code)

    def _of_groupings(self, groupings: list[_Blocks]) -> Iterator[Found]:
        """The equations of each grouping, and of all crossed: a state's section is its districts' divisions."""
        for blocks in groupings:
            yield blocks.dimensions, self._of_blocks([blocks])
        if len(groupings) > 1:
            yield groupings[0].dimensions, self._of_blocks(groupings)

    def _of_blocks(self, groupings: list[_Blocks]) -> sp.csr_matrix:
        """An equation for each block in each cell of the other common dimensions, between its highest codes."""
        grouped = {number for blocks in groupings for number in blocks.dimensions}
        for number in sorted(grouped.intersection(self.shared)):  # one table goes further down a common dimension
            codes = [np.flatnonzero(cut.codes(number)) for cut in self.cuts]
            coarser = [self.margin.finest[number][own].astype(np.int64) for own in codes]
            groupings = [*groupings, self._blocks((number, number), codes, coarser)]
        free = [number for number in self.shared if number not in grouped]
        cells, signatures = [], []
        for side, cut in enumerate(self.cuts):
            allowed = list(self.common)
            for number in {blocks.dimensions[side] for blocks in groupings}:
                whole = np.all([own.of_code[side] >= 0 for own in groupings if own.dimensions[side] == number], axis=0)
                parent = next(tree for tree in self.dimensions[number].parents if (tree[cut.codes(number)] >= 0).all())
                allowed[number] = whole & (parent >= 0) & ~whole[parent]
            cells.append(np.flatnonzero(among(allowed, self.cells)))
            chosen = self.cells[:, cells[-1]]
            signatures.append(
                np.vstack([chosen[free], *(own.of_code[side][chosen[own.dimensions[side]]] for own in groupings)])
            )
        return self._matrix(signatures, cells)

    def _matrix(self, signatures: Sequence[Codes], cells: Sequence[Ints]) -> sp.csr_matrix:
        """A row for each signature. The side with fewer cells gets the -1, as a total does."""
        member, row = group(keys(np.hstack(signatures)))
        side = np.repeat([-1.0, 1.0], [len(cells[0]), len(cells[1])])
        sign = side * np.where(np.bincount(row, side) >= 0, 1.0, -1.0)[row]
        matrix = sp.csr_matrix((sign, (row, np.concatenate(cells))), shape=(len(member), self.cells.shape[1]))
        matrix.eliminate_zeros()
        return matrix[matrix.getnnz(axis=1) > 0]
