"""Refusing to publish what an earlier asset has since overtaken.

The pipeline compares the table, the primaries and the pattern with each other and with the files. What is left for
this module is what only Dagster does: a run of some of the steps, partitions of one file, and upstream assets.
"""

import dagster as dg

from cellsupp_dagster.errors import ProtectionError
from cellsupp_dagster.inputs.sources import UNREADABLE, source_hash, source_stamp
from cellsupp_dagster.orchestration.bound_release import BoundRelease
from cellsupp_dagster.orchestration.dry_run import StoredSteps
from cellsupp_dagster.pipeline.fingerprints import MACHINE_SETTINGS
from cellsupp_dagster.pipeline.results import ChosenPattern, Step
from cellsupp_dagster.spec import Spec


def require_latest_pattern(spec: Spec, stored: StoredSteps, raw: Step, cleaned: Step[ChosenPattern]) -> None:
    if raw.origin != cleaned.origin:
        raise _stale(spec, "raw_table has changed")
    if _choice(stored.load("suppression_pattern").data) != _choice(cleaned.data):
        raise _stale(spec, "suppression_pattern has changed")


def require_latest_rows(
    release: BoundRelease, instance: dg.DagsterInstance, spec: Spec, partition: str | None, raw: Step
) -> None:
    """Rows that this machine can read are compared. Of the others, only Dagster can tell that they may have changed."""
    if release.upstream or not _within_reach(spec):
        for key in [release.upstream] if release.upstream else release.deps:
            if _is_newer(instance, key, release.key("raw_table"), partition):
                raise _stale(spec, f"{key.to_user_string()} has been materialized again")
    elif release.partition_column and release.read(spec, partition).origin != raw.origin:
        raise _stale(spec, "the partition's rows or the spec have changed")


def _stale(spec: Spec, change: str) -> ProtectionError:
    return ProtectionError(f"The pattern of {spec.name} is stale: {change}. Run the steps before this one again.")


def _choice(chosen: ChosenPattern) -> object:
    return chosen.settings.model_dump(exclude={"cleanup", *MACHINE_SETTINGS}), chosen.earlier


def _within_reach(spec: Spec) -> bool:
    return source_stamp(spec.input) is not None or source_hash(spec.input) != UNREADABLE


def _is_newer(instance: dg.DagsterInstance, source: dg.AssetKey, reader: dg.AssetKey, partition: str | None) -> bool:
    """Whether `source`, or its partition of the same key, was materialized after `reader`."""

    def latest(key: dg.AssetKey, partition: str | None) -> dg.EventLogRecord | None:
        wanted = dg.AssetRecordsFilter(key, asset_partitions=None if partition is None else [partition])
        return next(iter(instance.fetch_materializations(wanted, limit=1).records), None)

    read, written = latest(reader, partition), latest(source, None)
    if written is not None and written.partition_key is not None and partition is not None:
        written = latest(source, partition)
    return read is not None and written is not None and written.storage_id > read.storage_id
