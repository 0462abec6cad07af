"""Several figures as one problem. They share no equation, only their pattern.

Figure k has the cells from k x size to (k + 1) x size. The auxiliary cells of each figure in turn follow them all.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.problem import NOBODY, Insiders, Ints, Layout, Mask, Problem, Sums


def stack(problems: Sequence[Problem], size: int) -> Problem:
    """Each problem begins with the same `size` cells. The first has the cost of hiding them."""
    if len(problems) == 1:
        return problems[0]
    auxiliary = np.concatenate([np.arange(problem.size) >= size for problem in problems])
    order = np.argsort(auxiliary, kind="stable")

    def joined(field: str) -> np.ndarray:
        return np.concatenate([getattr(problem, field) for problem in problems])[order]

    cell = np.arange(len(order))
    tied_to = np.where(cell < size * len(problems), cell % size, cell)
    equations = sp.block_diag([problem.equations for problem in problems], format="csr")[:, order]
    equations.sort_indices()
    finders = [problem.revealed_sums for problem in problems]
    return Problem(
        equations=equations,
        value=joined("value"),
        room_below=joined("room_below"),
        room_above=joined("room_above"),
        cost=np.where(cell < size, joined("cost"), 0.0),
        forced=np.bincount(tied_to, joined("forced"))[tied_to] > 0,
        sensitive=joined("sensitive"),
        lower=joined("lower"),
        upper=joined("upper"),
        unit=joined("units"),
        insiders=_insiders(problems, order),
        revealed_sums=_SumsOfAll(finders, size) if any(finders) else None,
        tied_to=tied_to,
        layout=_layout(problems, order, size),
        hints=_hints(problems, order),
    )


def _insiders(problems: Sequence[Problem], order: Ints) -> Insiders | None:
    """A contributor gets a number in each figure: what they know of one says nothing of another."""
    level = next((problem.insiders.level for problem in problems if problem.insiders), None)
    if level is None:
        return None
    owners, shares, count = [], [], 0
    for problem in problems:
        own = problem.insiders or Insiders(level, np.full(problem.size, NOBODY))
        people = int(own.owner.max()) + 1 if own.shares is None else own.shares.shape[1]
        owners.append(np.where(own.owner == NOBODY, NOBODY, own.owner + count))
        shares.append(sp.csr_matrix((problem.size, people)) if own.shares is None else own.shares)
        count += people
    known = sp.block_diag(shares, format="csr")[order]
    return Insiders(level, np.concatenate(owners)[order], known if known.nnz else None)


def _hints(problems: Sequence[Problem], order: Ints) -> sp.csr_matrix | None:
    if all(problem.hints is None for problem in problems):
        return None
    blocks = [sp.csr_matrix((0, problem.size)) if problem.hints is None else problem.hints for problem in problems]
    return sp.block_diag(blocks, format="csr")[:, order]


def _layout(problems: Sequence[Problem], order: Ints, size: int) -> Layout:
    layouts = [problem.layout for problem in problems if problem.layout]
    figure = np.repeat(np.arange(len(problems)), [problem.size for problem in problems])[order]
    if sum(layout.codes.shape[1] for layout in layouts) == len(order):
        return Layout(np.hstack([layout.codes for layout in layouts])[:, order], layouts[0].parents, figure)
    codes = np.tile(layouts[0].codes[:, :size], len(problems))
    return Layout(codes, layouts[0].parents, figure[: codes.shape[1]])


@dataclass(frozen=True, eq=False, repr=False)
class _SumsOfAll:
    """The revealed sums of each figure, moved to that figure's cells."""

    finders: Sequence[Callable[[Mask], Sums] | None]
    size: int

    def __call__(self, hidden: Mask) -> Sums:
        found = {at * self.size: find(hidden[: self.size]) for at, find in enumerate(self.finders) if find}
        parts = [sums.parts @ sp.eye(self.size, len(hidden), first) for first, sums in found.items()]
        return Sums(
            sp.vstack(parts, format="csr"),
            np.concatenate([sums.lower for sums in found.values()]),
            np.concatenate([sums.upper for sums in found.values()]),
        )
