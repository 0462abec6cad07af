"""Several ways to split one total, given as cells: their hierarchies, and the rows of the rests that they imply."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.hierarchy import Links
from cellsupp_dagster.inputs.sums import FLOAT_NOISE, decimals
from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.dimensions import DimensionSpec
from cellsupp_dagster.table.hierarchy import Dimension, describe
from cellsupp_dagster.table.keys import Codes, group, lines
from cellsupp_dagster.table.overlaps import difference_name


@dataclass(frozen=True)
class Split:
    """A breakdown, with the code of its rest if it is incomplete."""

    whole: str
    parts: list[str]
    rest: str | None


def splits(options: DimensionSpec) -> list[Split]:
    taken = {options.total, *options.recoded(code for one in options.breakdowns.values() for code in one.codes)}
    found = []
    for breakdown in options.breakdowns.values():
        whole, parts = breakdown.of or options.total, options.recoded(breakdown.codes)
        found.append(Split(whole, parts, None if breakdown.complete else difference_name(whole, parts, taken)))
    return found


def breakdown_hierarchies(options: DimensionSpec) -> dict[str, Links]:
    """Trees that each split the whole total, and that hold every breakdown between them."""
    trees: list[dict[str, list[str]]] = [{}]  # the parts of each code that is split
    for split in splits(options):
        parts = [*split.parts, *filter(None, [split.rest])]
        holders = [
            tree for tree in trees if split.whole == options.total or split.whole in dict(_links(tree, options.total))
        ]
        if any(split.whole in tree for tree in holders):
            trees.append(holders[0] | {split.whole: parts})
        else:
            for tree in holders:
                tree[split.whole] = parts
    return {f"breakdown {number}": _links(tree, options.total) for number, tree in enumerate(trees, 1)}


def _links(tree: dict[str, list[str]], code: str) -> Links:
    return [link for part in tree.get(code, ()) for link in ((part, code), *_links(tree, part))]


def with_rests(
    rows: pd.DataFrame, dimensions: Sequence[Dimension], codes: Codes, spec: Spec
) -> tuple[pd.DataFrame, Codes]:
    """The rows of numbers and their codes, followed by a row for each rest in each slice that has rows at all."""
    for number, dimension in enumerate(dimensions):
        own = splits(spec.dimensions[dimension.name])
        if not any(split.rest for split in own):
            continue
        first, line = group(lines(codes, number))
        slices = _Slices(rows, dimension, codes[number], line, own, spec)
        frames, cells = [rows], [codes]
        for split in own:
            if split.rest:
                frames.append(slices.rest(split).set_axis(rows.index[first]))
                cells.append(codes[:, first])
                cells[-1][number] = slices.position[split.rest]
        rows, codes = pd.concat(frames), np.hstack(cells)
    return rows, codes


def check_rests(rows: pd.DataFrame, dimensions: Sequence[Dimension], codes: Codes, spec: Spec) -> None:
    """Refuse a rest that is less than nothing."""
    unsigned = [name for name in spec.figures if not spec.for_value(name).signed]
    for name in (*unsigned, *filter(None, [spec.contributor_count])):
        if (negative := rows[name].to_numpy() < 0).any():
            raise InputError(
                f"{spec.input.name}: {name} would be negative in {describe(dimensions, codes[:, negative.argmax()])}. "
                "The codes of a breakdown must not overlap, and what they split needs a row, or a complete breakdown."
            )


class _Slices:
    """The rows of each code of one dimension, lined up by slice."""

    def __init__(self, rows: pd.DataFrame, dimension: Dimension, code: Codes, line: Ints, own: list[Split], spec: Spec):
        self.rows, self.code, self.line, self.splits, self.spec = rows, code, line, own, spec
        self.position = {name: at for at, name in enumerate(dimension.codes)}

    def rest(self, split: Split) -> pd.DataFrame:
        """Its contributors are as few, and its contributions as large, as the other rows allow."""
        spec = self.spec
        columns = {name: self._less(split, name) for name in spec.figures}
        if spec.contributor_count:
            amounts = [columns[name] != 0 for name, figure in spec.figures.items() if not figure.public]
            # A contributor may be in several parts, so their numbers can add up to more than the whole's.
            columns[spec.contributor_count] = np.maximum(self._less(split, spec.contributor_count), np.any(amounts, 0))
            columns |= {name: columns[spec.contributor_count] for name in spec.figures if spec.figures[name].count}
        for name in spec.figures:
            figure = spec.for_value(name)
            if figure.largest:
                sizes = self._largest(split.whole, figure.largest)
                if not figure.signed:
                    sizes = np.diff(np.minimum(sizes.cumsum(axis=1), columns[name][:, None]), axis=1, prepend=0.0)
                columns |= dict(zip(figure.largest, sizes.T, strict=True))
        rest = pd.DataFrame(columns).reindex(columns=self.rows.columns)
        return rest.fillna({spec.cost_column: 0.0}) if spec.cost_column else rest

    def _stated(self, code: str, columns: list[str]) -> tuple[Floats, Mask]:
        own = self.code == self.position[code]
        numbers, present = np.zeros((self.line.max() + 1, len(columns))), np.zeros(self.line.max() + 1, bool)
        numbers[self.line[own]], present[self.line[own]] = self.rows[columns].fillna(0.0).to_numpy()[own], True
        return numbers, present

    def _complete_parts(self, code: str) -> list[str]:
        return next((split.parts for split in self.splits if split.whole == code and not split.rest), [])

    def _amount(self, code: str, column: str) -> Floats:
        """As it will be published: the sum of its parts, where it has a complete breakdown."""
        stated, present = self._stated(code, [column])
        if not (parts := self._complete_parts(code)):
            return stated[:, 0]
        summed = np.sum([self._amount(part, column) for part in parts], axis=0)
        return (
            np.where(present, np.minimum(stated[:, 0], summed), summed)
            if column == self.spec.contributor_count
            else summed
        )

    def _less(self, split: Split, column: str) -> Floats:
        whole = self._amount(split.whole, column)
        rest = whole - np.sum([self._amount(part, column) for part in split.parts], axis=0)
        digits = decimals(self.rows[column].to_numpy(np.float64))
        return (
            np.where(np.abs(rest) <= FLOAT_NOISE * np.abs(whole), 0.0, rest) if digits is None else rest.round(digits)
        )

    def _largest(self, code: str, columns: list[str]) -> Floats:
        stated, present = self._stated(code, columns)
        parts = [self._largest(part, columns) for part in self._complete_parts(code)] or [stated]
        return np.where(present[:, None], np.abs(stated), -np.sort(-np.abs(np.hstack(parts)))[:, : len(columns)])
