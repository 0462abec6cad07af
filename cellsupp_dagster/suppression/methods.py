"""The suppression and cleanup steps, for each method of the spec."""

from __future__ import annotations

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import scipy.sparse as sp

from cellsupp_dagster.problem import Mask, Pattern, Problem
from cellsupp_dagster.spec.suppression import Suppression
from cellsupp_dagster.suppression import paper
from cellsupp_dagster.suppression.decomposition import decompose
from cellsupp_dagster.suppression.local_search import Improver
from cellsupp_dagster.suppression.search import load_kernels
from cellsupp_dagster.suppression.solver import check_solver, expired
from cellsupp_dagster.suppression.workspace import Workspace


def suppress(problem: Problem, settings: Suppression) -> Pattern:
    """A safe pattern, even where the time limit cuts the search short. Raises Unprotectable where there is none."""
    space = _workspace(problem, settings)
    if settings.method == "auto":
        return _best(space) if settings.effort == "best" else _standard(space, settings.cleanup)
    if settings.method == "exact" and not paper.exact_fits(problem):
        return _exact(space)
    return _by_the_paper(space, settings)


def clean(problem: Problem, pattern: Pattern, settings: Suppression) -> Pattern:
    """Publish again each secondary that no primary needs (Fagan, section 7)."""
    spent_its_budget = settings.method == "auto" and settings.effort == "standard"
    if not settings.cleanup or pattern.minimal or spent_its_budget:
        return pattern
    space = _workspace(problem, settings)
    space.resume(pattern.hidden, pattern.witnesses)
    space.add_sums(pattern.hidden)
    space.protect()
    minimal = space.search.clean()
    space.protect_sums()
    if problem.objective(space.hidden) > problem.objective(pattern.hidden):
        return pattern  # the sums that the cleanup revealed cost more than it saved
    return replace(
        pattern,
        hidden=space.hidden,
        witnesses=space.witnesses(),
        minimal=minimal and not space.has_sums,
        time_limited=pattern.time_limited or (expired(space.deadline) and not minimal),
    )


def find_witnesses(problem: Problem, hidden: Mask) -> sp.csr_matrix:
    """Witnesses for as much as is quickly proven of a fixed pattern. They are hints, for the audit to check."""
    space = Workspace(problem)
    if not space.add_sums(hidden):
        space.resume(hidden)
    space.search.check()
    return space.witnesses()


def _workspace(problem: Problem, settings: Suppression) -> Workspace:
    load_kernels()  # their first use compiles them, which is no part of the time limit
    deadline = None if settings.seconds is None else time.monotonic() + settings.seconds
    return Workspace(problem, check_solver(settings.solver), deadline)


def _by_the_paper(space: Workspace, settings: Suppression) -> Pattern:
    """The paper's choice, with its witnesses, and with what insiders or a time limit leave to be added."""
    choice = paper.METHODS[settings.method](space.problem, settings.solver, space.deadline)
    space.resume(choice.hidden | space.problem.forced)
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


def _standard(space: Workspace, cleanup: bool) -> Pattern:
    space.protect()
    if not cleanup:
        return replace(_with_sums(space, improve=False), time_limited=expired(space.deadline))
    improver = Improver(space.search)
    improver.standard()
    return _finish(space, improver)


def _with_sums(space: Workspace, improve: bool) -> Pattern:
    """Protect the revealed sums. Once they are known, a second search often finds a cheaper way."""
    space.protect_sums()
    patterns = [space.pattern()]
    if improve and space.has_sums:
        Improver(space.search).standard()
        space.protect_sums()
        patterns.append(space.pattern())
    return min(patterns, key=lambda pattern: space.problem.objective(pattern.hidden))


def _exact(space: Workspace) -> Pattern:
    space.protect()
    improver = Improver(space.search)
    improver.standard()
    decompose(improver)
    return _finish(space, improver)


def _best(space: Workspace) -> Pattern:
    """The decomposition on one thread, and more of the standard search on another.

    The first never hears from the second, so a pattern that it proves optimal is the same in every run.
    """
    space.protect()
    proving = Improver(space.search)
    proving.standard()
    other = Improver(space.search.fork())
    with ThreadPoolExecutor(1) as pool:
        improving = pool.submit(other.until_stopped, proving)
        try:
            decompose(proving)
            if not proving.optimal:
                improving.result()
        finally:
            other.search.cancelled.set()
    improving.result()
    if not proving.optimal:
        proving.relaxation.bound = max(proving.relaxation.bound, other.relaxation.bound)
        proving.best = min(other.best, proving.best, key=lambda best: (best.objective, not best.minimal))
    return _finish(space, proving)


def _finish(space: Workspace, improver: Improver) -> Pattern:
    """The best pattern found, with a bound that leaves out the revealed sums, and so holds with them too."""
    improver.return_to_best()
    unsummed, proven = space.problem.objective(space.hidden), improver.optimal
    bound = unsummed if proven else space.reduction.objective_at_least(improver.relaxation.bound)
    pattern = _with_sums(space, improve=True)
    objective = space.problem.objective(pattern.hidden)
    return replace(
        pattern,
        lower_bound=min(bound, objective) if proven or improver.relaxation.bound else None,
        optimal=proven and objective <= unsummed,
        minimal=improver.best.minimal and not space.has_sums,
        time_limited=expired(space.deadline) and not proven,
    )
