"""From a pattern to the files of its release, by way of every check."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from cellsupp_dagster.errors import CellsuppError, InputError
from cellsupp_dagster.formats import write_csv
from cellsupp_dagster.outputs import checks
from cellsupp_dagster.outputs.cells import cells_file, contributions_file
from cellsupp_dagster.outputs.checks import Check
from cellsupp_dagster.outputs.file_check import public_file
from cellsupp_dagster.outputs.public import public_files, public_table
from cellsupp_dagster.outputs.record import now, run_record
from cellsupp_dagster.outputs.report import LastRelease, report, with_record
from cellsupp_dagster.pipeline.candidate import Candidate
from cellsupp_dagster.pipeline.earlier import protects_earlier, warn_of_changes, warn_of_replacing, with_earlier
from cellsupp_dagster.pipeline.fingerprints import Origin, digest
from cellsupp_dagster.pipeline.recording import Recording
from cellsupp_dagster.pipeline.results import ChosenPattern, Published, Step
from cellsupp_dagster.problem import Floats
from cellsupp_dagster.storage.location import Location
from cellsupp_dagster.storage.release_files import CELLS, CONTRIBUTIONS, RECORD, Files
from cellsupp_dagster.versions import RUN_RECORD

REPORT = "report.html"


@dataclass(frozen=True, repr=False)
class Assembled:
    """A safe release, complete but for the time of its publication."""

    files: Files
    origin: Origin
    figures: dict[str, Any]
    known: list[str]  # the other releases at its location, which it protects or has warned of
    share_hidden: Check  # the one check that may have failed: the report helps to mend that

    @property
    def record(self) -> dict[str, Any]:
        return RUN_RECORD.parse(self.files.confidential[RECORD], "The run record")

    def publish(self, location: Location, approval: dict[str, Any] | None, *, exclusive: bool) -> Published:
        """If `exclusive`, it is refused where a release that it did not know of has come out since."""
        self.share_hidden.require()
        record: dict[str, Any] = self.record | {"published_at": now(), "approval": approval}
        stamped = {RECORD: RUN_RECORD.dump(record), REPORT: with_record(self.files.confidential[REPORT], record)}
        files = replace(self.files, confidential={**self.files.confidential, **stamped})
        addresses = location.publish(record["name"], files, known=self.known if exclusive else None)
        return Published(public_frame(files.public["parquet"]), record, addresses)


def safe_public_files(candidate: Candidate) -> dict[str, bytes]:
    """The public files by suffix, once the table adds up, the witnesses hold, and the Parquet file reads back."""
    spec, table, hidden = candidate.spec, candidate.table, candidate.hidden
    checks.additivity(table).require(InputError)
    candidate.protection().require()
    files = public_files(spec, table, public_table(spec, table, hidden))
    public_file(spec, table, hidden, candidate.primaries.primary, {"parquet": files["parquet"]}).require()
    return files


def assemble(candidate: Candidate, cleaned: Step[ChosenPattern], location: Location, step: Recording) -> Assembled:
    spec, table, marks, chosen = candidate.spec, candidate.table, candidate.primaries, candidate.chosen
    public, outcome = safe_public_files(candidate), candidate.outcome()
    protecting = protects_earlier(spec, location)
    private = {CELLS: cells_file(spec, outcome)}
    if (protecting or spec.previous) and (contributions := contributions_file(spec, table)):
        private[CONTRIBUTIONS] = contributions
    if len(table.adjusted):
        private["additivity.csv"] = write_csv(table.adjusted)
    files = Files(public, private, digest(*_secrets(candidate)))

    releases = chosen.earlier if protecting else location.releases(spec.name)
    others = {release: entry for release, entry in releases.items() if not files.looks_like(release)}
    replaced = {release: entry for release, entry in others.items() if release not in chosen.earlier}
    protected = with_earlier(spec, chosen.earlier)
    warn_of_changes(protected, table, marks, candidate.hidden)
    exposure = warn_of_replacing(protected, table, marks, candidate.hidden, replaced)

    share_hidden = checks.share_hidden(spec, table, candidate.hidden)
    figures = cleaned.figures | candidate.figures() | candidate.proof_figures() | exposure
    history = {
        "warnings": list(step.warnings),
        "failed_checks": {} if share_hidden.passed else {share_hidden.name: share_hidden.message},
        "seconds": step.seconds,
        "input_hash": cleaned.origin.input,
        "earlier_releases": list(chosen.earlier),
    }
    record = run_record(candidate.spec_as_run, figures | history, public | private)
    page = report(spec, outcome, record, chosen.pattern.witnesses, _last_release(spec.name, location))
    described = private | {RECORD: RUN_RECORD.dump(record), REPORT: page}
    return Assembled(replace(files, confidential=described), cleaned.origin, figures, sorted(others), share_hidden)


def _last_release(name: str, location: Location) -> LastRelease | None:
    """What is public now, with its run record if that is at hand. Only the report reads it."""
    if not location.public.exists(f"{name}.parquet"):
        return None
    try:
        record = RUN_RECORD.parse(location.confidential.read(f"{name}.{RECORD}"), "The run record")
    except (CellsuppError, OSError):
        record = None
    return LastRelease(location.public.read(f"{name}.parquet"), record)


def _secrets(candidate: Candidate) -> Iterator[Floats]:
    for name in candidate.spec.protected_values:
        own = candidate.primaries.of(name)
        yield from (candidate.table.variables[name].value, own.lower, own.upper)


def public_frame(parquet: bytes) -> pd.DataFrame:
    return pq.ParquetFile(pa.BufferReader(parquet)).read().to_pandas()
