"""Improve a safe pattern by cleanup, exchanges and restarts: within a budget of work, or until the search stops."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.problem import Floats, Mask
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.search.lanes import Lanes, lane_count
from cellsupp_dagster.suppression.search.model_search import ModelSearch
from cellsupp_dagster.suppression.search.relaxation import Relaxation
from cellsupp_dagster.suppression.tuning import ENDLESS, HASTY

_GAP = 1e-11  # a pattern this near the bound is optimal


@dataclass(frozen=True)
class Snapshot:
    """A safe pattern, with its proof."""

    objective: float
    hidden: Mask
    witnesses: sp.csr_matrix
    minimal: bool

    @classmethod
    def of(cls, search: ModelSearch) -> Snapshot:
        return cls(search.objective, search.hidden, search.witnesses(), search.minimal)


class Improver:
    """Starts from the search's safe pattern, and holds the `best` one at all times."""

    def __init__(self, search: ModelSearch) -> None:
        self.search, self.relaxation = search, Relaxation(search)
        self.best = Snapshot.of(search)
        self._cleanup_work = 0  # what the first cleanup took, and so about what one after a restart will

    @property
    def optimal(self) -> bool:
        return self.relaxation.bound >= self.best.objective * (1 - _GAP)

    @property
    def _round(self) -> int:
        """Work enough to try each secondary some ten times, where the table is not large."""
        cells, secondaries = len(self.search.model.cost), (self.best.hidden & ~self.search.model.forced).sum()
        longest = tuning.LONGEST_ROUND + tuning.LONGEST_ROUND_PER_CELL * cells
        return int(min(tuning.ROUND_PER_SECONDARY * secondaries, longest))

    def standard(self) -> None:
        """`effort: standard`. The budget grows in step with the table; a cleanup may outlast it while it gains fast."""
        search, cells = self.search, self.search.model.cells
        budget = tuning.BUDGET + tuning.BUDGET_PER_CELL * cells
        if lane_count(search) > 1:
            if not self._in_lanes(tuning.LANES_BUDGET + tuning.LANES_BUDGET_PER_CELL * cells):
                return
            budget = tuning.BUDGET
        start, limit = search.work, search.work + budget
        search.resources.progress.begin("cleaning", lambda: (search.work - start) / budget, lambda: self.best.objective)
        self._clean(limit - search.work)
        self._cleanup_work, before = search.work - start, np.inf
        while not search.minimal and search.objective < (1 - tuning.WORTHWHILE_GAIN) * before:
            before = search.objective
            self._clean(tuning.BUDGET // 2)
        self.anneal(min(self._round, limit - search.work))

        one_restart = self._cleanup_work + self._round // 2
        x = self.relaxation.tighten(min(2 * self._round + tuning.BUDGET // 20, limit - search.work - one_restart))
        for threshold in tuning.RESTART_THRESHOLDS:
            if x is not None and not self.optimal and search.work + one_restart <= limit:
                self.restart(x, threshold)
        if x is not None and not self.optimal and search.work < limit:
            self._resume()
            self.anneal(min(self._round, limit - search.work))
        self.return_to_best()

    def _in_lanes(self, budget: int) -> bool:
        """Clean and anneal. True if the table proved so easy that the usual search can follow, on one core."""
        search, lanes = self.search, Lanes(self.search)
        search.resources.progress.begin("cleaning", lambda: lanes.work / budget, lambda: lanes.objective)
        lanes.clean(lanes.clean(search.secondaries(), budget, HASTY), budget - lanes.work, 10 * HASTY)
        going_on, annealing = lanes.work < tuning.BUDGET, min(budget - lanes.work, self._round)
        if annealing > 0 and not search.stopped:
            lanes.part()
            lanes.each(partial(_anneal_lane, work=annealing // len(lanes)))
        lanes.gather(cuts=going_on)
        search.publish_unused()
        self._keep_if_better()
        return going_on

    def until_stopped(self, rival: Improver) -> None:
        """Finish the cleanup, then take turns at annealing the best pattern, the rival's too, and at restarting."""
        search, start = self.search, self.search.work
        search.clean(ENDLESS, HASTY)
        self._cleanup_work = rival._cleanup_work + search.work - start
        while True:
            search.clean()
            self._keep_if_better()
            if search.stopped:
                return
            self.anneal(2 * self._round + self._cleanup_work // 2)
            if (x := self.relaxation.tighten(4 * self._round)) is not None:
                self.restart(x, search.rng.uniform(0.2, 0.9))
            if rival.best.objective < self.best.objective:
                self.best = rival.best
            self.return_to_best()

    def restart(self, x: Floats, threshold: float) -> None:
        """Build a pattern anew on the LP's advice. Unlike an exchange, it sees dear cells that serve many."""
        search = self.search
        if not search.stopped and search.rebuild(x > threshold, search.model.price * (tuning.RESTART_PRICE - x)):
            self._clean(2 * self._cleanup_work + self._round)
            self.anneal(self._round // 2)

    def anneal(self, work: int) -> None:
        """Exchange secondaries, with less and less heat. Follows a cleanup."""
        search = self.search
        for heat in np.linspace(tuning.HEAT, 0, tuning.COOLING_STAGES):
            limit = search.work + work // tuning.COOLING_STAGES
            while search.work < limit and not search.stopped and not self.optimal:
                cells = search.secondaries()
                cost = search.model.price[cells]
                chance = (cost / cost.sum() + np.sqrt(cost) / np.sqrt(cost).sum()) / 2
                search.exchange(search.rng.choice(cells, 50 + len(cells), p=chance), limit - search.work, heat)
                self._keep_if_better()

    def return_to_best(self) -> None:
        if (self.search.hidden != self.best.hidden).any():
            self.search.restore(self.best.hidden, self.best.witnesses)
            self.search.minimal = self.best.minimal
        else:
            self.search.protect()  # the relaxation may have left it here, unproven

    def _resume(self) -> None:
        self.return_to_best()
        self.search.clean(self._round, HASTY)  # for its reasons

    def _clean(self, work: int) -> None:
        """The cells with easy LPs first. At the least, those that no witness moves."""
        search, limit = self.search, self.search.work + work
        if not search.clean(work, HASTY) and not search.clean(limit - search.work, 10 * HASTY):
            search.publish_unused()
        self._keep_if_better()

    def _keep_if_better(self) -> None:
        search, best = self.search, self.best
        if search.objective < best.objective or (search.objective == best.objective and search.minimal > best.minimal):
            self.best = Snapshot.of(search)


def _anneal_lane(lane: ModelSearch, work: int) -> None:
    limit = lane.work + work
    lane.clean(work, HASTY)  # for its reasons
    improver = Improver(lane)
    improver.anneal(limit - lane.work)
    improver.return_to_best()
