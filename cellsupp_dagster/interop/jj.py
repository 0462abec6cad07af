"""`cellsupp jj`: export, solve and audit the bare problem. A JJ file holds every value, so it is confidential."""

from __future__ import annotations

import logging
import os
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cellsupp_dagster.audit import Verdict, attack, verify
from cellsupp_dagster.errors import ProtectionError, SpecError
from cellsupp_dagster.formats.argus.jj import JJ, read_jj, write_jj
from cellsupp_dagster.inputs.reading import read_input
from cellsupp_dagster.problem import Problem, Unprotectable
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.load import load_suppression

_log = logging.getLogger(__name__)
_SHOWN = 10
_DECIDED_BY_THE_FILE = ("cost", "insiders", "zeros", "zero_margin")


def export_jj(spec: Spec, out: Path) -> str:
    """Cell i is row i of the published table. Unknowns from earlier releases follow."""
    from cellsupp_dagster.attacker import build_problem
    from cellsupp_dagster.sensitivity import find_primaries
    from cellsupp_dagster.table import validate_table

    table = validate_table(read_input(spec), spec)
    problem = build_problem(table, find_primaries(table, spec), spec)
    if problem.insiders is not None:
        _log.warning("JJ cannot express insiders: a pattern for this file is safe against outsiders only.")
    content = JJ.of(problem)
    _write(out, content)
    return f"{out}: {problem.size:,} cells, {int((content.status == 'u').sum()):,} primaries."


def solve_jj(source: Path, out: Path, settings: Sequence[str] = ()) -> str:
    """Write the file again with its secondaries marked m, once their witnesses are verified."""
    from cellsupp_dagster.suppression import clean, suppress

    suppression = load_suppression(settings)
    if fixed := [key for key in _DECIDED_BY_THE_FILE if key in suppression.model_fields_set]:
        raise SpecError(f"suppression.{fixed[0]} does not apply to a JJ file, which has its own costs and statuses.")
    content = read_jj(source)
    problem = _with_sliding_levels(content)
    try:
        pattern = clean(problem, suppress(problem, suppression), suppression)
    except Unprotectable as failure:
        blockers = ", ".join(map(str, failure.blockers[:_SHOWN]))
        cause = f"The cells in its way must be published or are zero: {blockers}." if blockers else "Bounds prevent it."
        raise ProtectionError(f"{source.name}: cell {failure.cell} cannot be protected. {cause}") from None
    _raise_if_unsafe(source, _faults(verify(problem, pattern.hidden, pattern.witnesses)))
    solved = content.with_pattern(pattern.hidden)
    _write(out, solved)
    counts = f"{int((solved.status == 'u').sum()):,} primaries, {int((solved.status == 'm').sum()):,} secondaries"
    return f"{out}: {counts}{', proven optimal' if pattern.optimal and not content.sliding.any() else ''}."


def audit_jj(source: Path) -> str:
    """Attack the file's pattern, which is its u and m cells."""
    content = read_jj(source)
    sliding = content.sliding * (content.status == "u")
    verdict = attack(content.problem(), content.hidden, intervals=bool(sliding.any()))
    narrow = np.flatnonzero(verdict.reach_below + verdict.reach_above < sliding * (1 - 1e-7))
    _raise_if_unsafe(source, _faults(verdict) + [f"cell {cell} misses its sliding protection level" for cell in narrow])
    return f"{source.name} is safe: all {int((content.status == 'u').sum()):,} primaries hold."


def _with_sliding_levels(content: JJ) -> Problem:
    """Make up each sliding level from the two others, in proportion to the room that each has left."""
    problem = content.problem()
    short = np.maximum(content.sliding * problem.sensitive - problem.lower - problem.upper, 0.0)
    below, above = np.maximum(problem.room_below - problem.lower, 0), np.maximum(problem.room_above - problem.upper, 0)
    share = np.divide(below, below + above, out=np.zeros_like(below), where=below + above > 0)
    return replace(problem, lower=problem.lower + short * share, upper=problem.upper + short * (1 - share))


def _faults(verdict: Verdict) -> list[str]:
    return [f"cell {cell} {verdict.failures.describe(at)}" for at, cell in enumerate(verdict.failures.cell)]


def _raise_if_unsafe(source: Path, faults: list[str]) -> None:
    if faults:
        more = [f"and {len(faults) - _SHOWN:,} more"] if len(faults) > _SHOWN else []
        raise ProtectionError("\n  ".join([f"{source.name} is not safe:", *faults[:_SHOWN], *more]))


def _write(out: Path, content: JJ) -> None:
    """Whole or not at all, and for its owner alone."""
    data = write_jj(content)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=out.parent) as scratch:
            staged = Path(scratch, out.name or "out")
            staged.touch(0o600)
            staged.write_bytes(data)
            os.replace(staged, out)
    except OSError as error:
        raise SpecError(f"Cannot write {out}: {error.strerror}.") from None
