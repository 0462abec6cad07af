"""Improve a safe pattern by cleanup and exchanges: within a budget of work, or until the search is stopped."""

from __future__ import annotations

import queue
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.problem import Mask
from cellsupp_dagster.suppression.search import ENDLESS, HASTY, Search

_HEAT = 0.05  # the mean loss that an exchange may make at the start of a round, as a share of what it freed
_STAGES = 8
_BUDGET = 1_000_000_000  # a few seconds


@dataclass(frozen=True)
class Snapshot:
    """A safe pattern, with its proof."""

    objective: float
    hidden: Mask
    witnesses: sp.csr_matrix
    minimal: bool

    @classmethod
    def of(cls, search: Search) -> Snapshot:
        return cls(search.objective, search.hidden, search.witnesses(), search.minimal)


def standard(search: Search) -> bool:
    """`effort: standard`. True if the result is proven minimal.

    The budget grows in step with the table. A cleanup that outlasts it goes on for as long as it gains quickly.
    """
    limit = search.work + _BUDGET + 10_000 * len(search.model.cost)
    _clean(search, limit - search.work)
    if search.work < limit:
        anneal(search, min(limit - search.work, round_of_work(search)))
    before = np.inf
    while not search.minimal and search.objective < 0.99 * before:
        before = search.objective
        _clean(search, _BUDGET // 2)
    if not search.minimal:
        _publish_unused(search)
    return search.minimal


def _clean(search: Search, work: int) -> None:
    """The cells with easy LPs first."""
    limit = search.work + work
    if not search.clean(work, HASTY):
        search.clean(limit - search.work, 10 * HASTY)


def round_of_work(search: Search) -> int:
    """Enough to try each secondary some thirty times, where the table is not large."""
    cells = len(search.model.cost)
    return min(800_000 * len(search.secondaries()), 400_000_000 + 3000 * cells)


def anneal(search: Search, work: int) -> None:
    """Exchange secondaries, with less and less heat, and end on the best pattern seen. Follows a cleanup."""
    best = Snapshot.of(search)
    for heat in np.linspace(_HEAT, 0, _STAGES):
        limit = search.work + work // _STAGES
        while search.work < limit and not search.stopped:
            cells = search.secondaries()
            cost = search.model.cost[cells]
            if not cost.any():
                return
            chance = (cost / cost.sum() + np.sqrt(cost) / np.sqrt(cost).sum()) / 2
            search.exchange(search.rng.choice(cells, 50 + len(cells), p=chance), limit - search.work, heat)
            if search.objective < best.objective:
                best = Snapshot.of(search)
    if best.objective < search.objective:
        search.restore(best.hidden, best.witnesses)
        search.clean(work, HASTY)  # for its reasons
        search.minimal |= best.minimal


def until_stopped(search: Search, offers: queue.SimpleQueue[Snapshot]) -> None:
    """Finish the cleanup, then anneal round after round. A better pattern on offer is taken up between rounds."""
    search.clean(ENDLESS, HASTY)
    while not search.stopped:
        search.clean()
        anneal(search, 2 * round_of_work(search))
        while not offers.empty():
            if (offer := offers.get()).objective < search.objective:
                search.restore(offer.hidden, offer.witnesses)


def _publish_unused(search: Search) -> None:
    """What the cleanup can do with no LP: publish the secondaries that no witness moves."""
    used = search.model.forced.copy()
    used[search.witnesses().indices] = True
    search.move_to(used)
