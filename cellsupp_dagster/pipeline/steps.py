"""The six steps from input to release, as plain functions. `draft` takes the place of the last."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import pandas as pd

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.inputs.reading import conform_input, read_input
from cellsupp_dagster.inputs.schemas import RECORDS
from cellsupp_dagster.inputs.sources import source_hash, source_stamp
from cellsupp_dagster.outputs import checks
from cellsupp_dagster.outputs.figures import pattern_figures
from cellsupp_dagster.outputs.public import public_table
from cellsupp_dagster.pipeline import drafts
from cellsupp_dagster.pipeline.assembly import REPORT, assemble, public_frame, safe_public_files
from cellsupp_dagster.pipeline.candidate import (
    Candidate,
    check_additivity,
    check_protection,
    check_public_file,
    check_share_hidden,
)
from cellsupp_dagster.pipeline.concessions import GIVEN_AWAY, attainable_problem
from cellsupp_dagster.pipeline.drafts import REDRAFT, Draft, NotApproved
from cellsupp_dagster.pipeline.earlier import protects_earlier, warn_of_changes, with_earlier
from cellsupp_dagster.pipeline.fingerprints import (
    MACHINE_SETTINGS,
    SEARCH_SETTINGS,
    Origin,
    digest,
    frame_hash,
    require_current,
    source_version,
    spec_hash,
)
from cellsupp_dagster.pipeline.guard import guard
from cellsupp_dagster.pipeline.outdated import hidden_in, renewed, renewed_table
from cellsupp_dagster.pipeline.progress import signs_of_life
from cellsupp_dagster.pipeline.recording import recording
from cellsupp_dagster.pipeline.results import ChosenPattern, Published, Step
from cellsupp_dagster.pipeline.unprotectable import explaining_failure
from cellsupp_dagster.sensitivity import Primaries, find_primaries
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.storage.location import Location
from cellsupp_dagster.suppression import clean, suppress
from cellsupp_dagster.table import Table, validate_table

# What the command, the Python function and the Dagster assets call.
__all__ = [
    "check_additivity",
    "check_protection",
    "check_public_file",
    "check_share_hidden",
    "cleaned_pattern",
    "draft",
    "guarded",
    "is_approved",
    "primary_cells",
    "publish_approved",
    "published_table",
    "raw_table",
    "run",
    "run_draft",
    "source_version",
    "suppression_pattern",
    "validated_table",
    "with_earlier",
]

_CLEANUP_SETTINGS = {"cleanup", *MACHINE_SETTINGS}  # what the cleanup takes from the spec as it stands now


def raw_table(spec: Spec, frame: pd.DataFrame | None = None) -> Step[pd.DataFrame]:
    """Read the spec's input, or take `frame` in its place."""
    with recording("raw_table") as step:
        if frame is None:
            before = source_stamp(spec.input)
            rows = read_input(spec)
            content = source_hash(spec.input)
            if source_stamp(spec.input) != before:
                raise InputError(f"{spec.input.name} changed while it was being read. Run again.")
        else:
            rows = conform_input(frame, spec)
            content = frame_hash(rows)
        origin = Origin(content, spec_hash(spec), from_file=frame is None)
        source = Step(None, origin, digest(origin.input, origin.spec), {}, {})
        count = int(rows[RECORDS].sum()) if RECORDS in rows else len(rows)  # a large input comes condensed
        return step.result(source, rows, {"rows": count, "input_hash": content}, "rows")


def validated_table(spec: Spec, raw: Step[pd.DataFrame]) -> Step[Table]:
    with recording("validated_table", raw) as step:
        require_current(spec, raw)
        table = validate_table(raw.data, spec)
        figures = {"cells": table.size, "equations": table.equations.shape[0], "adjusted_totals": len(table.adjusted)}
        return step.result(raw, table, figures, "cells")


def primary_cells(spec: Spec, table: Step[Table]) -> Step[Primaries]:
    with recording("primary_cells", table) as step:
        require_current(spec, table)
        table = renewed_table(spec, table)
        primaries = find_primaries(table.data, spec)
        figures = {"cells": table.data.size, "primaries": int(primaries.primary.sum())}
        return step.result(table, primaries, figures, "primaries")


