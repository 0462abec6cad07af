"""What launches a release without a person: a schedule, and a sensor on its files."""

import json
from collections.abc import Sequence
from typing import Any

import dagster as dg

from cellsupp_dagster.orchestration.boundary import failing_plainly
from cellsupp_dagster.orchestration.target import BoundRelease
from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.pipeline.guard import guard
from cellsupp_dagster.pipeline.results import digest, frame_hash

_CURSOR_VERSION = 1
_WHOLE = ""  # stands for the partition key of a release that has none


def build_schedule(target: BoundRelease, job: Any, cron_schedule: str) -> dg.ScheduleDefinition:
    partitions = target.partitions_def

    @dg.schedule(
        name=target.named("schedule"),
        job=job,
        cron_schedule=cron_schedule,
        execution_timezone=partitions.timezone if isinstance(partitions, dg.TimeWindowPartitionsDefinition) else None,
    )
    def schedule(context: dg.ScheduleEvaluationContext) -> list[dg.RunRequest] | dg.SkipReason:
        """Publishes the release: its latest complete period if it has periods, and otherwise all of it."""
        if partitions is None:
            return [dg.RunRequest()]
        keys = _keys(partitions, context, context.scheduled_execution_time)
        if isinstance(partitions, dg.TimeWindowPartitionsDefinition):
            keys = keys[-1:]
        return [dg.RunRequest(run_key=key, partition_key=key) for key in keys] or dg.SkipReason("No partitions yet.")

    return schedule


def build_sensor(target: BoundRelease, job: Any) -> dg.SensorDefinition:
    @dg.sensor(name=target.named("input_sensor"), job=job)
    def sensor(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Publishes the release, or each partition of it, whose input or spec has changed and then stayed as it is."""
        cursor = json.loads(context.cursor or "{}")
        if cursor and cursor.get("format_version") != _CURSOR_VERSION:
            raise dg.Failure("This sensor's cursor is of an unknown version. Reset it.")
        keys = _keys(target.partitions_def, context) if target.partitions_def else [_WHOLE]
        with failing_plainly(), guard():
            sources = _source_versions(target, keys)
            seen = digest(*sources, *sources.values())
            if seen != cursor.get("seen"):  # a file that is still being written must not be published
                waiting = {**cursor, "format_version": _CURSOR_VERSION, "seen": seen}
                return dg.SensorResult(skip_reason="Waiting for the input to settle.", cursor=json.dumps(waiting))
            state = digest(seen, *keys)
            if state == cursor.get("handled"):
                return dg.SensorResult(skip_reason="Nothing has changed.")
            current = _row_versions(target) if sources and target.partition_column else sources

        additions = []
        if isinstance(target.partitions_def, dg.DynamicPartitionsDefinition):
            additions = [target.partitions_def.build_add_request(sorted(set(current) - set(keys)))]
        else:
            current = {key: current[key] for key in keys if key in current}
        launched = cursor.get("launched", {})
        changed = [key for key in current if current[key] != launched.get(key)]
        return dg.SensorResult(
            run_requests=[dg.RunRequest(partition_key=key or None) for key in changed],
            skip_reason=None if changed else "No input is new or changed.",
            dynamic_partitions_requests=additions,
            cursor=json.dumps({**cursor, "handled": state, "launched": launched | current}),
        )

    return sensor


def _keys(partitions: dg.PartitionsDefinition, context: Any, now: Any = None) -> Sequence[str]:
    store = context.instance if isinstance(partitions, dg.DynamicPartitionsDefinition) else None
    return partitions.get_partition_keys(current_time=now, dynamic_partitions_store=store)


def _source_versions(target: BoundRelease, keys: Sequence[str]) -> dict[str, str]:
    """A hash of the spec and the files, for each input file that exists."""
    specs = {key: target.spec(key or None) for key in ([_WHOLE] if target.partition_column else keys)}
    return {
        key: steps.source_version(spec) for key, spec in specs.items() if spec.input.path and spec.input.path.exists()
    }


def _row_versions(target: BoundRelease) -> dict[str, str]:
    """The same for each partition of one file, which changes only with its own rows."""
    spec = target.spec()
    rows, positions = target.split(spec)
    rest = steps.source_version(spec.model_copy(update={"input": spec.input.model_copy(update={"path": None})}))
    return {key: digest(rest, frame_hash(rows.iloc[at])) for key, at in positions.items()}
