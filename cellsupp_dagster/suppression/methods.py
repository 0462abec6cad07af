"""The suppression and cleanup steps, for each method of the spec."""

from __future__ import annotations

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import scipy.sparse as sp

from cellsupp_dagster.problem import Mask, Pattern, Problem
from cellsupp_dagster.spec.suppression import Suppression
from cellsupp_dagster.suppression import paper
from cellsupp_dagster.suppression.search.decomposition import decompose
from cellsupp_dagster.suppression.search.local_search import Improver
from cellsupp_dagster.suppression.search.model_search import load_kernels
from cellsupp_dagster.suppression.search.problem_search import ProblemSearch
from cellsupp_dagster.suppression.solver import check_solver, expired


def suppress(problem: Problem, settings: Suppression) -> Pattern:
    """A safe pattern, even where the time limit cuts the search short. Raises Unprotectable where there is none."""
    job = _workspace(problem, settings)
    if settings.method == "auto":
        return _best(job) if settings.effort == "best" else _standard(job, settings.cleanup)
    if settings.method == "exact" and not paper.exact_fits(problem):
        return _exact(job)
    return _by_the_paper(job, settings)


def clean(problem: Problem, pattern: Pattern, settings: Suppression) -> Pattern:
    """Publish again each secondary that no primary needs (Fagan, section 7)."""
    spent_its_budget = settings.method == "auto" and settings.effort == "standard"
    if not settings.cleanup or pattern.minimal or spent_its_budget:
        return pattern
    job = _workspace(problem, settings)
    job.resume(pattern.hidden, pattern.witnesses)
    job.add_sums(pattern.hidden)
    job.protect()
    minimal = job.search.clean()
    job.protect_sums()
    if problem.objective(job.hidden) > problem.objective(pattern.hidden):
        return pattern  # the sums that the cleanup revealed cost more than it saved
    return replace(
        pattern,
        hidden=job.hidden,
        witnesses=job.witnesses(),
        minimal=minimal and not job.has_sums,
        time_limited=pattern.time_limited or (expired(job.deadline) and not minimal),
    )


def find_witnesses(problem: Problem, hidden: Mask) -> sp.csr_matrix:
    """Witnesses for as much as is quickly proven of a fixed pattern. They are hints, for the audit to check."""
    job = ProblemSearch(problem)
    if not job.add_sums(hidden):
        job.resume(hidden)
    job.search.check()
    return job.witnesses()


def _workspace(problem: Problem, settings: Suppression) -> ProblemSearch:
    load_kernels()  # their first use compiles them, which is no part of the time limit
    deadline = None if settings.seconds is None else time.monotonic() + settings.seconds
    return ProblemSearch(problem, check_solver(settings.solver), deadline)


def _by_the_paper(job: ProblemSearch, settings: Suppression) -> Pattern:
    """The paper's choice, with its witnesses, and with what insiders or a time limit leave to be added."""
    choice = paper.METHODS[settings.method](job.problem, settings.solver, job.deadline)
    job.resume(choice.hidden | job.problem.forced)
    job.search.check()
    job.protect()
    hidden = job.hidden | choice.hidden
    while job.add_sums(hidden):
        job.protect()
        hidden |= job.hidden
    return Pattern(
        hidden,
        job.witnesses(),
        lower_bound=choice.lower_bound,
        optimal=choice.optimal and job.problem.tied_to is None and bool((hidden == choice.hidden).all()),
        time_limited=choice.time_limited,
    )


def _standard(job: ProblemSearch, cleanup: bool) -> Pattern:
    job.protect()
    if not cleanup:
        return replace(_with_sums(job, improve=False), time_limited=expired(job.deadline))
    improver = Improver(job.search)
    improver.standard()
    return _finish(job, improver)


def _with_sums(job: ProblemSearch, improve: bool) -> Pattern:
    """Protect the revealed sums. Once they are known, a second search often finds a cheaper way."""
    job.protect_sums()
    patterns = [job.pattern()]
    if improve and job.has_sums:
        Improver(job.search).standard()
        job.protect_sums()
        patterns.append(job.pattern())
    return min(patterns, key=lambda pattern: job.problem.objective(pattern.hidden))


def _exact(job: ProblemSearch) -> Pattern:
    job.protect()
    improver = Improver(job.search)
    improver.standard()
    decompose(improver)
    return _finish(job, improver)


def _best(job: ProblemSearch) -> Pattern:
    """The decomposition on one thread, and more of the standard search on another.

    The first never hears from the second, so a pattern that it proves optimal is the same in every run.
    """
    job.protect()
    proving = Improver(job.search)
    proving.standard()
    other = Improver(job.search.fork())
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
    return _finish(job, proving)


def _finish(job: ProblemSearch, improver: Improver) -> Pattern:
    """The best pattern found, with a bound that leaves out the revealed sums, and so holds with them too."""
    improver.return_to_best()
    unsummed, proven = job.problem.objective(job.hidden), improver.optimal
    bound = unsummed if proven else job.reduction.objective_at_least(improver.relaxation.bound)
    pattern = _with_sums(job, improve=True)
    objective = job.problem.objective(pattern.hidden)
    return replace(
        pattern,
        lower_bound=min(bound, objective) if proven or improver.relaxation.bound else None,
        optimal=proven and objective <= unsummed,
        minimal=improver.best.minimal and not job.has_sums,
        time_limited=expired(job.deadline) and not proven,
    )