def suppression_pattern(
    spec: Spec, table: Step[Table], primaries: Step[Primaries], location: Location | None = None
) -> Step[ChosenPattern]:
    """Choose the secondaries. Where the spec asks for it, the releases already made at `location` stay protected."""
    with recording("suppression_pattern", table, primaries) as step:
        require_current(spec, table, primaries)
        if location:
            location.check_usable()
        table, primaries = renewed(spec, table, primaries)
        earlier = location.releases(spec.name) if location and protects_earlier(spec, location) else {}
        problem, given_away = attainable_problem(with_earlier(spec, earlier), table.data, primaries.data)
        with explaining_failure(with_earlier(spec, earlier), table.data, primaries.data):
            pattern = suppress(problem, spec.suppression)
        figures = pattern_figures(spec, table.data, primaries.data.primary, problem, pattern)
        figures |= {f"{key}_before_cleanup": figures[key] for key in ("objective", "secondaries")}
        figures |= {GIVEN_AWAY: given_away} if given_away else {}
        chosen = ChosenPattern(pattern, spec.suppression, earlier, problem)
        content = (pattern.hidden, spec.suppression.model_dump_json(include=SEARCH_SETTINGS), *earlier)
        return step.result(primaries, chosen, figures, "secondaries", content)


def cleaned_pattern(
    spec: Spec, table: Step[Table], primaries: Step[Primaries], chosen: Step[ChosenPattern]
) -> Step[ChosenPattern]:
    """Improve the pattern, and publish again each secondary that no primary needs, by the method that chose it."""
    with recording("cleaned_pattern", table, primaries, chosen) as step:
        first = Candidate.of(spec, table, primaries, chosen)
        changes = {key: setting for key, setting in spec.suppression if key in _CLEANUP_SETTINGS}
        settings = first.chosen.settings.model_copy(update=changes)
        with explaining_failure(with_earlier(spec, first.chosen.earlier), first.table, first.primaries):
            pattern = clean(first.problem, first.chosen.pattern, settings)
        cleaned = ChosenPattern(pattern, settings, first.chosen.earlier, first.problem)
        figures = chosen.figures | replace(first, chosen=cleaned).figures()
        return step.result(chosen, cleaned, figures, "secondaries", (pattern.hidden,))


def published_table(
    spec: Spec, table: Step[Table], primaries: Step[Primaries], cleaned: Step[ChosenPattern], location: Location | None
) -> Step[Published]:
    """Verify the witnesses and run every check, whatever ran before, and only then write the release to `location`.

    Where the spec requires approval, what is written is the approved draft, which must be of this pattern.
    """
    with recording("published_table", table, primaries, cleaned) as step:
        require_current(spec, table, primaries, cleaned, input_too=True)
        candidate = Candidate.of(spec, table, primaries, cleaned)
        if location is None:
            public = public_frame(safe_public_files(candidate)["parquet"])
            checks.share_hidden(spec, candidate.table, candidate.hidden).require()
            warn_of_changes(spec, candidate.table, candidate.primaries, candidate.hidden)
            figures = cleaned.figures | candidate.figures() | candidate.proof_figures()
            published = Published(public, {}, {})
        elif spec.outputs.approval == "required":
            candidate.protection().require()
            approved = _approved_draft_of(spec, table, cleaned, location)
            figures = approved.release.figures
            published = approved.release.publish(location, approved.approval, exclusive=True)
        else:
            release = assemble(candidate, cleaned, location, step)
            if not release.share_hidden.passed:
                _require_share_hidden(spec, drafts.save(spec, release, location))
            figures, approval = release.figures, drafts.approval_of(spec, release, location)
            published = release.publish(location, approval, exclusive=protects_earlier(spec, location))
        return step.result(cleaned, published, figures, "cells", (spec.outputs.model_dump_json(),))


