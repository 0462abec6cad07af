"""`cellsupp jj`: JJ files to bare problems and back. A JJ file holds every value, so it is confidential."""

from __future__ import annotations

import logging
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.formats.argus.jj import JJ, read_jj, write_jj
from cellsupp_dagster.pipeline import bare
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.load import load_suppression

_log = logging.getLogger(__name__)
_DECIDED_BY_THE_FILE = ("cost", "insiders", "zeros", "zero_margin")


def export_jj(spec: Spec, out: Path) -> str:
    """Cell i is row i of the confidential cells file. Other unknowns, such as those of earlier releases, follow."""
    if len(spec.protected_values) > 1:
        raise SpecError("JJ cannot say that several figures share one pattern. Use `cellsupp run`, which can.")
    problem = bare.problem_of(spec)
    if problem.insiders is not None:
        _log.warning("JJ cannot express insiders: a pattern for this file is safe against outsiders only.")
    content = JJ.of(problem)
    _write(out, content)
    return f"{out}: {problem.size:,} cells, {content.count('u'):,} primaries."


def solve_jj(source: Path, out: Path, settings: Sequence[str] = ()) -> str:
    """Write the file again with its secondaries marked m."""
    suppression = load_suppression(settings)
    if fixed := [key for key in _DECIDED_BY_THE_FILE if key in suppression.model_fields_set]:
        raise SpecError(f"suppression.{fixed[0]} does not apply to a JJ file, which has its own costs and statuses.")
    content = read_jj(source)
    pattern = bare.solve(content.problem(), content.width, suppression, source.name)
    solved = content.with_pattern(pattern.hidden)
    _write(out, solved)
    counts = f"{solved.count('u'):,} primaries, {solved.count('m'):,} secondaries"
    return f"{out}: {counts}{', proven optimal' if pattern.optimal else ''}."


def audit_jj(source: Path) -> str:
    content = read_jj(source)
    bare.require_safe(content.problem(), content.hidden, content.width, source.name)
    return f"{source.name} is safe: all {content.count('u'):,} primaries hold."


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
