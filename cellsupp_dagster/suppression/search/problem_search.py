"""A search together with the problem that it stands for, which grows as revealed sums come to light."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.problem import NOBODY, Ints, Mask, Pattern, Problem, Sums, Unprotectable
from cellsupp_dagster.suppression.search.model_search import ModelSearch, Resources, Unmet
from cellsupp_dagster.suppression.search.reduction import reduce_problem


class ProblemSearch:
    """Masks and witnesses go in and out by the problem's cells."""

    def __init__(self, problem: Problem, resources: Resources | None = None, dense: bool = False) -> None:
        self.problem, self.resources = problem, resources or Resources()
        self.sums = Sums(sp.csr_matrix((0, problem.size)), np.empty(0), np.empty(0))
        self._reduce(problem, dense)
        if problem.hints is not None:
            hints = problem.hints[:, self.reduction.representative]
            self.search.learn(hints[hints.getnnz(axis=1) > 0])

    @property
    def hidden(self) -> Mask:
        return self.reduction.expand(self.search.hidden)[: self.problem.size]

    @property
    def has_sums(self) -> bool:
        """Which sums are revealed changes with the pattern, so none that has them is proven minimal."""
        return len(self.sums.lower) > 0

    @property
    def table_size(self) -> int:
        """The cells that can move, counting a cell's figures once."""
        return len(np.unique(self.problem.ties[self.problem.movable]))

    def witnesses(self) -> sp.csr_matrix:
        witnesses = sp.csr_matrix(self.search.witnesses() @ self.reduction.members[:, : self.problem.size])
        witnesses.sort_indices()
        return witnesses

    def pattern(self) -> Pattern:
        return Pattern(self.hidden, self.witnesses(), dense=self.search.is_dense)

    def resume(self, hidden: Mask, witnesses: sp.csr_matrix | None = None) -> None:
        self.search.move_to(self.reduction.shrink(np.r_[hidden, np.ones(len(self.sums.lower), bool)]))
        if witnesses is not None:
            extended = sp.hstack([witnesses, witnesses @ self.sums.parts.T], format="csr")
            self.search.learn(extended[:, self.reduction.representative])

    def protect(self, how: Callable[[ModelSearch], object] = ModelSearch.protect) -> None:
        """Make the pattern safe, but for revealed sums not yet known. Raises Unprotectable."""
        self.search.move_to(self.search.hidden | self.search.model.forced)
        try:
            how(self.search)
        except Unmet as unmet:
            raise self._explain(unmet) from None

    def protect_sums(self) -> None:
        """Hiding a cell to protect one sum may reveal another, so go on until none is new."""
        while self.add_sums(self.hidden):
            self.protect()

    def add_sums(self, hidden: Mask) -> bool:
        """Take on the sums that this pattern must protect, and resume from it. False if none is new."""
        if self.problem.revealed_sums is None:
            return False
        found = self.problem.revealed_sums(hidden)
        known = set(_keys(self.sums.parts))
        new = [at for at, key in enumerate(_keys(found.parts)) if key not in known]
        if not new:
            return False
        witnesses = self.witnesses()
        self.sums = Sums(
            sp.vstack([self.sums.parts, found.parts[new]], format="csr"),
            np.r_[self.sums.lower, found.lower[new]],
            np.r_[self.sums.upper, found.upper[new]],
        )
        self._reduce(self.problem.with_sums(self.sums), self.search.is_dense)
        self.resume(hidden, witnesses)
        return True

    def _reduce(self, problem: Problem, dense: bool) -> None:
        self._extended, self.reduction = problem, reduce_problem(problem)
        self.search = ModelSearch(self.reduction.geometry, self.resources)
        self.search.is_dense = dense

    def _explain(self, unmet: Unmet) -> Unprotectable:
        problem = self._extended
        members = self.reduction.members[self.search.model.cell[unmet.requirement]].indices
        cell = int(members[np.argmax(problem.sensitive[members] + problem.lower[members] + problem.upper[members])])
        only = np.isin(np.arange(problem.size), members)
        alone = replace(
            problem, sensitive=problem.sensitive & only, lower=problem.lower * only, upper=problem.upper * only
        )
        blockers = _blockers(alone, ~problem.movable & (problem.value != 0), self.resources.solver)
        if not len(blockers) and (problem.value < 0).any():  # a zero may be a total whose parts cancel
            blockers = _blockers(alone, ~problem.movable, self.resources.solver)
        if cell >= self.problem.size:  # a sum goes by the name of its largest part
            parts = self.sums.parts[cell - self.problem.size].indices
            cell = int(parts[np.argmax(abs(problem.value[parts]))])
        return Unprotectable(cell, blockers, against_insider=unmet.insider != NOBODY)


def _blockers(problem: Problem, known: Mask, solver: str) -> Ints:
    """A minimal set of the known cells that would be enough if they could be hidden, or none if no set is."""
    relaxed = reduce_problem(
        replace(
            problem,
            room_below=np.where(known, np.inf if (problem.value < 0).any() else problem.value, problem.room_below),
            room_above=np.where(known, np.inf, problem.room_above),
            cost=known.astype(np.float64),
            forced=problem.forced & ~known,
        )
    )
    search = ModelSearch(relaxed.geometry, Resources(solver))
    search.move_to(relaxed.model.cost == 0)
    try:
        search.protect()
    except Unmet:
        return np.empty(0, np.int64)
    search.clean()
    return np.flatnonzero(relaxed.expand(search.hidden) & known)


def _keys(parts: sp.csr_matrix) -> list[bytes]:
    cells = parts.sorted_indices().indices.astype(np.int64)
    return [cells[first:end].tobytes() for first, end in zip(parts.indptr[:-1], parts.indptr[1:], strict=True)]
