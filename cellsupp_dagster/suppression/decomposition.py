"""The exact solution by Benders decomposition: find the cheapest pattern that meets the known cuts, until it is safe.

The cheapest such pattern bounds the optimum from below. If it is unsafe it yields new cuts, and once repaired it
may be the best safe pattern so far.
"""

from __future__ import annotations

import logging
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.problem import Floats, Mask
from cellsupp_dagster.suppression import local_search
from cellsupp_dagster.suppression.kernels.model import Model
from cellsupp_dagster.suppression.local_search import Snapshot
from cellsupp_dagster.suppression.search import HASTY, Search
from cellsupp_dagster.suppression.solver import Solution, Status, solve_cover

log = logging.getLogger(__name__)

GAP = 1e-11  # a pattern this near the bound is optimal


class Decomposition:
    """Starts from the search's safe pattern. Each round depends on the last alone, never on the clock."""

    def __init__(self, search: Search, on_better: Callable[[Snapshot], None] = lambda better: None) -> None:
        self._search, self._on_better = search, on_better
        self.best, self.bound = Snapshot.of(search), 0.0
        self._companions = sp.csr_matrix((0, len(search.model.cost)))

    @property
    def optimal(self) -> bool:
        return self.bound >= self.best.objective * (1 - GAP)

    def run(self) -> None:
        """Until the best pattern is proven optimal, or the search is stopped."""
        self._tighten_relaxation()
        search = self._search
        while not self.optimal and not search.stopped:
            found = self._solve(integer=True)
            if found.x is None or self.optimal or search.stopped:
                return
            hidden, known = (found.x > 0.5) | search.model.forced, search.cut_count
            self._separate(hidden)
            lonely = self._add_companions(found.x)
            progress = lonely or search.cut_count > known
            self._repair()
            log.info("decomposition: %d cuts", search.cut_count)
            if not progress:  # what is left of the gap is the solver's tolerance
                if found.status == Status.OPTIMAL and self.best.objective <= search.model.cost[hidden].sum():
                    self.bound = self.best.objective
                return

    def _tighten_relaxation(self) -> None:
        """Most cuts are had cheaply, by rounding the LP relaxation, before any MIP is solved."""
        bounds = [-np.inf] * 3
        while not self.optimal and not self._search.stopped:
            found = self._solve(integer=False)
            if found.x is None or found.bound < bounds[-3] + 1e-3 * self.best.objective:
                return
            bounds.append(found.bound)
            self._add_companions(found.x)
            for threshold in (0.6, 0.3, 0.01):
                self._separate((found.x > threshold) | self._search.model.forced)

    def _solve(self, *, integer: bool) -> Solution:
        search, cuts = self._search, self._search.cuts()[0]
        found = solve_cover(
            search.model.cost,
            sp.vstack([cuts, self._companions]),
            np.r_[np.ones(cuts.shape[0]), np.zeros(self._companions.shape[0])],
            solver=search.solver,
            integer=integer,
            start=self.best.hidden if integer else None,
            deadline=search.deadline,
        )
        if found.status != Status.INFEASIBLE:
            self.bound = max(self.bound, found.bound)
        return found

    def _separate(self, hidden: Mask) -> None:
        self._search.move_to(hidden)
        self._search.check(HASTY // 4)

    def _repair(self) -> None:
        search, work = self._search, local_search.round_of_work(self._search)
        search.protect()
        search.clean(4 * work, HASTY)
        if search.objective > self.bound * (1 + GAP):
            local_search.anneal(search, work // 2)
        if search.objective < self.best.objective:
            self.best = Snapshot.of(search)
            self._on_better(self.best)

    def _add_companions(self, x: Floats) -> bool:
        rows = _companions(self._search.model, x)
        self._companions = sp.vstack([self._companions, rows], format="csr")
        return rows.shape[0] > 0


def _companions(model: Model, x: Floats) -> sp.csr_matrix:
    """The inequalities that `x` violates of this kind: a secondary needs another hidden cell in each of its equations.

    Alone in one it cannot move, so no minimal pattern hides it.
    """
    members = sp.csr_matrix(model.equations != 0, dtype=np.float64)
    members = members[members @ model.forced == 0]
    terms, sums = members.tocoo(), members @ x
    lonely = 2 * x[terms.col] > sums[terms.row] + 0.01
    own = sp.identity(len(x), format="csr")[terms.col[lonely]]
    return members[terms.row[lonely]] - 2 * own
