"""Launching a release when its input or its spec changes."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import dagster as dg

from cellsupp_dagster.inputs.sources import UNREADABLE, source_hash, source_stamp
from cellsupp_dagster.orchestration.bound_release import BoundRelease
from cellsupp_dagster.orchestration.boundary import failing_plainly
from cellsupp_dagster.orchestration.cursor import Cursor, SourceState
from cellsupp_dagster.orchestration.partitions import for_partition, partition_keys, with_input
from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.pipeline.fingerprints import digest, frame_hash
from cellsupp_dagster.pipeline.guard import guard
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.input import Input

_WHOLE = ""  # stands for the partition key of a release that has none
HASHING_SECONDS = 30.0  # Dagster ends a tick after 60, so the files that are left wait for the next


def build_sensor(release: BoundRelease, job: Any) -> dg.SensorDefinition:
    @dg.sensor(name=release.named("input_sensor"), job=job)
    def sensor(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Launches the release, or each partition of it, whose input or spec has changed and then stayed as it is."""
        keys = partition_keys(release.partitions_def, context) if release.partitions_def else [_WHOLE]
        with failing_plainly(), guard():
            return _tick(release, keys, Cursor.parse(context.cursor))

    return sensor


def _tick(release: BoundRelease, keys: Sequence[str], cursor: Cursor) -> dg.SensorResult:
    spec = release.spec()
    specs = {_WHOLE: spec} if release.partition_column else {key: for_partition(spec, key) for key in keys}
    stamps = _stamps(spec, specs)
    seen = digest(*stamps, *stamps.values())
    if seen != cursor.seen:  # a file that is still being written must not be published
        cursor.seen = seen
        return dg.SensorResult(skip_reason="Waiting for the input to settle.", cursor=cursor.dump())
    state = digest(seen, *keys)
    if state == cursor.handled:
        return dg.SensorResult(skip_reason="Nothing has changed.")

    if stamps and release.partition_column:
        sources, complete = _sources_in_one_file(release, spec, stamps[_WHOLE]), True
    else:
        touched = cursor.touched(stamps)
        sources = _sources_in_time({key: specs[key] for key in touched}, stamps)
        complete = len(sources) == len(touched)
    additions = []
    if isinstance(release.partitions_def, dg.DynamicPartitionsDefinition):
        additions = [release.partitions_def.build_add_request(sorted(set(sources) - set(keys)))]
    else:
        sources = {key: sources[key] for key in keys if key in sources}
    changed = cursor.record(sources)
    cursor.handled = state if complete else ""
    return dg.SensorResult(
        run_requests=[dg.RunRequest(partition_key=key or None) for key in changed],
        skip_reason=None if changed else "No input that can be read is new or changed.",
        dynamic_partitions_requests=additions,
        cursor=cursor.dump(),
    )


def _stamps(spec: Spec, partitions: Mapping[str, Spec]) -> dict[str, str]:
    """For each partition whose input exists, a text that changes with the spec and whenever a file is written."""
    shared = digest(spec.model_dump_json(), *(_stamp(Input(path=file)) for file in with_input(spec, None).files))
    return {
        key: digest(shared, str(own.input.path), stamp)
        for key, own in partitions.items()
        if (stamp := _stamp(own.input)) != UNREADABLE
    }


def _stamp(source: Input) -> str:
    """From sizes and times, unless the server states none."""
    return source_stamp(source) or source_hash(source)


def _sources_in_time(specs: Mapping[str, Spec], stamps: Mapping[str, str]) -> dict[str, SourceState]:
    """Hash the files of as many partitions as a tick has time for."""
    deadline, sources = time.monotonic() + HASHING_SECONDS, {}
    for key, spec in specs.items():
        if spec.input.query is not None and source_hash(spec.input) == UNREADABLE:
            continue  # a writer holds the database, or the table is not there yet
        sources[key] = SourceState(stamps[key], steps.source_version(spec))
        if time.monotonic() >= deadline:
            break
    return sources


def _sources_in_one_file(release: BoundRelease, spec: Spec, stamp: str) -> dict[str, SourceState]:
    """A partition of one file changes only with its own rows."""
    rows, positions = release.split(spec)
    rest = steps.source_version(with_input(spec, None))
    return {key: SourceState(stamp, digest(rest, frame_hash(rows.iloc[at]))) for key, at in positions.items()}
