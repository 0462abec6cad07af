"""The search on several cores: each *lane* answers for a share of the requirements, with a pattern of its own.

A witness stays one when more is hidden, so the union of the lanes' patterns is safe. They work in rounds, and each
starts a round from that union. How many lanes there are follows from the table alone, and no lane hears of another
within a round, so the number of threads cannot change the result.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.search.model_search import ModelSearch, Resources

Result = TypeVar("Result")


def lane_count(search: ModelSearch) -> int:
    """More lanes hide a little more, so only a table that takes long gets them."""
    sizes = tuning.DENSE_CELLS_FOR_LANES if search.is_dense else tuning.CELLS_FOR_LANES
    return 2 ** int(np.searchsorted(sizes, search.model.cells, side="right"))


def in_parallel(jobs: Sequence[Callable[[], Result]], resources: Resources) -> list[Result]:
    """The kernels release the GIL, so threads are enough."""
    if min(len(jobs), resources.threads) == 1:
        return [job() for job in jobs]
    with ThreadPoolExecutor(resources.threads) as pool:
        try:
            return [future.result() for future in [pool.submit(job) for job in jobs]]
        except BaseException:
            resources.clock.abandon()
            raise


class Lanes:
    """They start from the search's pattern and witnesses, and hand theirs back at `gather`."""

    def __init__(self, search: ModelSearch) -> None:
        self._search, self._work_before, count = search, search.work, lane_count(search)
        self._lanes = [search]
        if count > 1:
            model, witnesses = search.model, search.state.witnesses.matrix()
            order = np.argsort(search.geometry.along_the_longest_side()[model.cell], kind="stable")
            shares = [np.sort(share) for share in np.array_split(order, count)]
            new = [partial(ModelSearch, search.geometry, search.resources, 2 + at, it) for at, it in enumerate(shares)]
            self._lanes = in_parallel(new, search.resources)
            self._work_before, touching = 0, abs(witnesses)

            def start(lane: ModelSearch) -> None:
                lane.is_dense = search.is_dense
                own = np.bincount(model.cell[lane.requirements], minlength=model.cells)
                lane.restore(search.state.hidden, witnesses[touching @ own > 0])

            self.each(start)

    def __len__(self) -> int:
        return len(self._lanes)

    @property
    def work(self) -> int:
        return sum(lane.work for lane in self._lanes) - self._work_before

    @property
    def hidden(self) -> Mask:
        return np.logical_or.reduce([lane.state.hidden for lane in self._lanes])

    @property
    def objective(self) -> float:
        return float(self._search.model.cost[self.hidden].sum())

    @property
    def unmet(self) -> Ints:
        return np.concatenate([lane.unmet for lane in self._lanes])

    @property
    def share_met(self) -> float:
        return 1 - len(self.unmet) / max(len(self._search.requirements), 1)

    def each(self, job: Callable[[ModelSearch], Result]) -> list[Result]:
        """The lanes that have worked the most start first, so that the threads end at about the same time."""
        order = sorted(self._lanes, key=lambda lane: -lane.work)
        results = in_parallel([partial(job, lane) for lane in order], self._search.resources)
        return [results[order.index(lane)] for lane in self._lanes]

    def round(self, job: Callable[[ModelSearch], object]) -> None:
        self.each(job)
        hidden = self.hidden
        for lane in self._lanes:
            lane.hide(hidden)

    def part(self) -> None:
        """From now on each lane takes the cells that the others rely on as given, and may exchange all the rest."""
        model = self._search.model
        needs = [model.with_ties(witnesses.getnnz(axis=0) > 0) for witnesses in self.each(ModelSearch.witnesses)]
        users = np.sum(needs, axis=0)
        for lane, own in zip(self._lanes, needs, strict=True):
            lane.take_as_given(users > own)

    def unmet_by_round(self) -> list[Ints]:
        """A few at first, since the requirements with the largest levels buy the most."""
        return _rounds(np.sort(self.unmet), self._search.model.level)

    def deal(self, requirements: Ints, job: Callable[[ModelSearch, Ints], object]) -> None:
        """A round in which each lane gets those that it answers for."""
        self.round(lambda lane: job(lane, requirements[np.isin(requirements, lane.requirements, kind="table")]))

    def clean(self, cells: Ints, work: int, work_per_lp: int) -> Ints:
        """Every lane tries without each cell, which is published where all succeed. Returns those left in doubt."""
        limit = self.work + work
        for some in _rounds(cells, self._search.model.price):
            if self.work >= limit or self._search.stopped:
                break
            self.round(partial(ModelSearch.try_without, cells=some, work=limit - self.work, work_per_lp=work_per_lp))
        needed = np.logical_or.reduce([lane.state.reason[cells] >= 0 for lane in self._lanes])
        return cells[self.hidden[cells] & ~needed]

    def gather(self, cuts: bool = False) -> Ints:
        """Returns the requirements that are still unmet."""
        search = self._search
        if len(self) == 1:
            return search.recall()
        search.charge(self.work)
        for lane in self._lanes if cuts else ():
            search.learn(*lane.cuts())
        hidden, witnesses = self.hidden, self.each(ModelSearch.witnesses)
        self._lanes = [search]
        return search.restore(hidden, sp.vstack(witnesses, format="csr"))


def _rounds(items: Ints, size: Floats) -> list[Ints]:
    """The largest items first, in stretches that grow geometrically up to a fixed share of the whole.

    Equal ones are dealt at random, or a round would hold only neighbours, and so keep one lane busy.
    """
    order, ends = np.lexsort((np.random.default_rng(0).random(len(items)), -size[items])), [0]
    while ends[-1] < len(items):
        step = min(tuning.ROUND_GROWTH * ends[-1], len(items) / tuning.FEWEST_ROUNDS)
        ends.append(ends[-1] + max(int(step), tuning.FIRST_ROUND))
    return [items[np.sort(order[first:end])] for first, end in pairwise(ends)]