def draft(
    spec: Spec, table: Step[Table], primaries: Step[Primaries], cleaned: Step[ChosenPattern], location: Location
) -> Step[Draft]:
    """Everything but publication. A draft that hides too much is written too: see its `release.share_hidden`."""
    with recording("draft", table, primaries, cleaned) as step:
        require_current(spec, table, primaries, cleaned, input_too=True)
        release = assemble(Candidate.of(spec, table, primaries, cleaned), cleaned, location, step)
        saved = drafts.save(spec, release, location)
        return step.result(cleaned, saved, release.figures, "cells", (saved.id,))


def is_approved(spec: Spec, table: Step[Table], cleaned: Step[ChosenPattern], location: Location) -> bool:
    """Whether an approved draft of this pattern waits at `location`."""
    try:
        _approved_draft_of(spec, table, cleaned, location)
    except NotApproved:
        return False
    return True


def publish_approved(spec: Spec, location: Location, raw: Step[pd.DataFrame] | None = None) -> Step[Published]:
    """Publish the approved draft as it is, with no search. It must be of the rows of `raw`, if that is given."""
    with recording("published_table") as step:
        approved = drafts.approved(spec, location)
        release = approved.release
        if raw is not None and not _same_rows(spec, raw, release.origin):
            raise NotApproved(f"The draft of {spec.name} is out of date: the input has changed. {REDRAFT}")
        published = release.publish(location, approved.approval, exclusive=True)
        drafted = Step(None, release.origin, approved.id, {}, {})
        result = step.result(drafted, published, release.figures, "cells")
    seconds, warnings = published.record["seconds"] | result.seconds, (*published.record["warnings"], *result.warnings)
    return replace(result, seconds=seconds, warnings=warnings)


def run(spec: Spec, location: Location | None, frame: pd.DataFrame | None = None) -> Step[Published]:
    """All six steps, or the publication of the approved draft. Without a location nothing is written."""
    with guarded(spec, location):
        if location and spec.outputs.approval == "required":
            drafts.approved(spec, location)  # its refusal says more than one about the input could
            return publish_approved(spec, location, raw_table(spec, frame))
        return published_table(spec, *_first_steps(spec, location, frame), location)


def run_draft(spec: Spec, location: Location, frame: pd.DataFrame | None = None) -> Step[Draft]:
    """The first five steps and `draft`. If too much is hidden, that is raised once the draft is written."""
    with guarded(spec, location):
        drafted = draft(spec, *_first_steps(spec, location, frame), location)
        _require_share_hidden(spec, drafted.data)
        return drafted


@contextmanager
def guarded(spec: Spec, location: Location | None) -> Iterator[None]:
    """Log signs of life, and keep values out of whatever is raised. Details go to the confidential folder."""
    with signs_of_life(), guard(location.confidential if location else None, spec.name):
        yield


def _first_steps(
    spec: Spec, location: Location | None, frame: pd.DataFrame | None
) -> tuple[Step[Table], Step[Primaries], Step[ChosenPattern]]:
    table = validated_table(spec, raw_table(spec, frame))
    primaries = primary_cells(spec, table)
    chosen = suppression_pattern(spec, table, primaries, location)
    return table, primaries, cleaned_pattern(spec, table, primaries, chosen)


def _approved_draft_of(spec: Spec, table: Step[Table], cleaned: Step[ChosenPattern], location: Location) -> Draft:
    approved = drafts.approved(spec, location)
    cells = renewed_table(spec, table).data
    public = public_table(spec, cells, hidden_in(spec, cells, cleaned))
    if approved.release.origin != cleaned.origin or not approved.public.equals(public.to_pandas()):
        raise NotApproved(f"The approved draft of {spec.name} is of another input or pattern. {REDRAFT}")
    return approved


def _require_share_hidden(spec: Spec, drafted: Draft) -> None:
    check, report = drafted.release.share_hidden, drafted.addresses[f"{spec.name}.{REPORT}"]
    replace(check, message=f"{check.message}\nThe draft's report shows where the loss lies: {report}").require()


def _same_rows(spec: Spec, raw: Step[pd.DataFrame], drafted: Origin) -> bool:
    """A file is known by its bytes and a frame by its rows, so a frame and a file are compared as rows."""
    if raw.origin.from_file == drafted.from_file:
        return raw.origin.input == drafted.input
    return frame_hash(raw.data) == (frame_hash(read_input(spec)) if drafted.from_file else drafted.input)
