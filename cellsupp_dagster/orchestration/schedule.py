"""Launching a release at set times."""

from typing import Any

import dagster as dg

from cellsupp_dagster.orchestration.bound_release import BoundRelease
from cellsupp_dagster.orchestration.partitions import partition_keys


def build_schedule(release: BoundRelease, job: Any, cron_schedule: str) -> dg.ScheduleDefinition:
    partitions = release.partitions_def

    @dg.schedule(
        name=release.named("schedule"),
        job=job,
        cron_schedule=cron_schedule,
        execution_timezone=partitions.timezone if isinstance(partitions, dg.TimeWindowPartitionsDefinition) else None,
    )
    def schedule(context: dg.ScheduleEvaluationContext) -> list[dg.RunRequest] | dg.SkipReason:
        """Publishes the release: its latest complete period if it has periods, and otherwise all of it."""
        if partitions is None:
            return [dg.RunRequest()]
        keys = partition_keys(partitions, context, context.scheduled_execution_time)
        if isinstance(partitions, dg.TimeWindowPartitionsDefinition):
            keys = keys[-1:]
        return [dg.RunRequest(run_key=key, partition_key=key) for key in keys] or dg.SkipReason("No partitions yet.")

    return schedule
