"""Where the assets rest between steps."""

from typing import Any

import dagster as dg

from cellsupp_dagster.orchestration.bound_release import BoundRelease
from cellsupp_dagster.orchestration.boundary import failing_plainly, partition_of
from cellsupp_dagster.orchestration.dry_run import StoredSteps
from cellsupp_dagster.pipeline.guard import guard
from cellsupp_dagster.pipeline.results import Step


class StepIOManager(dg.IOManager):
    """Stores a release's assets as owner-only Parquet, in its confidential folder.

    Anyone else's asset may take `published_table` as an input. It gets the public table as a DataFrame, or one
    for each key where it depends on several partitions.
    """

    def __init__(self, release: BoundRelease) -> None:
        self._release = release

    def handle_output(self, context: dg.OutputContext, obj: Step[Any]) -> None:
        with failing_plainly(), guard():
            self._steps(context, partition_of(context)).save(context.asset_key.path[-1], obj)

    def load_input(self, context: dg.InputContext) -> Any:
        step = context.asset_key.path[-1]
        if context.dagster_type.typing_type is Step:
            return self._load(context, partition_of(context))
        if step != "published_table":
            raise dg.Failure(
                f"{context.asset_key.to_user_string()} is confidential and internal. "
                f"Take {self._release.key('published_table').to_user_string()} as the input."
            )
        if context.has_asset_partitions and len(context.asset_partition_keys) != 1:
            return {key: self._load(context, key).data.public for key in context.asset_partition_keys}
        return self._load(context, partition_of(context)).data.public

    def _load(self, context: dg.InputContext, partition: str | None) -> Step[Any]:
        with failing_plainly(), guard():
            return self._steps(context, partition).load(context.asset_key.path[-1])

    def _steps(self, context: dg.InputContext | dg.OutputContext, partition: str | None) -> StoredSteps:
        return StoredSteps(self._release, partition, context.step_context.job_def, context.step_context.run_tags)
