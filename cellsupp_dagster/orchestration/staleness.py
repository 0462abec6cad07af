"""Refusing to publish a pattern that an earlier asset has since overtaken.

The pipeline compares the table, the primaries and the pattern with each other and with the files. What is left for
this module is what only Dagster does: a run of some of the steps, partitions of one file, and upstream assets.
"""

import dagster as dg

from cellsupp_dagster.errors import ProtectionError
from cellsupp_dagster.orchestration.boundary import partition_of
from cellsupp_dagster.orchestration.target import BoundRelease
from cellsupp_dagster.pipeline import store
from cellsupp_dagster.pipeline.results import ChosenPattern, Step
from cellsupp_dagster.spec import Spec


def require_latest(
    target: BoundRelease, context: dg.AssetExecutionContext, spec: Spec, cleaned: Step[ChosenPattern]
) -> None:
    partition = partition_of(context) if target.partitions_def else None
    chosen: ChosenPattern = store.load(target.storage("suppression_pattern", partition)).data
    if store.load(target.storage("raw_table", partition)).origin != cleaned.origin:
        change = "raw_table has changed"
    elif _choice(chosen) != _choice(cleaned.data):
        change = "suppression_pattern has changed"
    elif target.upstream and _upstream_is_newer(target, context, partition):
        change = f"{target.upstream.to_user_string()} has been materialized again"
    elif target.partition_column and not target.upstream and target.read(spec, partition).origin != cleaned.origin:
        change = "the partition's rows or the spec have changed"
    else:
        return
    raise ProtectionError(f"The pattern of {target.name} is stale: {change}. Run the steps before this one again.")


def _choice(solution: ChosenPattern) -> object:
    return solution.settings.model_dump(exclude={"cleanup"}), solution.earlier


def _upstream_is_newer(target: BoundRelease, context: dg.AssetExecutionContext, partition: str | None) -> bool:
    """Whether the upstream asset, or its partition of the same key, was materialized after raw_table read it."""
    assert target.upstream is not None

    def latest(key: dg.AssetKey, partition: str | None) -> dg.EventLogRecord | None:
        wanted = dg.AssetRecordsFilter(key, asset_partitions=None if partition is None else [partition])
        return next(iter(context.instance.fetch_materializations(wanted, limit=1).records), None)

    raw, upstream = latest(target.key("raw_table"), partition), latest(target.upstream, None)
    if upstream is not None and upstream.partition_key is not None and partition is not None:
        upstream = latest(target.upstream, partition)
    return raw is not None and upstream is not None and upstream.storage_id > raw.storage_id
