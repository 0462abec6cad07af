"""The covering model: the cheapest pattern that meets the known cuts. It bounds the optimum from below."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.problem import Floats, Mask
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels.model import Model
from cellsupp_dagster.suppression.search.model_search import ModelSearch
from cellsupp_dagster.suppression.solver import Solution, Status, solve_cover
from cellsupp_dagster.suppression.tuning import ENDLESS, HASTY


class Relaxation:
    """It moves the search to unsafe patterns, to learn their cuts."""

    def __init__(self, search: ModelSearch) -> None:
        self._search = search
        self._companions = sp.csr_matrix((0, len(search.model.cost)))
        self.bound = 0.0

    def solve(self, start: Mask | None = None) -> Solution:
        """The MIP if there is a safe pattern to start from, else its LP relaxation."""
        search, cuts = self._search, self._search.cuts()[0]
        cost, matrix, leader = search.model.cost, sp.vstack([cuts, self._companions]), search.model.leader
        if search.model.has_ties:  # each tie's leader stands for all its cells
            leading = sp.csr_matrix((np.ones(len(cost)), (np.arange(len(cost)), leader)), shape=(len(cost),) * 2)
            cost, matrix = cost @ leading, matrix @ leading
        found = solve_cover(
            cost,
            matrix,
            np.r_[np.ones(cuts.shape[0]), np.zeros(self._companions.shape[0])],
            solver=search.resources.solver,
            integer=start is not None,
            start=start,
            deadline=search.resources.clock.deadline,
        )
        if found.status != Status.INFEASIBLE:
            self.bound = max(self.bound, found.bound)
        return found if found.x is None else replace(found, x=found.x[leader])

    def separate(self, x: Floats, thresholds: tuple[float, ...] = (0.5,), work: int = ENDLESS) -> bool:
        """Learn what is wrong with hiding the cells where `x` is above each threshold. False if nothing is new."""
        search, known = self._search, self._search.cut_count
        companions = _companions(search.model, x)
        self._companions = sp.vstack([self._companions, companions], format="csr")
        for threshold in thresholds:
            search.move_to((x > threshold) | search.model.forced)
            search.check(HASTY // 4, work // len(thresholds))
        return companions.shape[0] > 0 or search.cut_count > known

    def tighten(self, work: int = ENDLESS) -> Floats | None:
        """Solve the LP and cut off its roundings, until the bound stalls. Returns its last solution, if any."""
        search, limit = self._search, self._search.work + work
        x, bounds = None, [-np.inf] * 3
        while not search.stopped:
            charge = tuning.WORK_PER_COVERING_TERM * (search.cut_terms + self._companions.nnz + len(search.model.cost))
            if search.work + charge > limit:
                break
            search.charge(charge)
            found = self.solve()
            if found.x is None:
                break
            x = found.x
            bounds.append(found.bound)
            if bounds[-1] <= tuning.STALLED * bounds[-4] or search.work + charge > limit:
                break
            self.separate(x, tuning.SEPARATING_THRESHOLDS, limit - search.work - charge)
        return x


def _companions(model: Model, x: Floats) -> sp.csr_matrix:
    """The inequalities that `x` violates of this kind: a secondary needs another hidden cell in each of its equations.

    Alone in one it cannot move, so no minimal pattern hides it, unless for the sake of a cell that it is tied to.
    """
    if model.has_ties:
        return sp.csr_matrix((0, len(x)))
    members = sp.csr_matrix(model.equations != 0, dtype=np.float64)
    members = members[members @ model.forced == 0]
    terms, sums = members.tocoo(), members @ x
    lonely = 2 * x[terms.col] > sums[terms.row] + 0.01
    own = sp.identity(len(x), format="csr")[terms.col[lonely]]
    return members[terms.row[lonely]] - 2 * own
