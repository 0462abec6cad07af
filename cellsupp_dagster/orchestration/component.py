"""A release as a Dagster Component, for defs.yaml."""

from pathlib import Path
from typing import Annotated, Any

import dagster as dg
from pydantic import ConfigDict, Field

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.orchestration.factory import build_suppression_defs


class Periods(dg.Model):
    """Time-window partitions."""

    start: str = Field(description="The key of the first period.")
    end: str | None = Field(None, description="The key of the period after the last.")
    cron_schedule: str = Field("0 0 1 * *", description="When a period starts. The default is monthly.")
    fmt: str = Field("%Y-%m", description="The format of the keys.")
    timezone: str | None = Field(None, description="The default is UTC.")


class SuppressionComponent(dg.Component, dg.Model, dg.Resolvable):
    """Protect a statistical table by cell suppression, and publish it.

    Adds the six assets of one release, their blocking checks and their jobs.
    """

    spec: str = Field(description="The release's YAML spec, relative to this file.")
    output_dir: str | None = Field(None, description="A folder, relative to the project's root, or an fsspec URL.")
    public_dir: str | None = Field(None, description="A place of its own for the public part.")
    confidential_dir: str | None = Field(None, description="A place of its own for the confidential part.")
    settings: list[str] = Field([], description="Changes to the spec, such as suppression.method=h2.")
    upstream: str | None = Field(None, description="The key of the asset whose DataFrame is the input.")
    periods: Periods | None = Field(None, description="Make a release of each period.")
    partition_keys: list[str] | None = Field(None, description="Make a release of each of these keys.")
    partition_column: str | None = Field(None, description="The input column that holds each row's key or date.")
    cron_schedule: str | None = Field(None, description="Add a schedule.")
    sensor: bool = Field(False, description="Add a sensor on the input, the spec and the files that it names.")
    automation_condition: Annotated[
        dg.AutomationCondition | None,
        dg.Resolver.default(
            model_field_type=str | None,
            description="Holds only where the blocking checks have passed.",
            examples=["{{ automation_condition.eager() }}"],
        ),
    ] = None
    in_process: bool = Field(True, description="False leaves the jobs' executor to the code location.")
    group_name: str | None = Field(None, description="The assets' group. The default is the release's name.")
    pool: str | None = Field(None, description="The concurrency pool of every step.")

    model_config = ConfigDict(arbitrary_types_allowed=True)

    def build_defs(self, context: dg.ComponentLoadContext) -> dg.Definitions:
        def place(given: str | None) -> Any:
            return given if given is None or "://" in given else context.project_root / Path(given).expanduser()

        return build_suppression_defs(
            context.path / self.spec,
            output_dir=place(self.output_dir),
            public_dir=place(self.public_dir),
            confidential_dir=place(self.confidential_dir),
            settings=self.settings,
            upstream=self.upstream,
            partitions_def=self._partitions_def(),
            partition_column=self.partition_column,
            cron_schedule=self.cron_schedule,
            sensor=self.sensor,
            automation_condition=self.automation_condition,
            executor_def=dg.in_process_executor if self.in_process else None,
            group_name=self.group_name,
            pool=self.pool,
        )

    def _partitions_def(self) -> dg.PartitionsDefinition | None:
        if self.periods is None:
            return None if self.partition_keys is None else dg.StaticPartitionsDefinition(self.partition_keys)
        if self.partition_keys is not None:
            raise SpecError("Give either periods or partition_keys, not both.")
        return dg.TimeWindowPartitionsDefinition(**self.periods.model_dump())
