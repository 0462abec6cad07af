"""The six steps from input to release, and their checks, as plain functions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from cellsupp_dagster.attacker import build_problem, cell_namer
from cellsupp_dagster.audit import Verdict, verify
from cellsupp_dagster.errors import InputError, ProtectionError
from cellsupp_dagster.formats import write_csv
from cellsupp_dagster.inputs.reading import conform_input, read_input
from cellsupp_dagster.outputs import checks
from cellsupp_dagster.outputs.checks import Check
from cellsupp_dagster.outputs.files import Outcome, Published, cells_file, public_files, public_table
from cellsupp_dagster.outputs.record import pattern_figures, run_record
from cellsupp_dagster.outputs.report import report
from cellsupp_dagster.pipeline.guard import guard
from cellsupp_dagster.pipeline.outdated import proven_anew, renewed, renewed_table
from cellsupp_dagster.pipeline.progress import signs_of_life
from cellsupp_dagster.pipeline.recording import recording
from cellsupp_dagster.pipeline.results import (
    MACHINE_SETTINGS,
    SEARCH_SETTINGS,
    ChosenPattern,
    Origin,
    Step,
    digest,
    file_hash,
    frame_hash,
    require_current,
    spec_hash,
)
from cellsupp_dagster.problem import Unprotectable
from cellsupp_dagster.sensitivity import Primaries, find_primaries
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.knowledge import Previous
from cellsupp_dagster.storage.location import EXTRAS, Files, Location
from cellsupp_dagster.suppression import clean, suppress
from cellsupp_dagster.table import Table, validate_table
from cellsupp_dagster.versions import RUN_RECORD

_CLEANUP_SETTINGS = {"cleanup", *MACHINE_SETTINGS}  # what the cleanup takes from the spec as it stands now


def raw_table(spec: Spec, frame: pd.DataFrame | None = None) -> Step[pd.DataFrame]:
    """Read the spec's input, or take `frame` in its place."""
    with recording("raw_table") as step:
        if frame is None:
            before = _last_change(spec.input.path)
            rows = read_input(spec)
            content = file_hash(spec.input.path or "")
            if _last_change(spec.input.path) != before:
                raise InputError(f"{spec.input.path} changed while it was being read. Run again.")
        else:
            rows = conform_input(frame, spec)
            content = frame_hash(rows)
        origin = Origin(content, spec_hash(spec), from_file=frame is None)
        source = Step(None, origin, digest(origin.input, origin.spec), {}, {})
        return step.result(source, rows, {"rows": len(rows), "input_hash": content}, "rows")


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
        table, primaries = renewed(spec, table, primaries)
        earlier = location.releases(spec.name) if location and _protects_earlier(spec, location) else {}
        problem = build_problem(table.data, primaries.data, with_earlier(spec, earlier))
        with _explaining_failure(with_earlier(spec, earlier), table, primaries):
            pattern = suppress(problem, spec.suppression)
        figures = pattern_figures(problem, primaries.data.primary, pattern, spec.suppression)
        figures["objective_before_cleanup"] = figures["objective"]
        chosen = ChosenPattern(pattern, spec.suppression, earlier, problem)
        content = (pattern.hidden, spec.suppression.model_dump_json(include=SEARCH_SETTINGS), *earlier)
        return step.result(primaries, chosen, figures, "secondaries", content)


def cleaned_pattern(
    spec: Spec, table: Step[Table], primaries: Step[Primaries], chosen: Step[ChosenPattern]
) -> Step[ChosenPattern]:
    """Publish again each secondary that no primary needs. The method and solver are those that chose the pattern."""
    with recording("cleaned_pattern", table, primaries, chosen) as step:
        table, primaries, first = _with_problem(spec, table, primaries, chosen)
        assert first.problem is not None
        now = spec.suppression
        settings = first.settings.model_copy(update={key: value for key, value in now if key in _CLEANUP_SETTINGS})
        with _explaining_failure(with_earlier(spec, first.earlier), table, primaries):
            pattern = clean(first.problem, first.pattern, settings)
        figures = chosen.figures | pattern_figures(first.problem, primaries.data.primary, pattern, settings)
        cleaned = replace(first, pattern=pattern, settings=settings)
        return step.result(chosen, cleaned, figures, "secondaries", (pattern.hidden,))


