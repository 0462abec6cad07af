"""A release as a Dagster Component, for defs.yaml."""

from pathlib import Path
from typing import Annotated, Any, Literal

import dagster as dg
from pydantic import ConfigDict, Field

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.orchestration.factory import build_suppression_defs
from cellsupp_dagster.orchestration.scaffold import SuppressionScaffolder


def _about(description: str) -> dg.Resolver:
    """Dagster drops the description of a pydantic Field that has a default, and keeps a Resolver's."""
    return dg.Resolver.default(description=description)


class Periods(dg.Model):
    """Time-window partitions."""

    start: str = Field(description="The key of the first period.")
    end: str | None = Field(None, description="The key of the period after the last.")
    cron_schedule: str = Field("0 0 1 * *", description="When a period starts. The default is monthly.")
    fmt: str = Field("%Y-%m", description="The format of the keys.")
    timezone: str | None = Field(None, description="The default is UTC.")


class Retries(dg.Model):
    """When a step that failed is tried again."""

    max_retries: int = Field(1, description="How often.")
    delay: float | None = Field(None, description="Seconds to wait before each.")
    backoff: Literal["linear", "exponential"] | None = Field(None, description="How the delay grows.")
    jitter: Literal["full", "plus_minus"] | None = Field(None, description="How the delay is varied at random.")

    def policy(self) -> dg.RetryPolicy:
        backoff = dg.Backoff[self.backoff.upper()] if self.backoff else None
        jitter = dg.Jitter[self.jitter.upper()] if self.jitter else None
        return dg.RetryPolicy(self.max_retries, self.delay, backoff, jitter)


@dg.scaffold_with(SuppressionScaffolder)
class SuppressionComponent(dg.Component, dg.Model, dg.Resolvable):
    """Protect a statistical table by cell suppression, and publish it.

    Adds the six assets of one release, their checks and their jobs.
    """

    spec: Annotated[str, _about("The release's YAML spec, relative to this file.")]
    output_dir: Annotated[str | None, _about("A folder, relative to the project's root, or an fsspec URL.")] = None
    public_dir: Annotated[str | None, _about("A place of its own for the public part.")] = None
    confidential_dir: Annotated[str | None, _about("A place of its own for the confidential part.")] = None
    settings: Annotated[list[str], _about("Changes to the spec, such as suppression.method=h2.")] = Field([])
    upstream: Annotated[str | None, _about("The key of the asset whose table is the input.")] = None
    deps: Annotated[list[str], _about("The keys of the assets that write what the spec reads.")] = Field([])
    periods: Annotated[Periods | None, _about("Make a release of each period.")] = None
    partition_keys: Annotated[list[str] | None, _about("Make a release of each of these keys.")] = None
    partition_column: Annotated[str | None, _about("The input column that holds each row's key or date.")] = None
    cron_schedule: Annotated[str | None, _about("Add a schedule.")] = None
    sensor: Annotated[bool, _about("Add a sensor on the input, the spec and the files that it names.")] = False
    automation_condition: Annotated[
        dg.AutomationCondition | None,
        dg.Resolver.default(
            model_field_type=str | None,
            description="Holds only where the blocking checks have passed.",
            examples=["{{ automation_condition.eager() }}"],
        ),
    ] = None
    in_process: Annotated[bool, _about("False leaves the jobs' executor to the code location.")] = True
    group_name: Annotated[str | None, _about("The assets' group. The default is the release's name.")] = None
    pool: Annotated[str | None, _about("The concurrency pool of every step.")] = None
    tags: Annotated[dict[str, str] | None, _about("The tags of each asset.")] = None
    op_tags: Annotated[dict[str, Any] | None, _about("The tags of every step, the checks included.")] = None
    retry_policy: Annotated[Retries | None, _about("Try a step that failed again.")] = None

    model_config = ConfigDict(arbitrary_types_allowed=True)

    def build_defs(self, context: dg.ComponentLoadContext) -> dg.Definitions:
        def in_project(given: str | None) -> Any:
            return given if given is None or "://" in given else context.project_root / Path(given).expanduser()

        folder = context.path.parent if context.path.is_file() else context.path  # a file, for a component in Python
        return build_suppression_defs(
            folder / self.spec,
            output_dir=in_project(self.output_dir),
            public_dir=in_project(self.public_dir),
            confidential_dir=in_project(self.confidential_dir),
            settings=self.settings,
            upstream=self.upstream,
            deps=self.deps,
            partitions_def=self._partitions_def(),
            partition_column=self.partition_column,
            cron_schedule=self.cron_schedule,
            sensor=self.sensor,
            automation_condition=self.automation_condition,
            executor_def=dg.in_process_executor if self.in_process else None,
            group_name=self.group_name,
            pool=self.pool,
            tags=self.tags,
            op_tags=self.op_tags,
            retry_policy=self.retry_policy.policy() if self.retry_policy else None,
        )

    def _partitions_def(self) -> dg.PartitionsDefinition | None:
        if self.periods is None:
            return None if self.partition_keys is None else dg.StaticPartitionsDefinition(self.partition_keys)
        if self.partition_keys is not None:
            raise SpecError("Give either periods or partition_keys, not both.")
        return dg.TimeWindowPartitionsDefinition(**self.periods.model_dump())
