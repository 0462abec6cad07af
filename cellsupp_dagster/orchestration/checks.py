"""The asset checks. `published_table` runs again for itself all those that block what comes after them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dagster as dg

from cellsupp_dagster.orchestration.approval import check_approved_files
from cellsupp_dagster.orchestration.bound_release import BoundRelease
from cellsupp_dagster.orchestration.boundary import running
from cellsupp_dagster.outputs.checks import Check
from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.pipeline.results import Step


def inputs(release: BoundRelease, *names: str) -> dict[str, dg.AssetIn]:
    return {step: dg.AssetIn(release.key(step)) for step in names}


def check_result(check: Check) -> dg.AssetCheckResult:
    return dg.AssetCheckResult(
        passed=check.passed, check_name=check.name, description=check.message, metadata=check.figures
    )


@contextmanager
def _per_partition() -> Iterator[None]:
    """Without a status for each partition, one partition's check would block or release all the others."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*partitions_def on an AssetCheck", category=dg.PreviewWarning)
        yield


def additivity_spec(release: BoundRelease) -> dg.AssetCheckSpec:
    """This check is part of `validated_table`'s step, since a table that does not add up is never stored."""
    with _per_partition():
        return dg.AssetCheckSpec(
            "additivity",
            asset=release.key("validated_table"),
            description="Every total is the sum of its parts: Hy = 0.",
            blocking=True,
            partitions_def=release.partitions_def,
        )


def build_checks(release: BoundRelease, **options: Any) -> list[dg.AssetChecksDefinition]:
    """`options` are passed to every `dagster.asset_check`."""

    def check(step: str, *others: str, blocking: bool = True) -> Any:
        return dg.asset_check(
            asset=release.key(step),
            additional_ins=inputs(release, *others),
            blocking=blocking,
            partitions_def=release.partitions_def,
            **options,
        )

    with _per_partition():

        @check("cleaned_pattern", "validated_table", "primary_cells")
        def protection(
            context: dg.AssetCheckExecutionContext, pattern: Step, validated_table: Step, primary_cells: Step
        ) -> dg.AssetCheckResult:
            """The witnesses prove every primary's protection levels, by arithmetic that trusts no solver."""
            with running(release, context) as (spec, _):
                return check_result(steps.check_protection(spec, validated_table, primary_cells, pattern))

        @check("cleaned_pattern", "validated_table", "primary_cells")
        def share_hidden(
            context: dg.AssetCheckExecutionContext, pattern: Step, validated_table: Step, primary_cells: Step
        ) -> dg.AssetCheckResult:
            """The shares of the cells and of the value that are suppressed are within the spec's `checks`."""
            with running(release, context) as (spec, _):
                return check_result(steps.check_share_hidden(spec, validated_table, primary_cells, pattern))

        @check("published_table", "validated_table", "cleaned_pattern")
        def public_file(
            context: dg.AssetCheckExecutionContext, published: Step, validated_table: Step, cleaned_pattern: Step
        ) -> dg.AssetCheckResult:
            """The public files, read back, hold the published cells and nothing else."""
            with running(release, context) as (spec, location):
                if approval := published.data.record.get("approval"):
                    return check_result(check_approved_files(spec.name, approval, location))
                return check_result(steps.check_public_file(spec, validated_table, cleaned_pattern, location))

        @check("published_table", blocking=False)
        def replaced_release(published: Step) -> dg.AssetCheckResult:
            """This release and any that it replaced expose no primary when they are read together. It only warns."""
            return _replacement_result(published)

    return [protection, share_hidden, public_file, replaced_release]


def _replacement_result(published: Step) -> dg.AssetCheckResult:
    if "exposed_with_replaced" not in published.figures:
        return dg.AssetCheckResult(passed=True, description="No different release was replaced unprotected.")
    exposed = published.figures["exposed_with_replaced"]
    count = "an unknown number" if exposed is None else f"{exposed:,}"
    description = f"Read together, this release and those that it replaced expose {count} of the primaries."
    if exposed != 0:
        description += " If they have gone out, that cannot be undone. Set outputs.republish: protect for the next."
    return dg.AssetCheckResult(
        passed=exposed == 0, severity=dg.AssetCheckSeverity.WARN, description=description, metadata={"exposed": exposed}
    )
