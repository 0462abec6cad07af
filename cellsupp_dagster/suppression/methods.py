"""The suppression and cleanup steps, for each method of the spec."""

from __future__ import annotations

import time
from dataclasses import replace

import scipy.sparse as sp

from cellsupp_dagster.problem import Mask, Pattern, Problem
from cellsupp_dagster.spec.suppression import Suppression
from cellsupp_dagster.suppression import decomposition, local_search, paper
from cellsupp_dagster.suppression.solver import check_solver, expired
from cellsupp_dagster.suppression.workspace import Workspace


def suppress(problem: Problem, settings: Suppression) -> Pattern:
    """A safe pattern, even where the time limit cuts the search short. Raises Unprotectable where there is none."""
    deadline = _deadline(settings)
    space = Workspace(problem, check_solver(settings.solver))
    single_mip = settings.method == "exact" and problem.insiders is None and paper.exact_fits(problem)
    if single_mip or settings.method not in ("auto", "exact"):
        return _by_the_paper(space, settings, deadline)

    space.protect(3_000_000)
    proving = settings.method == "exact" or settings.effort == "best"
    minimal = (settings.cleanup or proving) and local_search.standard(space.search, deadline)
    bound, optimal = None, False
    if proving:
        proof = decomposition.prove(space.search, deadline)
        bound, optimal, minimal = proof.bound + space.reduction.fixed_cost, proof.optimal, False
    before = space.hidden
    space.protect_sums()
    unchanged = bool((space.hidden == before).all())
    objective = problem.objective(space.hidden)
    return replace(
        space.pattern(),
        lower_bound=objective if optimal and unchanged else None if bound is None else min(objective, bound * (1 - 1e-8)),
        optimal=optimal and unchanged,
        minimal=minimal and unchanged,
        time_limited=expired(deadline) and not optimal,
    )


def _by_the_paper(space: Workspace, settings: Suppression, deadline: float | None) -> Pattern:
    """The paper's choice, with its witnesses, and with what insiders or a time limit leave to be added."""
    choice = paper.METHODS[settings.method](space.problem, settings.solver, deadline)
    space.resume(choice.hidden)
    space.search.check()
    space.protect()
    hidden = space.hidden | choice.hidden
    while space.add_sums(hidden):
        space.protect()
        hidden |= space.hidden
    return Pattern(
        hidden,
        space.witnesses(),
        lower_bound=choice.lower_bound,
        optimal=choice.optimal and bool((hidden == choice.hidden).all()),
        time_limited=choice.time_limited,
    )


def clean(problem: Problem, pattern: Pattern, settings: Suppression) -> Pattern:
    """Publish again each secondary that no primary needs (Fagan, section 7)."""
    if not settings.cleanup or pattern.minimal:
        return pattern
    deadline = _deadline(settings)
    space = Workspace(problem, check_solver(settings.solver))
    space.resume(pattern.hidden, pattern.witnesses)
    space.add_sums(pattern.hidden)
    space.protect()
    if settings.method == "auto" and settings.effort == "standard":
        minimal = space.search.clean(300_000_000, 3_000_000, deadline)
    else:
        minimal = space.search.clean(deadline=deadline)
    space.protect_sums()
    if problem.objective(space.hidden) > problem.objective(pattern.hidden):
        return pattern  # the sums that the cleanup revealed cost more than it saved
    return replace(
        pattern,
        hidden=space.hidden,
        witnesses=space.witnesses(),
        minimal=minimal and not len(space.sums.lower),
        time_limited=pattern.time_limited or (expired(deadline) and not minimal),
    )


def find_witnesses(problem: Problem, hidden: Mask) -> sp.csr_matrix:
    """Witnesses for as much as is quickly proven of a fixed pattern. They are hints, for the audit to check."""
    space = Workspace(problem)
    if not space.add_sums(hidden):
        space.resume(hidden)
    space.search.check()
    return space.witnesses()


def _deadline(settings: Suppression) -> float | None:
    return None if settings.seconds is None else time.monotonic() + settings.seconds
