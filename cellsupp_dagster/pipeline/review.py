"""From a spec and a published file to what `audit` and `explain` work on."""

from __future__ import annotations

from functools import partial

from cellsupp_dagster.attacker import build_problem, cell_namer
from cellsupp_dagster.audit.published import PublishedTable
from cellsupp_dagster.audit.reading import read_pattern
from cellsupp_dagster.inputs.published import read_published
from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.pipeline.concessions import without_exposed_changes
from cellsupp_dagster.pipeline.earlier import with_earlier
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.storage.location import Location
from cellsupp_dagster.storage.release_files import RECORD
from cellsupp_dagster.suppression import find_witnesses
from cellsupp_dagster.versions import RUN_RECORD


def beside_the_truth(spec: Spec, file: str) -> PublishedTable:
    """A primary that an earlier release gave away fails here, though a run only warns of it."""
    validated = steps.validated_table(spec, steps.raw_table(spec))
    table, primaries = validated.data, steps.primary_cells(spec, validated).data
    problem = build_problem(table, primaries, spec, concede=without_exposed_changes)
    figures = list(dict.fromkeys([*spec.protected_values, *spec.published_values]))
    published = read_published(file, spec, figures)
    if not set(spec.protected_values) & set(published.figures):
        published = read_published(file, spec, spec.protected_values)  # which says what is missing
    reading = read_pattern(published, spec, table, problem)
    hints = partial(find_witnesses, settings=spec.suppression, rerun=True)
    return PublishedTable(spec, table, primaries, reading, cell_namer(table, spec), hints)


def release_at(spec: Spec, address: str) -> tuple[Spec, str]:
    """The published file. For the folder of a run, the spec gains the earlier releases that the run protected."""
    location, file, record = Location.of(address), f"{spec.name}.parquet", f"{spec.name}.{RECORD}"
    if not location.public.exists(file):
        return spec, address
    if location.confidential.exists(record):
        releases = location.releases(spec.name)
        protected = RUN_RECORD.parse(location.confidential.read(record), record)["earlier_releases"]
        spec = with_earlier(spec, {key: files for key, files in releases.items() if key in protected})
    return spec, location.public.url_of(file)
