"""Who contributes what to the finest cells, and what the rules need to know of any sum of those."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.typing import NDArray

from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table.keys import Codes


@dataclass(frozen=True, eq=False)
class Summary:
    """The contributors of each cell, after summing each contributor within it. Sizes are absolute values."""

    magnitude: Floats  # the sum of the contributors' sizes: the value itself, unless that is signed
    contributors: Floats | None  # how many, or the sum of their weights; None if the input does not say
    largest: Floats  # cells x places, largest first
    unwaived: Floats | None = None  # the largest size without a waiver, or -1 if all consent; None without waivers
    tallies: Floats | None = None  # records only, cells x 3: contributors unweighted, not zero, and both

    def count(self, *, weighted: bool = True, zeros: bool = True) -> Floats | None:
        """The contributors, with or without their weights and those whose sum is zero. Cell input has one count."""
        kind = (not weighted) + 2 * (not zeros)
        return self.contributors if kind == 0 or self.tallies is None else self.tallies[:, kind - 1]


@dataclass(frozen=True, eq=False)
class Contributions:
    """An entry per finest cell and contributor, ordered by both. Contributors are numbered from 0."""

    finest: Codes
    cell: Ints
    who: Ints
    amount: Floats  # unweighted
    weight: Floats | None = None
    waived: Mask | None = None
    rest: Floats | None = None  # per finest cell, the magnitude that no entry accounts for
    identity: NDArray[np.uint64] | None = None  # a hash of the contributor's name, the same in every run; 0 for none

    @property
    def weighted(self) -> Floats:
        return self.amount if self.weight is None else self.amount * self.weight

    def summarize(self, covers: Iterable[sp.csr_matrix], places: int) -> tuple[Summary, Ints]:
        """For each row of finest cells: its summary, and its sole contributor or NOBODY."""
        from cellsupp_dagster.table.kernel import summarize

        who, amount = _plain(self.who), _plain(self.amount)
        weight = np.empty(0) if self.weight is None else _plain(self.weight)
        waived = np.empty(0, bool) if self.waived is None else _plain(self.waived)
        start = np.searchsorted(self.cell, np.arange(self.finest.shape[1] + 1))
        chunks = []
        for cover in covers:
            row_start, finest = cover.indptr.astype(np.int64), cover.indices.astype(np.int64)
            magnitude, *others = summarize(row_start, finest, start, who, self._slot, amount, weight, waived, places)
            chunks.append((magnitude if self.rest is None else magnitude + cover @ self.rest, *others))
        magnitude, contributors, largest, unwaived, tallies, sole = map(np.concatenate, zip(*chunks, strict=True))
        return Summary(magnitude, contributors, largest, None if self.waived is None else unwaived, tallies), sole

    @cached_property
    def _slot(self) -> NDArray[np.int32]:
        """A number for each entry's contributor if they are in several finest cells, and so need merging, else -1."""
        several = np.bincount(self.who, minlength=1) > 1
        return np.where(several, np.cumsum(several) - 1, -1).astype(np.int32)[self.who]


def known_bounds(rows: pd.DataFrame, spec: Spec) -> dict[str, Floats]:
    """Each row's "floor" and "ceiling", where the spec has a column for them. A blank is no bound."""
    bounds = {}
    if spec.bounds and spec.bounds.lower:
        floor = rows[spec.bounds.lower].fillna(-np.inf).to_numpy(np.float64)
        bounds["floor"] = floor if spec.signed else np.maximum(floor, 0.0)
    if spec.bounds and spec.bounds.upper:
        bounds["ceiling"] = rows[spec.bounds.upper].fillna(np.inf).to_numpy(np.float64)
    return bounds


def _plain(array: np.ndarray) -> np.ndarray:
    """numba compiles anew for an array that is read-only, as those from Arrow are."""
    return np.require(array, requirements=["C", "W"])
