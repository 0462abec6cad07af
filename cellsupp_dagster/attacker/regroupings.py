"""Sums between two releases that no name states: districts in one, and their states in the other.

Where each release has codes that the other lacks, equal sums among them are looked for, as between linked tables that
are given one by one. Only a sum that was not revised ties the releases together, and only such a sum is found.
"""

from __future__ import annotations

import itertools
import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cellsupp_dagster.attacker.earlier import EarlierRelease
from cellsupp_dagster.inputs.sums import FLOAT_NOISE
from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.table import Dimension, Table
from cellsupp_dagster.table.blocks import blocks_by_value
from cellsupp_dagster.table.equal_sums import MOST_ENUMERATED, Slices
from cellsupp_dagster.table.keys import ABSENT, Codes, group, keys
from cellsupp_dagster.table.rollup import ones

Numbers = tuple[int, int]  # a dimension of the earlier release, and one of today's

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Side:
    """The cells of one release."""

    dimensions: Sequence[Dimension]
    codes: Codes
    common: Codes  # the same in today's numbering, or ABSENT for a code that the other release lacks
    value: Floats  # NaN where it is only an estimate

    @property
    def own(self) -> list[int]:
        """The dimensions with codes that the other release lacks."""
        return np.flatnonzero((self.common == ABSENT).any(axis=1)).tolist()

    def finest(self, number: int) -> Mask:
        """The finest of those codes."""
        dimension, at = self.dimensions[number], self.codes[number]
        code = np.arange(len(dimension.codes))
        return np.isin(code, at[self.common[number] == ABSENT]) & ~np.isin(code, dimension.parents[:, np.unique(at)])

    def select(self, labels: Mapping[int, Ints]) -> tuple[Ints, Codes]:
        """The cells whose codes have a label in these dimensions and are common in the rest, and their common codes."""
        common = self.common.copy()
        for number, label in labels.items():
            common[number] = np.where(label[self.codes[number]] == ABSENT, ABSENT, 0)
        cells = np.flatnonzero((common != ABSENT).all(axis=0))
        return cells, common[:, cells]


def across_regroupings(release: EarlierRelease, then: Floats, table: Table, to_columns: sp.csr_matrix) -> sp.csr_matrix:
    """An equation over the columns for each such sum. `to_columns` places the hidden rows."""
    sides = _sides(release, then, table)
    found = [
        (numbers, blocks)
        for numbers in itertools.product(sides[0].own, sides[1].own)
        for blocks in _blocks(sides, numbers)
    ]
    _warn_of_unmatched(sides, {numbers for numbers, blocks in found if _nested(sides, numbers, blocks)}, release.name)
    # Alone and crossed, since a state's section is also its districts' divisions.
    combined: list[dict[Numbers, list[Ints]]] = [{}]
    for numbers, blocks in found:
        combined += [own | {numbers: blocks} for own in combined if all(np.not_equal(at, numbers).all() for at in own)]
    equations = [to_columns[:0]]
    for groupings in combined[1:]:
        old, new = _sums(sides, groupings)
        noise = old @ (FLOAT_NOISE * np.abs(then) + release.rounding)
        # An estimate proves no revision, and its NaN fails the comparison.
        revised = np.abs(old @ sides[0].value - new @ table.value) > noise
        sums = ~revised & (old.getnnz(axis=1) > 0) & (new.getnnz(axis=1) > 0)
        equations.append(old[sums] @ to_columns - new[sums] @ sp.eye(table.size, to_columns.shape[1]))
    return sp.vstack(equations, format="csr")


def _nested(sides: Sequence[_Side], numbers: Numbers, blocks: Sequence[Ints]) -> bool:
    """Whether each block, and what is left, is a single code of one side, so that no finer sum can have been missed."""
    counts = [
        np.bincount(block[side.finest(at)], minlength=blocks[0].max() + 1)
        for side, at, block in zip(sides, numbers, blocks, strict=True)
    ]
    return bool((np.min(counts, axis=0) <= 1).all())


def _warn_of_unmatched(sides: Sequence[_Side], matched: Collection[Numbers], release: str) -> None:
    """Among many codes in few slices, not every sum can be tried."""
    for numbers in itertools.product(sides[0].own, sides[1].own):
        codes = sum(side.finest(at).sum() for side, at in zip(sides, numbers, strict=True))
        if numbers[0] != numbers[1] and numbers not in matched and codes > MOST_ENUMERATED:
            _log.warning(
                "%s today and %s in %s could not be matched by their sums. If the codes of one lie within the other's, "
                "the two files may disclose together: keep both as levels of the earlier dimension, and use down_to.",
                *(sides[side].dimensions[numbers[side]].name for side in (1, 0)),
                release,
            )


