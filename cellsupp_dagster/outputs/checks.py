"""The checks that block a release. Their messages name cells, never values."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from cellsupp_dagster.audit import Verdict
from cellsupp_dagster.audit.naming import Namer, list_failures, listing
from cellsupp_dagster.errors import CellsuppError, ProtectionError
from cellsupp_dagster.outputs.figures import quotable, shares_hidden
from cellsupp_dagster.problem import Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    message: str
    figures: dict[str, Any] = field(default_factory=dict)

    def require(self, error: type[CellsuppError] = ProtectionError) -> None:
        if not self.passed:
            raise error(f"The {self.name} check failed, so nothing is published.\n{self.message}")


def additivity(table: Table) -> Check:
    found = table.additivity()
    figures = {"equations": int(found.equations), "mismatches": int(found.mismatches)}
    return Check("additivity", bool(found.passed), found.message, figures)


def protection(verdict: Verdict, primary: Mask, name: Namer, given_away: int = 0) -> Check:
    failing, known = verdict.failures.cells, verdict.known_hidden
    figures = {"primaries": int(primary.sum()), "unprotected": len(failing)}
    if len(failing):
        message = f"The witnesses do not rule out that:\n{list_failures(verdict, name)}"
    elif len(known):
        message = f"Zero or must-publish cells are suppressed:\n{listing(map(name, known.tolist()), len(known))}"
    else:
        message = f"The witnesses prove the protection of all {figures['primaries']:,} primaries."
        if given_away:
            message += f" For {given_away:,} of them, that is only what an earlier release has left of it."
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
