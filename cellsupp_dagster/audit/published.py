"""The audit of a published table, which has only that file and the spec to go by."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cellsupp_dagster.audit.attacks import Attack, attack
from cellsupp_dagster.audit.naming import Namer, beside, list_failures, name_with_sums
from cellsupp_dagster.audit.reading import Reading
from cellsupp_dagster.problem import NOBODY, Mask, Problem
from cellsupp_dagster.sensitivity import Primaries
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PublishedTable:
    """A published table beside the truth."""

    spec: Spec
    table: Table
    primaries: Primaries
    reading: Reading
    name: Namer
    find_hints: Callable[[Problem, Mask], sp.csr_matrix]  # witnesses spare the attack most LPs, and it trusts none

    @property
    def own_cells(self) -> int:
        """How many of the problem's cells are a figure of one of the table's."""
        return len(self.spec.protected_values) * self.table.size

    @cached_property
    def hints(self) -> sp.csr_matrix:
        log.info("audit: looking for witnesses among %s suppressed cells", f"{self.reading.hidden.sum():,}")
        return self.find_hints(self.reading.problem, self.reading.hidden)

    def attack(self, *, intervals: bool = False) -> Attack:
        return attack(self.reading.problem, self.reading.hidden, self.hints, intervals=intervals)

    def is_safe(self, result: Attack) -> bool:
        return result.safe and not self.reading.added.suspect

    def verdict(self, result: Attack) -> str:
        """In words, after the notes."""
        primary, added = self.primaries.primary, self.reading.added
        lines = [f"Note: {note}" for note in self.reading.notes]
        if added.unread:
            lines.append(f"Note: the audit cannot vouch for what these columns tell: {', '.join(added.unread)}.")
        holding = f"all {primary.sum():,} primaries hold, with insiders: {self.spec.suppression.insiders}"
        if not result.safe:
            failing = result.failures.cells
            own = np.unique(failing[failing < self.own_cells] % self.table.size)
            broken = primary[own].sum()
            rest = len(own) - broken + (failing >= self.own_cells).sum()
            others = f", and {rest:,} other cells or sums" if rest else ""
            lines += [
                f"Unsafe: {broken:,} of {primary.sum():,} primaries fail{others}.",
                list_failures(result, self.name),
            ]
        elif added.suspect:
            lines.append(
                f"No verdict: {', '.join(added.suspect)} may give suppressed cells away. Blank each number that is "
                "made of one, or have cellsupp write the column, with `derived`."
            )
        else:
            lines.append(f"Safe{' without those columns' if added.unread else ''}: {holding}.")
        return "\n".join(lines)

    def intervals(self, result: Attack, *, every: bool) -> pd.DataFrame:
        """A row for each failure, as its attacker sees the cell, and on request for each primary that holds."""
        table, failures, figures = self.table, result.failures, self.spec.protected_values
        problem = self.reading.problem if result.sums is None else self.reading.problem.with_sums(result.sums)
        primary = np.concatenate([self.primaries.of(name).primary for name in figures])
        safe = np.setdiff1d(np.flatnonzero(primary & every), failures.cell)
        cell = np.r_[failures.cell, safe]
        own, value, name = cell < self.own_cells, problem.value[cell], name_with_sums(result, self.name)
        codes = table.labels(cell % table.size).reset_index(drop=True)
        facts = {
            "value": value,
            "required_min": value - problem.lower[cell],
            "required_max": value + problem.upper[cell],
            "attacker_min": value - np.r_[result.failure_below, result.reach_below[safe]],
            "attacker_max": value + np.r_[result.failure_above, result.reach_above[safe]],
            "attacker": np.where(np.r_[failures.insider, np.full(len(safe), NOBODY)] == NOBODY, "outsider", "insider"),
            "safe": np.arange(len(cell)) >= len(failures),
            "fault": [*map(failures.describe, range(len(failures))), *[""] * len(safe)],
        }
        if len(figures) > 1:
            facts = {"figure": np.array([*figures, ""])[np.minimum(cell // table.size, len(figures))], **facts}
        if not own.all():
            facts["what"] = ["" if mine else name(at) for at, mine in zip(cell.tolist(), own, strict=True)]
        frame = pd.DataFrame(beside({column: codes[column].where(own) for column in codes}, facts))
        return frame.iloc[np.argsort(cell, kind="stable")]
