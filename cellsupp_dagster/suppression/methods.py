"""The suppression and cleanup steps, for each method of the spec."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextlib import suppress as suppress_errors
from dataclasses import replace

import scipy.sparse as sp

from cellsupp_dagster.problem import Mask, Pattern, Problem, Unprotectable
from cellsupp_dagster.spec.suppression import Suppression
from cellsupp_dagster.suppression import paper, tuning
from cellsupp_dagster.suppression.search import dense_search, whole_numbers
from cellsupp_dagster.suppression.search.boxes import fits_one_box
from cellsupp_dagster.suppression.search.clock import Clock
from cellsupp_dagster.suppression.search.decomposition import decompose
from cellsupp_dagster.suppression.search.first_pattern import first_pattern
from cellsupp_dagster.suppression.search.hints import prove_the_easy, prove_the_hard
from cellsupp_dagster.suppression.search.local_search import Improver
from cellsupp_dagster.suppression.search.model_search import Resources, load_kernels
from cellsupp_dagster.suppression.search.problem_search import ProblemSearch
from cellsupp_dagster.suppression.search.progress import Progress
from cellsupp_dagster.suppression.solver import check_solver, expired

_GRACE, _GRACE_SHARE = 1.2, 0.06  # seconds, or the share of the time limit if that is more


def suppress(problem: Problem, settings: Suppression) -> Pattern:
    """A safe pattern, even where the time limit cuts the search short. Raises Unprotectable where there is none."""
    with _searching(problem, settings) as job:
        if settings.method != "auto" and (settings.method != "exact" or paper.exact_fits(problem)):
            return _by_the_paper(job, settings)
        job.protect(first_pattern)
        if settings.method == "exact":
            return _exact(job)
        if settings.effort == "best" and not settings.cleanup:  # no later step would make the effort
            return _improved(job, settings)
        return replace(_with_sums(job, improve=False), time_limited=_out_of_time(job))


def clean(problem: Problem, pattern: Pattern, settings: Suppression) -> Pattern:
    """Improve the pattern if the spec asks for a cleanup, and in any case prove its counts in whole numbers."""
    improving = settings.cleanup and not pattern.minimal
    if not improving and not problem.units.any():
        return pattern
    with _searching(problem, settings, pattern.dense) as job:
        best = pattern
        if improving:
            job.resume(pattern.hidden, pattern.witnesses)
            better = _improved(job, settings) if settings.method == "auto" else _cleaned(job, pattern)
            if problem.objective(better.hidden) <= problem.objective(pattern.hidden):  # revealed sums may cost more
                best = better
            best = replace(best, time_limited=pattern.time_limited or better.time_limited)
        return _in_whole_numbers(job, best, settings) if problem.units.any() else best


def find_witnesses(
    problem: Problem, hidden: Mask, settings: Suppression | None = None, rerun: bool = False
) -> sp.csr_matrix:
    """Witnesses for as much as is quickly proven of a fixed pattern. They are hints, for the audit to check.

    In a dense table the last few are harder to find again than they were to buy. The search is deterministic, so
    with `rerun`, for a pattern that `settings` may have made, it is run once more for them.
    """
    job = ProblemSearch(problem, Resources(threads=_cores(settings.threads if settings else None)))
    if not job.add_sums(hidden):
        job.resume(hidden)
    if not prove_the_easy(job.search):
        repeatable = settings is not None and (settings.method, settings.effort) == ("auto", "standard")
        if rerun and settings and repeatable and not fits_one_box(job.search):
            with suppress_errors(Unprotectable):
                job.resume(hidden, clean(problem, suppress(problem, settings), settings).witnesses)
        prove_the_hard(job.search)
    return job.witnesses()


def _cores(most: int | None) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, most or cores)


@contextmanager
def _searching(problem: Problem, settings: Suppression, dense: bool = False) -> Iterator[ProblemSearch]:
    load_kernels()  # their first use compiles them, which is no part of the time limit
    with Clock(None if settings.seconds is None else time.monotonic() + settings.seconds) as clock:
        yield ProblemSearch(problem, Resources(check_solver(settings.solver), _cores(settings.threads), clock), dense)


def _out_of_time(job: ProblemSearch) -> bool:
    return expired(job.resources.clock.deadline)


def _by_the_paper(job: ProblemSearch, settings: Suppression) -> Pattern:
    """The paper's choice, with its witnesses, and with what insiders or a time limit leave to be added."""
    choice = paper.METHODS[settings.method](job.problem, settings.solver, job.resources.clock.deadline)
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


def _cleaned(job: ProblemSearch, pattern: Pattern) -> Pattern:
    """The paper's cleanup: publish again each secondary that no primary needs (Fagan, section 7)."""
    job.add_sums(pattern.hidden)
    job.protect()
    minimal = job.search.clean()
    job.protect_sums()
    return replace(
        pattern,
        hidden=job.hidden,
        witnesses=job.witnesses(),
        minimal=minimal and not job.has_sums,
        time_limited=_out_of_time(job) and not minimal,
    )


def _improved(job: ProblemSearch, settings: Suppression) -> Pattern:
    job.protect()
    if job.search.is_dense:
        dense_search.standard(job.search)
        if settings.effort == "best":
            dense_search.until_stopped(job.search)
        return replace(_with_sums(job, improve=False), time_limited=_out_of_time(job))
    improver = Improver(job.search)
    improver.standard()
    if settings.effort == "best":
        _prove_and_improve(improver)
    return _finish(job, improver)


def _in_whole_numbers(job: ProblemSearch, pattern: Pattern, settings: Suppression) -> Pattern:
    """The search may have used all its time, so this has a little more."""
    deadline, everything = job.resources.clock.deadline, job.table_size <= tuning.ALL_IN_WHOLE_NUMBERS
    if deadline is not None and settings.seconds is not None:
        deadline = max(deadline, time.monotonic()) + max(_GRACE, _GRACE_SHARE * settings.seconds)
    with Clock(deadline) as clock:
        job.resources = job.search.resources = replace(job.resources, clock=clock)
        job.resume(pattern.hidden, pattern.witnesses)
        job.add_sums(hidden := pattern.hidden)
        while True:
            job.protect()
            whole_numbers.mend(job.search, everything)
            if not job.add_sums(hidden := hidden | job.hidden):
                break
    if (hidden != pattern.hidden).any():
        pattern = replace(pattern, hidden=hidden, optimal=False, minimal=False)
    return replace(pattern, witnesses=job.witnesses(), time_limited=pattern.time_limited or _out_of_time(job))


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
    improver = Improver(job.search)
    improver.standard()
    decompose(improver)
    return _finish(job, improver)


def _prove_and_improve(proving: Improver) -> None:
    """The decomposition on one thread, and more of the standard search on another.

    The first never hears from the second, so a pattern that it proves optimal is the same in every run.
    """
    resources = proving.search.resources
    if resources.threads == 1:
        decompose(proving)
        return
    with Clock(resources.clock.deadline) as clock, ThreadPoolExecutor(1) as pool:
        other = Improver(proving.search.fork(replace(resources, clock=clock, progress=Progress())))
        improving = pool.submit(other.until_stopped, proving)
        try:
            decompose(proving)
            if not proving.optimal:
                improving.result()
        finally:
            clock.stop()
    improving.result()
    if not proving.optimal:
        proving.relaxation.bound = max(proving.relaxation.bound, other.relaxation.bound)
        proving.best = min(other.best, proving.best, key=lambda best: (best.objective, not best.minimal))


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
        time_limited=_out_of_time(job) and not proven,
    )