def _sides(release: EarlierRelease, then: Floats, table: Table) -> tuple[_Side, _Side]:
    """Today's table is at the total of any dimension that only the earlier release had."""
    old, new = (
        np.where(release.codes == 0, 0, ABSENT).astype(np.int32),
        np.zeros((len(release.codes), table.size), np.int32),
    )
    for number, (now, before) in enumerate(zip(table.dimensions, release.dimensions, strict=False)):
        at, today = np.r_[0, now.positions(pd.Series(before.codes))[1:]][release.codes[number]], table.codes[number]
        old[number] = np.where(np.isin(at, today), at, ABSENT)
        new[number] = np.where(np.isin(today, at), today, ABSENT)
    known = np.where(release.hidden & (release.truth is None), np.nan, then)
    return _Side(release.dimensions, release.codes, old, known), _Side(table.dimensions, table.codes, new, table.value)


def _blocks(sides: Sequence[_Side], numbers: Numbers) -> Iterator[list[Ints]]:
    """For each side, a block for each finest code, or 0: from all slices, and then from those with an unchanged sum."""
    pair = [side.dimensions[number] for side, number in zip(sides, numbers, strict=True)]
    finest = [side.finest(number) for side, number in zip(sides, numbers, strict=True)]
    chosen = [side.select({at: np.where(own, 0, ABSENT)}) for side, at, own in zip(sides, numbers, finest, strict=True)]
    if not all(len(cells) for cells, _ in chosen):
        return
    line = group(keys(np.hstack([common for _, common in chosen])))[1]
    matrices = [
        sp.csc_matrix((side.value[cells], (side.codes[number, cells], at)), (len(own), line.max() + 1))
        for side, number, own, (cells, _), at in zip(
            sides, numbers, finest, chosen, np.split(line, [len(chosen[0][0])]), strict=True
        )
    ]
    before, now = (np.asarray(matrix.sum(axis=0)).ravel() for matrix in matrices)
    usable = (matrices[0].getnnz(axis=0) > 0) & (matrices[1].getnnz(axis=0) > 0) & ~np.isnan(before)
    unchanged = usable & (np.abs(before - now) <= FLOAT_NOISE * np.abs(now))
    for slices in (usable,) if np.array_equal(usable, unchanged) else (usable, unchanged):
        if slices.any():
            blocks = blocks_by_value(pair, finest, Slices(sp.vstack(matrices, format="csr")[:, slices]))
            if blocks[0].any():
                yield blocks


def _sums(sides: Sequence[_Side], groupings: Mapping[Numbers, Sequence[Ints]]) -> list[sp.csr_matrix]:
    """For each side, its cells in each block and slice."""
    cells, signatures = [], []
    for at, side in enumerate(sides):
        labels = {numbers[at]: _highest(side, numbers[at], blocks[at]) for numbers, blocks in groupings.items()}
        own, common = side.select(labels)
        cells.append(own)
        signatures.append(np.vstack([common, *(label[side.codes[number, own]] for number, label in labels.items())]))
    member, row = group(keys(np.hstack(signatures)))
    rows = np.split(row, [len(cells[0])])
    return [ones(row, own, (len(member), len(side.value))) for row, own, side in zip(rows, cells, sides, strict=True)]


def _highest(side: _Side, number: int, block: Ints) -> Ints:
    """The block of each code that lies within one, while its parent does not. A table may stop at such a code."""
    dimension, used = side.dimensions[number], np.unique(side.codes[number])
    lowest = used[~np.isin(used, dimension.parents[:, used])]
    above = dimension.ancestors[lowest].tocoo()
    least, most = np.full(len(block), np.iinfo(np.int64).max), np.zeros(len(block), np.int64)
    np.minimum.at(least, above.col, block[lowest][above.row])
    np.maximum.at(most, above.col, block[lowest][above.row])
    parent = dimension.parents[0]
    whole = (least == most) & (most > 0) & (parent != ABSENT)
    return np.where(whole & ~whole[parent], most, ABSENT)
