"""Sets of codes whose values have equal sums in every slice, and how unlikely that is by chance.

Finding them all is the subset-sum problem, so three searches each cover a kind. They propose candidates from one
number per code, a random mix of its slices, and each candidate is then checked in every slice.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.inputs.sums import FLOAT_NOISE, decimals
from cellsupp_dagster.problem import Floats, Ints

Sides = tuple[Ints, Ints]  # two sets of codes

MOST_ENUMERATED = 20  # codes: each half then has 3^10 signed sums
MOST_ELIMINATED = 300  # codes
_MOST_MATCHES = 200_000  # with more equal sums than this, the numbers are too small for any to tell something
_MOST_CANDIDATES = 500  # of each search
_SLICES_WEIGHED = 500  # more would add nothing to a verdict
_SIGNIFICANT = 1e9  # units in the largest value, where values are no short decimals
_ROUNDING = 1e-6  # of a coefficient that elimination finds


@dataclass(frozen=True, eq=False)
class Slices:
    """The values of some codes, in each combination of the other dimensions' codes."""

    values: sp.csr_matrix  # codes x slices
    tolerance: float = 0.0  # how far two equal sums may be apart in a slice

    @cached_property
    def mix(self) -> Floats:
        return np.asarray(self.values @ np.random.default_rng(0).uniform(1, 2, self.values.shape[1]))

    @cached_property
    def slack(self) -> float:
        """How far the mixes of two equal sums may be apart."""
        return float(FLOAT_NOISE * np.abs(self.mix).sum() + 2 * self.tolerance * self.values.shape[1])

    @cached_property
    def used(self) -> Ints:
        """The codes that are not zero throughout."""
        return np.flatnonzero(self.mix)

    def equal(self, left: Ints, right: Ints) -> bool:
        if abs(self.mix[left].sum() - self.mix[right].sum()) > self.slack:
            return False
        terms, signs = self.values[np.r_[left, right]], np.r_[np.ones(len(left)), -np.ones(len(right))]
        return bool((np.abs(signs @ terms) <= FLOAT_NOISE * (np.abs(signs) @ abs(terms)) + self.tolerance).all())

    def evidence(self, left: Ints, right: Ints) -> float:
        """-log2 of the chance that these two sums, named beforehand, would be equal in every slice.

        In one slice, their difference could have been anything up to their size. In each further one it is taken
        to vary only as Poisson counts do, which is the least that real data vary. Slices that repeat another's
        proportions, or its differences, count once and by those alone: made-up and imputed data are full of them.
        """
        terms = self.values[np.r_[left, right]]
        block = terms[:, np.unique(terms.indices)[:_SLICES_WEIGHED]].toarray()
        digits = decimals(block.ravel())
        scale = _SIGNIFICANT / np.abs(block).max() if digits is None else 10.0**digits
        units = np.rint(block * min(scale, _SIGNIFICANT**2 / np.abs(block).max(initial=1))).astype(np.int64)
        if len(left) == len(right):
            units -= units.min(axis=0)
        units = units[:, units.any(axis=0)]
        if not units.size:
            return 0.0
        common = np.gcd.reduce(units, axis=0)
        _, distinct, repeats = np.unique(units // common, axis=1, return_index=True, return_counts=True)
        unit = np.gcd.reduce(common)
        size = np.sort(np.abs(units[:, distinct] / np.where(repeats > 1, common[distinct], unit)).sum(axis=0))
        outcomes = np.r_[size[0] / 2, np.minimum(np.sqrt(2 * np.pi * size[1:]), size[1:])]
        return float(np.log2(np.maximum(outcomes / (1 + 2 * self.tolerance * scale / unit), 1)).sum())

    def candidates(self) -> Iterator[Sides]:
        """Every equal sum that the number of codes lets be found, the simplest first."""
        if 2 <= len(self.used) <= MOST_ENUMERATED:
            signs = self._enumerated()
        elif 2 <= len(self.used) <= min(MOST_ELIMINATED, 2 * self.values.shape[1]):
            signs = self._eliminated()
        else:
            return
        plus, minus = (signs > 0).sum(axis=1), (signs < 0).sum(axis=1)
        order = np.lexsort((plus + minus, np.minimum(plus, minus) > 1))
        for row in signs[order[np.minimum(plus, minus)[order] > 0][:_MOST_CANDIDATES]]:
            left, right = self.used[row > 0], self.used[row < 0]
            yield (left, right) if len(left) <= len(right) else (right, left)

    def runs(self, order: Ints) -> Iterator[Sides]:
        """A code and the run of its neighbours that adds up to it, as a subtotal stands above or below its parts."""
        order = order[self.mix[order] > 0]
        for codes in (order, order[::-1]):
            running = np.cumsum(self.mix[codes])
            last = nearest(running, running + self.mix[codes])
            found = np.abs(running[last] - running - self.mix[codes]) <= self.slack
            first = np.flatnonzero(found & (last > np.arange(len(codes)) + 1))
            for at in first[np.argsort(-self.mix[codes[first]], kind="stable")][:_MOST_CANDIDATES]:
                yield codes[at : at + 1], codes[at + 1 : last[at] + 1]

    def _enumerated(self) -> Ints:
        """Meet in the middle (Horowitz and Sahni), over the signs -1, 0 and 1 of each code."""
        halves = np.array_split(self.mix[self.used], 2)
        first, second = map(_signed_sums, halves)
        order = np.argsort(second, kind="stable")
        start = np.searchsorted(second[order], -first - self.slack)
        count = np.searchsorted(second[order], -first + self.slack, side="right") - start
        if count.sum() > _MOST_MATCHES:
            count[:] = 0
        one = np.repeat(np.arange(len(first)), count)
        other = order[np.arange(len(one)) + np.repeat(start - np.cumsum(count) + count, count)]
        digits = (np.unravel_index(at, (3,) * len(half)) for at, half in zip((one, other), halves, strict=True))
        signs = np.column_stack([digit for half in digits for digit in half]) - 1
        return signs[signs[np.arange(len(signs)), (signs != 0).argmax(axis=1)] > 0]  # one of each opposite pair

    def _eliminated(self) -> Ints:
        """The reduced echelon form of the null space, with the largest codes as pivots, where its entries are signs."""
        count, slices = len(self.used), self.values.shape[1]
        rng, width = np.random.default_rng(0), 2 * count
        bucket = rng.permutation(slices) % width
        sketch = sp.csr_matrix((rng.uniform(1, 2, slices), (np.arange(slices), bucket)), shape=(slices, width))
        mixed = (self.values[self.used] @ sketch).toarray()
        size = np.linalg.norm(mixed, axis=1)
        basis, singular, _ = np.linalg.svd(mixed / size[:, None], full_matrices=False)
        null = basis[:, singular < FLOAT_NOISE * count].T.copy()
        pivots: list[int] = []
        for code in np.argsort(-np.abs(self.mix[self.used]), kind="stable"):
            done = len(pivots)
            if np.abs(null[done:, code]).max(initial=0) > _ROUNDING:
                best = done + np.abs(null[done:, code]).argmax()
                null[[done, best]] = null[[best, done]]
                row = null[done] / null[done, code]
                null -= np.outer(null[:, code], row)
                null[done] = row
                pivots.append(code)
        found = null[: len(pivots)] / size * size[pivots, None]
        signs = np.clip(np.rint(found), -1, 1)
        return signs[(np.abs(found - signs) < math.sqrt(_ROUNDING)).all(axis=1)].astype(np.int64)


def nearest(ascending: Floats, wanted: Floats) -> Ints:
    """The position of the entry that is closest to each wanted number."""
    return np.searchsorted((ascending[1:] + ascending[:-1]) / 2, wanted)


def choices(among: int, chosen: int) -> float:
    """log2 of the number of ways to choose."""
    return (math.lgamma(among + 1) - math.lgamma(chosen + 1) - math.lgamma(among - chosen + 1)) / math.log(2)


def _signed_sums(numbers: Floats) -> Floats:
    sums = np.zeros(1)
    for number in numbers:
        sums = np.add.outer(sums, [-number, 0.0, number]).ravel()
    return sums
