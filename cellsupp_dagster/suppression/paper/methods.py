"""The exact solution and the four heuristics, in the paper's order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cellsupp_dagster.problem import Floats, Mask, Problem
from cellsupp_dagster.suppression.paper.cells import MovableCells, Requirement
from cellsupp_dagster.suppression.paper.memory import refuse_if_too_large
from cellsupp_dagster.suppression.paper.models import MovementModel, cheapest_cover
from cellsupp_dagster.suppression.solver import Status, expired

EXACT_SIZE = 400  # requirements times cells; beyond it the single MIP is the slower way to the optimum


@dataclass(frozen=True)
class Choice:
    hidden: Mask
    optimal: bool = False
    lower_bound: float | None = None
    time_limited: bool = False


def exact_fits(problem: Problem) -> bool:
    """Whether the paper's single MIP is small enough to be the better choice, and says all that the problem asks."""
    level = np.maximum(problem.lower, problem.upper)[problem.sensitive]
    if problem.insiders or problem.revealed_sums or problem.tied_to is not None:
        return False
    if ((level == 0) | (level < problem.units[problem.sensitive])).any():
        return False
    requirements = np.count_nonzero(problem.lower) + np.count_nonzero(problem.upper)
    return bool(requirements * np.count_nonzero(problem.movable) <= EXACT_SIZE)


def exact(problem: Problem, solver: str, deadline: float | None) -> Choice:
    """Protect all primaries with one MIP (section 2), started from Heuristic 2."""
    movable, draft = MovableCells(problem), MovableCells(problem)
    requirements = [requirement for primary in movable.primaries() for requirement in primary]
    refuse_if_too_large(movable, len(requirements))
    if not _one_by_one(draft, solver, deadline):
        return Choice(draft.pattern, time_limited=expired(deadline))
    if (draft.hidden == movable.hidden).all():
        return Choice(movable.pattern, optimal=True, lower_bound=0.0)
    movable.hidden, found = cheapest_cover(movable, requirements, draft.hidden, solver, deadline)
    if found.status == Status.OPTIMAL:
        return Choice(movable.pattern, optimal=True, lower_bound=problem.objective(movable.pattern))
    stopped = found.status == Status.STOPPED
    return Choice(movable.pattern, lower_bound=found.bound if stopped else None, time_limited=stopped)


def heuristic_1(problem: Problem, solver: str, deadline: float | None) -> Choice:
    """Protect each primary with one MIP, largest protection level first (section 3)."""
    movable = MovableCells(problem)
    model = MovementModel(movable, solver, copies=2)
    for requirements in movable.in_turn():
        if all(map(movable.serves, requirements)):
            continue
        # Heuristic 3's LP gives the MIP its start, and shows when there is nothing to choose.
        witnesses = model.cheapest(requirements, deadline)
        if witnesses is not None:
            start = movable.hidden | np.any(witnesses, axis=0)
            if (start == movable.hidden).all():
                _accept(movable, witnesses)
            else:
                movable.hidden, _ = cheapest_cover(movable, requirements, start, solver, deadline)
        if expired(deadline):
            return Choice(movable.pattern, time_limited=True)
    return Choice(movable.pattern)


def heuristic_2(problem: Problem, solver: str, deadline: float | None) -> Choice:
    """Protect each primary with two LPs, largest protection level first (section 4)."""
    movable = MovableCells(problem)
    complete = _one_by_one(movable, solver, deadline)
    return Choice(movable.pattern, time_limited=not complete and expired(deadline))


def heuristic_3(problem: Problem, solver: str, deadline: float | None) -> Choice:
    """Protect each primary with one LP for both of its levels (section 5)."""
    movable = MovableCells(problem)
    model = MovementModel(movable, solver, copies=2)
    for requirements in movable.in_turn():
        if not _protect(movable, model, requirements, deadline) and expired(deadline):
            return Choice(movable.pattern, time_limited=True)
    return Choice(movable.pattern)


def heuristic_4(problem: Problem, solver: str, deadline: float | None) -> Choice:
    """Protect all primaries with one LP (section 6)."""
    movable = MovableCells(problem)
    requirements = [requirement for primary in movable.primaries() for requirement in primary]
    model = MovementModel(movable, solver, copies=len(requirements), deadline=deadline)
    complete = _protect(movable, model, requirements, deadline)
    return Choice(movable.pattern, time_limited=not complete and expired(deadline))


def _one_by_one(movable: MovableCells, solver: str, deadline: float | None) -> bool:
    """An LP for each requirement. Returns whether all of them are met."""
    model, complete = MovementModel(movable, solver, copies=1), True
    for requirements in movable.in_turn():
        for requirement in requirements:
            complete &= _protect(movable, model, [requirement], deadline)
            if not complete and expired(deadline):
                return False
    return complete


def _protect(
    movable: MovableCells, model: MovementModel, requirements: Sequence[Requirement], deadline: float | None
) -> bool:
    """One LP for the requirements that no earlier witness serves. Returns whether they are met."""
    left = [requirement for requirement in requirements if not movable.serves(requirement)]
    witnesses = model.cheapest(left, deadline) if left else []
    _accept(movable, witnesses or [])
    return witnesses is not None


def _accept(movable: MovableCells, witnesses: list[Floats]) -> None:
    for witness in witnesses:
        movable.add(witness)
