"""A pattern that is up for publication, and the checks that decide whether it may go out."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from cellsupp_dagster.attacker import cell_namer
from cellsupp_dagster.audit import Verdict, verify
from cellsupp_dagster.outputs import checks
from cellsupp_dagster.outputs.cells import Outcome
from cellsupp_dagster.outputs.checks import Check
from cellsupp_dagster.outputs.figures import pattern_figures
from cellsupp_dagster.outputs.file_check import public_file
from cellsupp_dagster.pipeline.concessions import GIVEN_AWAY, attainable_problem
from cellsupp_dagster.pipeline.earlier import with_earlier
from cellsupp_dagster.pipeline.fingerprints import require_current
from cellsupp_dagster.pipeline.outdated import hidden_in, proven_anew, renewed, renewed_table
from cellsupp_dagster.pipeline.results import ChosenPattern, Step
from cellsupp_dagster.problem import Mask, Problem
from cellsupp_dagster.sensitivity import Primaries, find_primaries
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.storage.location import Location
from cellsupp_dagster.table import Table


@dataclass(frozen=True, repr=False)
class Candidate:
    spec: Spec
    table: Table
    primaries: Primaries
    problem: Problem
    chosen: ChosenPattern
    given_away: int  # primaries that an earlier release has left less than their protection

    @classmethod
    def of(cls, spec: Spec, table: Step[Table], primaries: Step[Primaries], pattern: Step[ChosenPattern]) -> Candidate:
        """From steps that belong together and to this spec, whichever version stored them."""
        require_current(spec, table, primaries, pattern)
        table, primaries = renewed(spec, table, primaries)
        chosen = pattern.data
        problem, given_away = chosen.problem, pattern.figures.get(GIVEN_AWAY, 0)
        if problem is None:
            problem, given_away = attainable_problem(with_earlier(spec, chosen.earlier), table.data, primaries.data)
        if pattern.outdated:
            chosen = replace(chosen, pattern=proven_anew(spec, table.data, problem, pattern))
        return cls(spec, table.data, primaries.data, problem, chosen, given_away)

    @property
    def hidden(self) -> Mask:
        return self.chosen.pattern.hidden[: self.table.size]

    @cached_property
    def verdict(self) -> Verdict:
        return verify(self.problem, self.chosen.pattern.hidden, self.chosen.pattern.witnesses)

    @property
    def spec_as_run(self) -> Spec:
        """With the search's settings that chose the pattern, which Dagster can change for one run."""
        return self.spec.model_copy(update={"suppression": self.chosen.settings})

    def figures(self) -> dict[str, Any]:
        return pattern_figures(self.spec_as_run, self.table, self.primaries.primary, self.problem, self.chosen.pattern)

    def protection(self) -> Check:
        name = cell_namer(self.table, with_earlier(self.spec, self.chosen.earlier))
        return checks.protection(self.verdict, self.primaries.primary, name, self.given_away)

    def outcome(self) -> Outcome:
        forced, pattern = self.problem.forced[: self.table.size], self.chosen.pattern
        kept = pattern.witnesses if pattern.dense or self.problem.hints is not None else None
        return Outcome(self.table, self.primaries, self.hidden, forced, self.problem, self.verdict, kept)

    def proof_figures(self) -> dict[str, int]:
        """A printed primary is proven in whole numbers if each of its counts is."""
        figures = {GIVEN_AWAY: self.given_away} if self.given_away else {}
        shape = len(self.spec.protected_values), self.table.size
        counts, whole = (
            mask[: math.prod(shape)].reshape(shape) for mask in (self.problem.units > 0, self.verdict.whole)
        )
        if counts.any():
            proven = self.primaries.primary & self.table.printed & (whole | ~counts).all(axis=0)
            figures["proven_in_whole_numbers"] = int(proven.sum())
        return figures


def check_additivity(table: Step[Table]) -> Check:
    return checks.additivity(table.data)


def check_protection(spec: Spec, table: Step[Table], primaries: Step[Primaries], pattern: Step[ChosenPattern]) -> Check:
    return Candidate.of(spec, table, primaries, pattern).protection()


def check_share_hidden(
    spec: Spec, table: Step[Table], primaries: Step[Primaries], pattern: Step[ChosenPattern]
) -> Check:
    require_current(spec, table, primaries, pattern)
    cells = renewed_table(spec, table).data
    return checks.share_hidden(spec, cells, hidden_in(spec, cells, pattern))


def check_public_file(spec: Spec, table: Step[Table], pattern: Step[ChosenPattern], location: Location) -> Check:
    """Read the release back from `location`."""
    require_current(spec, table, pattern)
    cells = renewed_table(spec, table).data
    hidden, primary = hidden_in(spec, cells, pattern), find_primaries(cells, spec).primary
    return public_file(spec, cells, hidden, primary, location.public_files(spec.name))