def published_table(
    spec: Spec, table: Step[Table], primaries: Step[Primaries], cleaned: Step[ChosenPattern], location: Location | None
) -> Step[Published]:
    """Verify the witnesses and run every check, whatever ran before, and only then write the release to `location`."""
    with recording("published_table", table, primaries, cleaned) as step:
        require_current(spec, table, primaries, cleaned, input_too=True)
        table, primaries, solution = _with_problem(spec, table, primaries, cleaned)
        problem, marks, cells = solution.problem, primaries.data, table.data.size
        assert problem is not None
        hidden = solution.pattern.hidden[:cells]

        check_additivity(table).require(InputError)
        verdict, protection = _verify(spec, table, primaries, solution)
        protection.require()
        check_share_hidden(spec, table, primaries, cleaned).require()
        public = public_table(spec, table.data, hidden)
        files = public_files(spec, table.data, public)
        checks.public_file(spec, table.data, hidden, marks.primary, {"parquet": files["parquet"]}).require()

        figures = cleaned.figures | pattern_figures(problem, marks.primary, solution.pattern, solution.settings)
        record: dict[str, Any] = {}
        places: dict[str, str] = {}
        if location:
            reach = verdict.reach_below[:cells], verdict.reach_above[:cells]
            outcome = Outcome(table.data, marks, hidden, problem.forced[:cells], *reach)
            private = {"cells.parquet": cells_file(spec, outcome)}
            if len(table.data.adjusted):
                private["additivity.csv"] = write_csv(table.data.adjusted)
            history = {
                "warnings": list(step.warnings),
                "seconds": step.seconds,
                "input_hash": cleaned.origin.input,
                "earlier_releases": list(solution.earlier),
            }
            as_run = spec.model_copy(update={"suppression": solution.settings})
            record = run_record(as_run, figures | history, files | private)
            private |= {"run.json": RUN_RECORD.dump(record), "report.html": report(spec, outcome, record)}
            location.publish(
                spec.name,
                Files(files, private, digest(table.data.value, marks.lower, marks.upper)),
                protected=solution.earlier if _protects_earlier(spec, location) else None,
            )
            for folder, suffixes in ((location.public, files), (location.confidential, private)):
                places |= {f"{spec.name}.{suffix}": folder.label(f"{spec.name}.{suffix}") for suffix in suffixes}
        release = Published(public.to_pandas(), record, places)
        return step.result(cleaned, release, figures, "cells", (spec.outputs.model_dump_json(),))


def run(spec: Spec, location: Location | None, frame: pd.DataFrame | None = None) -> Step[Published]:
    """All six steps. Without a location nothing is written."""
    with guarded(spec, location):
        table = validated_table(spec, raw_table(spec, frame))
        primaries = primary_cells(spec, table)
        cleaned = cleaned_pattern(spec, table, primaries, suppression_pattern(spec, table, primaries, location))
        return published_table(spec, table, primaries, cleaned, location)


def check_additivity(table: Step[Table]) -> Check:
    return checks.additivity(table.data)


def check_protection(spec: Spec, table: Step[Table], primaries: Step[Primaries], pattern: Step[ChosenPattern]) -> Check:
    return _verify(spec, *_with_problem(spec, table, primaries, pattern))[1]


def check_share_hidden(
    spec: Spec, table: Step[Table], primaries: Step[Primaries], pattern: Step[ChosenPattern]
) -> Check:
    require_current(spec, table, primaries, pattern)
    return checks.share_hidden(spec, table.data, pattern.data.pattern.hidden[: table.data.size])


