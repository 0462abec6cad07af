"""The checks that block a release. Their messages name cells, never values."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from cellsupp_dagster.audit import Verdict
from cellsupp_dagster.errors import CellsuppError, ProtectionError
from cellsupp_dagster.outputs.figures import quotable, shares_hidden
from cellsupp_dagster.problem import Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table

Namer = Callable[[int], str]

LISTED = 10  # cells that a message names


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    message: str
    figures: dict[str, Any] = field(default_factory=dict)

    def require(self, error: type[CellsuppError] = ProtectionError) -> None:
        if not self.passed:
            raise error(f"The {self.name} check failed, so nothing is published.\n{self.message}")


def listing(lines: Iterable[str], count: int, shown: int = LISTED) -> str:
    """The first few of `count` lines, indented."""
    rest = [f"and {count - shown:,} more"] if count > shown else []
    return "\n".join(f"  {line}" for line in [*islice(lines, shown), *rest])


def name_with_sums(verdict: Verdict, name: Namer) -> Namer:
    """Name the revealed sums that a verdict numbers after the cells, too."""

    def named(cell: int) -> str:
        if verdict.sums is None or cell < len(verdict.reach_below):
            return name(cell)
        parts = verdict.sums.parts[cell - len(verdict.reach_below)].indices
        rest = [f"{len(parts) - 3} more"] if len(parts) > 3 else []
        return f"the sum {' + '.join([*map(name, parts[:3].tolist()), *rest])}"

    return named


def list_failures(verdict: Verdict, name: Namer) -> str:
    cells, first = np.unique(verdict.failures.cell, return_index=True)
    name = name_with_sums(verdict, name)
    lines = (f"{name(int(cell))} {verdict.failures.describe(at)}" for cell, at in zip(cells, first, strict=True))
    return listing(lines, len(cells))


def additivity(table: Table) -> Check:
    found = table.additivity()
    figures = {"equations": int(found.equations), "mismatches": int(found.mismatches)}
    return Check("additivity", bool(found.passed), found.message, figures)


def protection(verdict: Verdict, primary: Mask, name: Namer) -> Check:
    failing, known = verdict.failures.cells, verdict.known_hidden
    figures = {"primaries": int(primary.sum()), "unprotected": len(failing)}
    if len(failing):
        message = f"The witnesses do not rule out that:\n{list_failures(verdict, name)}"
    elif len(known):
        message = f"Zero or must-publish cells are suppressed:\n{listing(map(name, known.tolist()), len(known))}"
    else:
        message = f"The witnesses prove the protection of all {figures['primaries']:,} primaries."
    return Check("protection", not len(failing) and not len(known), message, figures)


def share_hidden(spec: Spec, table: Table, hidden: Mask) -> Check:
    shares = shares_hidden(spec, table, hidden)
    shown = quotable(shares | {"primaries": int(hidden[table.printed].sum())})
    lines, passed = [], True
    for what in ("cells", "value"):
        key = f"share_{what}_hidden"
        limit = getattr(spec.checks, f"max_{key}")
        over = limit is not None and shares[key] > limit
        passed &= not over
        lines.append(f"{shares[key]:.1%} of the {what} hidden" if key in shown else f"the share of the {what} withheld")
        if limit is not None:
            lines[-1] += f", {'over' if over else 'within'} checks.max_{key}: {limit:g}"
    return Check("share_hidden", passed, "; ".join(lines) + ".", {key: shown[key] for key in shares if key in shown})
