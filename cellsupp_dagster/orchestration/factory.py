"""From a spec to Dagster definitions."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import dagster as dg

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.orchestration import approval
from cellsupp_dagster.orchestration.assets import build_assets
from cellsupp_dagster.orchestration.bound_release import BoundRelease, identifier
from cellsupp_dagster.orchestration.checks import build_checks
from cellsupp_dagster.orchestration.dry_run import DRY_RUN_TAGS, no_dep_is_a_trial
from cellsupp_dagster.orchestration.io_manager import StepIOManager
from cellsupp_dagster.orchestration.schedule import build_schedule
from cellsupp_dagster.orchestration.sensor import build_sensor
from cellsupp_dagster.orchestration.sources import AssetLike, as_input, dep_keys
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.storage.location import Location


def build_suppression_defs(
    spec: str | PathLike[str],
    *,
    output_dir: str | Path | None = None,
    public_dir: str | Path | None = None,
    confidential_dir: str | Path | None = None,
    settings: Sequence[str] = (),
    upstream: AssetLike | dg.AssetIn | None = None,
    deps: Sequence[AssetLike] = (),
    partitions_def: dg.PartitionsDefinition | None = None,
    partition_column: str | None = None,
    cron_schedule: str | None = None,
    sensor: bool = False,
    automation_condition: dg.AutomationCondition | None = None,
    executor_def: dg.ExecutorDefinition | None = dg.in_process_executor,
    group_name: str | None = None,
    pool: str | None = None,
    tags: Mapping[str, str] | None = None,
    op_tags: Mapping[str, Any] | None = None,
    retry_policy: dg.RetryPolicy | None = None,
) -> dg.Definitions:
    """The six assets of one release, with their checks and jobs. Join several with `Definitions.merge`.

    Args:
        spec: The release's YAML file.
        output_dir: A folder or an fsspec URL, which gets public/ and confidential/.
        public_dir: A place of its own for the public part.
        confidential_dir: A place of its own for the confidential part, which holds the intermediate assets too.
        settings: Changes to the spec, such as "suppression.method=h2".
        upstream: The asset whose pandas, polars or Arrow table is the input, in place of the spec's `input.path`.
        deps: The assets that write what the spec reads: a file, a URL or a DuckDB database.
        partitions_def: Makes a release of each partition. Its rows are chosen by `partition_column`, by
            "{partition}" in `input.path`, or by the upstream asset's own partitions.
        partition_column: The input column that holds each row's partition key or date. Without `partitions_def`
            the partitions are dynamic, and the sensor adds one for each code.
        cron_schedule: Adds a schedule.
        sensor: Adds a sensor on the input, the spec and the files that it names.
        automation_condition: For each asset. It holds only where the blocking checks before that asset have passed,
            and never for what a dry run made.
        executor_def: For the jobs. None leaves the choice to the code location.
        group_name: The assets' group. The default is the release's name.
        pool: The concurrency pool of every step.
        tags: For each asset.
        op_tags: For every step, the checks included.
        retry_policy: Likewise.
    """
    path = Path(spec).absolute()
    loaded = load_spec(path, settings)
    if sensor and upstream is not None:
        raise SpecError("The sensor watches files. To follow an upstream asset, give automation_condition.")
    if partition_column is not None and partitions_def is None:
        partitions_def = dg.DynamicPartitionsDefinition(name=f"{identifier(loaded.name)}_partitions")
    rows = None if upstream is None else as_input(upstream)
    release = BoundRelease(
        name=loaded.name,
        spec_path=path,
        settings=tuple(settings),
        root=Location.of(output_dir, public=public_dir, confidential=confidential_dir),
        upstream=None if rows is None else rows.key,
        deps=dep_keys(deps),
        partitions_def=partitions_def,
        partition_column=partition_column,
    )
    release.validate(loaded)

    if automation_condition is not None:
        automation_condition &= dg.AutomationCondition.all_deps_blocking_checks_passed() & no_dep_is_a_trial()
    step_options = {"pool": pool, "op_tags": op_tags, "retry_policy": retry_policy}
    assets = build_assets(
        release,
        loaded,
        rows,
        group_name=group_name or identifier(loaded.name),
        automation_condition=automation_condition,
        tags=tags,
        **step_options,
    )
    job = dg.define_asset_job(
        release.named("release"),
        assets,
        description=f"Protect {loaded.name}, run every check, and publish it.",
        executor_def=executor_def,
    )
    dry_run = dg.define_asset_job(
        release.named("dry_run"),
        assets[:-1],
        description=f"Protect {loaded.name}, check the pattern and write a draft, but publish nothing.",
        tags=DRY_RUN_TAGS,
        executor_def=executor_def,
    )
    approve = dg.define_asset_job(
        release.named("approve"),
        assets[-1:],
        description=f"Approve the draft of {loaded.name}, and publish it. Shift-click Materialize to sign.",
        config=approval.run_config(release),
        executor_def=executor_def,
    )
    return dg.Definitions(
        assets=assets,
        asset_checks=build_checks(release, **step_options),
        jobs=[job, dry_run, approve] if loaded.outputs.approval == "required" else [job, dry_run],
        schedules=[] if cron_schedule is None else [build_schedule(release, job, cron_schedule)],
        sensors=[build_sensor(release, job)] if sensor else [],
        resources={release.named("io_manager"): StepIOManager(release)},
    )
