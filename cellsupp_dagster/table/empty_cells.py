"""The empty cells that get a row, because a missing row would tell the reader what a rule is to hide."""

from __future__ import annotations

import itertools
import logging
import math
from collections.abc import Iterator, Sequence

import numpy as np

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.problem import Floats, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table.blocks import BlockGraph
from cellsupp_dagster.table.cuts import Cut, among
from cellsupp_dagster.table.hierarchy import Dimension, describe
from cellsupp_dagster.table.keys import ABSENT, Codes, distinct, find
from cellsupp_dagster.table.rollup import check_size

_log = logging.getLogger(__name__)


def empty_cells(
    dimensions: Sequence[Dimension], cuts: Sequence[Cut], finest: Codes, records: Floats, spec: Spec
) -> Codes | None:
    """The finest cells that each table has even if they are empty. None if no rule asks for any."""
    impossible = list(_impossible(dimensions, finest[:, records > 0], spec))
    grouped = {rule.dimension for rule in spec.group_rules}
    along = [at for at, dimension in enumerate(dimensions) if dimension.name in grouped or spec.hides_zeros]
    if not along:
        return None
    found = []
    for cut in cuts:
        members = cut.members(dimensions, finest)
        occupied = cut.covering(finest[:, members])
        for numbers in [along] if spec.hides_zeros else [[number] for number in along]:
            cells = _spread(occupied, cut, numbers)
            ruled_out = [among(codes, cells) for codes in impossible]
            ruled_out += _apart(dimensions, cells, occupied, records[members], numbers, spec)
            found.append(cells[:, ~np.any(ruled_out, axis=0)] if ruled_out else cells)
    return np.hstack(found)


def _spread(occupied: Codes, cut: Cut, numbers: list[int]) -> Codes:
    """The occupied cells, with every combination of the table's codes in some dimensions."""
    kept = ~np.isin(np.arange(len(occupied)), numbers)
    cells = distinct(occupied * kept[:, None])[0]
    check_size(cells.shape[1] * math.prod(int(cut.codes(number).sum()) for number in numbers))
    for number in numbers:
        codes, count = np.flatnonzero(cut.codes(number)), cells.shape[1]
        cells = np.repeat(cells, len(codes), axis=1)
        cells[number] = np.tile(codes, count)
    return cells


def _impossible(dimensions: Sequence[Dimension], occupied: Codes, spec: Spec) -> Iterator[list[Mask]]:
    """For each entry of `impossible` and each dimension: the codes that have none but the named leaves."""
    for number, combination in enumerate(spec.impossible):
        codes = []
        for dimension in dimensions:
            named = combination.get(dimension.name, [dimension.total])
            dimension.require(named, f"impossible.{number}")
            codes.append(~dimension.above(dimension.leaf & ~dimension.leaves_of(named) & (dimension.parent >= 0)))
        if (found := among(codes, occupied)).any():
            cell = describe(dimensions, occupied[:, found.argmax()])
            raise InputError(f"{spec.input.name} has data in {cell}, which impossible.{number} says cannot exist.")
        yield codes


def _apart(
    dimensions: Sequence[Dimension], cells: Codes, occupied: Codes, records: Floats, spread: list[int], spec: Spec
) -> Iterator[Mask]:
    """The cells whose codes the classifications keep apart, such as a district and another state than its own.

    Where an empty cell may as well be the very secret, as that no pupil of a school passed, it keeps its row.
    """
    occupied, records = occupied[:, records > 0], records[records > 0]
    for pair in map(list, itertools.combinations(np.flatnonzero(occupied.any(axis=1)).tolist(), 2)):
        names = [dimensions[number].name for number in pair]
        if not set(pair) & set(spread) or any(rule.dimension in names for rule in spec.group_rules):
            continue
        links = BlockGraph.between(occupied[pair[:1]], occupied[pair[1:]], records)
        if not any(set(names) <= set(table) for table in spec.linked_tables):
            if links.interlock():  # the unprinted crossing of two bandings
                yield find(cells[pair], distinct(occupied[pair])[0]) == ABSENT
        elif links.nested() and np.ptp(block := links.beyond_chance(np.zeros(len(records), np.int64))):
            _log.warning("One of %s and %s lies within the other, so their other combinations get no row.", *names)
            sides = []
            for number in pair:
                of_code = np.full(len(dimensions[number].codes), ABSENT)
                of_code[occupied[number]] = block + 1
                sides.append(of_code[cells[number]])
            yield (sides[0] != sides[1]) & (np.minimum(*sides) != ABSENT)
        elif links.interlock() and not any(set(names) <= set(combination) for combination in spec.impossible):
            _log.warning(
                "Some codes of %s never occur with some of %s. If readers know that, list them under impossible: "
                "suppressed, such cells protect nothing.",
                *names,
            )