def check_public_file(spec: Spec, table: Step[Table], pattern: Step[ChosenPattern], location: Location) -> Check:
    """Read the release back from `location`."""
    require_current(spec, table, pattern)
    table = renewed_table(spec, table)
    names = {suffix: f"{spec.name}.{suffix}" for suffix in ("parquet", *EXTRAS)}
    with location.confidential.lock():
        files = {suffix: location.public.read(name) for suffix, name in names.items() if location.public.exists(name)}
    hidden = pattern.data.pattern.hidden[: table.data.size]
    return checks.public_file(spec, table.data, hidden, find_primaries(table.data, spec).primary, files)


def source_version(spec: Spec) -> str:
    """A hash of the whole spec and of the content of every file that it names."""
    rest = spec.model_dump_json(include={"suppression", "outputs", "checks"}, exclude={"suppression": MACHINE_SETTINGS})
    return digest(spec_hash(spec), rest, file_hash(spec.input.path or ""))


@contextmanager
def guarded(spec: Spec, location: Location | None) -> Iterator[None]:
    """Log signs of life, and keep values out of whatever is raised. Details go to the confidential folder."""
    with signs_of_life(), guard(location.confidential if location else None, spec.name):
        yield


def with_earlier(spec: Spec, earlier: Mapping[str, Mapping[str, str]]) -> Spec:
    """The spec, with a location's releases among its `previous` ones."""
    return spec.model_copy(
        update={"previous": [*spec.previous, *(Previous.model_validate(files) for files in earlier.values())]}
    )


@contextmanager
def _explaining_failure(spec: Spec, table: Step[Table], primaries: Step[Primaries]) -> Iterator[None]:
    """Turn the search's `Unprotectable` into an error that names the primary and the cells in its way."""
    try:
        yield
    except Unprotectable as failure:
        name, marks = cell_namer(table.data, spec), primaries.data
        blockers = [name(cell) for cell in failure.blockers.tolist()]
        subject = name(failure.cell)
        if failure.cell < table.data.size and not marks.primary[failure.cell]:
            subject += ", which an earlier release hid,"
        lines = [f"{subject} cannot be protected{' against a sole contributor' * failure.against_insider}."]
        if blockers:
            lines[0] += " These cells are in the way, since they must be published or are public already:"
            lines.append(checks.listing(blockers, len(blockers)))
        else:
            lines[0] += " Even with every cell suppressed, the attacker knows enough."
        if spec.previous:
            lines.append(
                "What the earlier releases showed cannot be taken back. Give `cells` for each, if you have not."
            )
        if marks.must_publish.any():
            lines.append("Allow a must-publish cell to be suppressed, or lower the protection levels.")
        elif not spec.previous:
            lines.append("Lower the protection levels, widen any bounds, or merge the cell with another.")
        details = {"blockers.csv": pd.DataFrame({"cell": blockers})} if len(blockers) > checks.LISTED else None
        raise ProtectionError("\n".join(lines), details=details) from None


def _protects_earlier(spec: Spec, location: Location) -> bool:
    return spec.outputs.republish == "protect" or (spec.outputs.republish == "auto" and location.partition)


def _with_problem(
    spec: Spec, table: Step[Table], primaries: Step[Primaries], chosen: Step[ChosenPattern]
) -> tuple[Step[Table], Step[Primaries], ChosenPattern]:
    require_current(spec, table, primaries, chosen)
    table, primaries = renewed(spec, table, primaries)
    problem = chosen.data.problem or build_problem(table.data, primaries.data, with_earlier(spec, chosen.data.earlier))
    pattern = chosen.data.pattern
    if chosen.outdated:
        pattern = proven_anew(spec, problem, pattern, table.data.size)
    return table, primaries, replace(chosen.data, pattern=pattern, problem=problem)


def _verify(
    spec: Spec, table: Step[Table], primaries: Step[Primaries], solution: ChosenPattern
) -> tuple[Verdict, Check]:
    assert solution.problem is not None
    verdict = verify(solution.problem, solution.pattern.hidden, solution.pattern.witnesses)
    name = cell_namer(table.data, with_earlier(spec, solution.earlier))
    return verdict, checks.protection(verdict, primaries.data.primary, name)


def _last_change(path: Path | None) -> tuple[int, ...] | None:
    if path is None or not path.is_file():
        return None
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns
