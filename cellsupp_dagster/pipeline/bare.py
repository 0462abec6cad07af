"""The steps for a problem that has no table: cells go by their numbers, and nothing is stored or published.

`width` is each cell's sliding protection level: the least width of the attacker's interval.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cellsupp_dagster.attacker import build_problem
from cellsupp_dagster.audit import Verdict, attack, verify
from cellsupp_dagster.errors import ProtectionError
from cellsupp_dagster.inputs.reading import read_input
from cellsupp_dagster.problem import Floats, Mask, Pattern, Problem, Unprotectable
from cellsupp_dagster.sensitivity import find_primaries
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.suppression import Suppression
from cellsupp_dagster.table import validate_table

_SHOWN = 10  # cells that an error names
_WIDTH_NOISE = 1e-7  # of a width: the solver's error in the two ends of an interval


def problem_of(spec: Spec) -> Problem:
    table = validate_table(read_input(spec), spec)
    return build_problem(table, find_primaries(table, spec), spec)


def solve(problem: Problem, width: Floats, suppression: Suppression, name: str) -> Pattern:
    """A pattern whose witnesses are verified. `name` is what errors call the problem."""
    from cellsupp_dagster.suppression import clean, suppress  # the kernels are slow to load

    widened = _with_width(problem, width)
    try:
        pattern = clean(widened, suppress(widened, suppression), suppression)
    except Unprotectable as failure:
        blockers = ", ".join(map(str, failure.blockers[:_SHOWN]))
        cause = f"The cells in its way must be published or are zero: {blockers}." if blockers else "Bounds prevent it."
        raise ProtectionError(f"{name}: cell {failure.cell} cannot be protected. {cause}") from None
    _raise_if_unsafe(name, _faults(verify(widened, pattern.hidden, pattern.witnesses)))
    return replace(pattern, optimal=pattern.optimal and not width.any())


def require_safe(problem: Problem, hidden: Mask, width: Floats, name: str) -> None:
    verdict = attack(problem, hidden, intervals=bool(width.any()))
    narrow = np.flatnonzero(verdict.reach_below + verdict.reach_above < width * (1 - _WIDTH_NOISE))
    _raise_if_unsafe(name, _faults(verdict) + [f"cell {cell} misses its sliding protection level" for cell in narrow])


def _with_width(problem: Problem, width: Floats) -> Problem:
    """Make up each width from the two levels, in proportion to the room that each has left."""
    short = np.maximum(width - problem.lower - problem.upper, 0.0)
    below, above = np.maximum(problem.room_below - problem.lower, 0), np.maximum(problem.room_above - problem.upper, 0)
    share = np.divide(below, below + above, out=np.zeros_like(below), where=below + above > 0)
    return replace(problem, lower=problem.lower + short * share, upper=problem.upper + short * (1 - share))


def _faults(verdict: Verdict) -> list[str]:
    return [f"cell {cell} {verdict.failures.describe(at)}" for at, cell in enumerate(verdict.failures.cell)]


def _raise_if_unsafe(name: str, faults: list[str]) -> None:
    if faults:
        more = [f"and {len(faults) - _SHOWN:,} more"] if len(faults) > _SHOWN else []
        raise ProtectionError("\n  ".join([f"{name} is not safe:", *faults[:_SHOWN], *more]))
