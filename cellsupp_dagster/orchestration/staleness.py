"""Refusing to publish a pattern that an earlier asset has since overtaken.

The pipeline compares the table, the primaries and the pattern with each other and with the files. What is left for
this module is what only Dagster does: a run of some of the steps, partitions of one file, and upstream assets.
"""

import dagster as dg

from cellsupp_dagster.errors import ProtectionError
from cellsupp_dagster.orchestration.bound_release import BoundRelease
from cellsupp_dagster.orchestration.boundary import partition_of
from cellsupp_dagster.orchestration.dry_run import StoredSteps
from cellsupp_dagster.pipeline.results import ChosenPattern, Step
from cellsupp_dagster.spec import Spec


def require_latest(
    release: BoundRelease, context: dg.AssetExecutionContext, spec: Spec, cleaned: Step[ChosenPattern]
) -> None:
    partition = partition_of(context) if release.partitions_def else None
    stored = StoredSteps(release, partition, context.job_def, context.run.tags)
    chosen: ChosenPattern = stored.load("suppression_pattern").data
    if stored.load("raw_table").origin != cleaned.origin:
        change = "raw_table has changed"
    elif _choice(chosen) != _choice(cleaned.data):
        change = "suppression_pattern has changed"
    elif release.upstream and _upstream_is_newer(release, context, partition):
        change = f"{release.upstream.to_user_string()} has been materialized again"
    elif release.partition_column and not release.upstream and release.read(spec, partition).origin != cleaned.origin:
        change = "the partition's rows or the spec have changed"
    else:
        return
    raise ProtectionError(f"The pattern of {release.name} is stale: {change}. Run the steps before this one again.")


def _choice(solution: ChosenPattern) -> object:
    return solution.settings.model_dump(exclude={"cleanup"}), solution.earlier


def _upstream_is_newer(release: BoundRelease, context: dg.AssetExecutionContext, partition: str | None) -> bool:
    """Whether the upstream asset, or its partition of the same key, was materialized after raw_table read it."""
    assert release.upstream is not None

    def latest(key: dg.AssetKey, partition: str | None) -> dg.EventLogRecord | None:
        wanted = dg.AssetRecordsFilter(key, asset_partitions=None if partition is None else [partition])
        return next(iter(context.instance.fetch_materializations(wanted, limit=1).records), None)

    raw, upstream = latest(release.key("raw_table"), partition), latest(release.upstream, None)
    if upstream is not None and upstream.partition_key is not None and partition is not None:
        upstream = latest(release.upstream, partition)
    return raw is not None and upstream is not None and upstream.storage_id > raw.storage_id
