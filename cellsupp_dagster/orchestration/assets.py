"""The six assets. Each is one call of the pipeline."""

import json
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

import dagster as dg
from pydantic import Field

from cellsupp_dagster.errors import InputError, SpecError
from cellsupp_dagster.orchestration import approval, metadata
from cellsupp_dagster.orchestration.bound_release import BoundRelease
from cellsupp_dagster.orchestration.boundary import partition_of, running
from cellsupp_dagster.orchestration.checks import additivity_spec, check_result, inputs
from cellsupp_dagster.orchestration.columns import schema_and_lineage
from cellsupp_dagster.orchestration.dry_run import StoredSteps, is_dry_run
from cellsupp_dagster.orchestration.staleness import require_latest_pattern, require_latest_rows
from cellsupp_dagster.outputs.checks import Check
from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.pipeline.drafts import NotApproved
from cellsupp_dagster.pipeline.fingerprints import MACHINE_SETTINGS, digest, spec_hash
from cellsupp_dagster.pipeline.results import Step
from cellsupp_dagster.spec import Spec

Made = dg.MaterializeResult[Step]

_RAW_TABLE = "The input's records or cells, versioned by their content and the spec. Confidential."
_APPROVED_TABLE = (
    "The public table, written once a reviewer has approved its draft. Until then, runs succeed and leave it as it is. "
    "To review the draft, see draft_report and approve in the metadata of cleaned_pattern."
)


class SearchConfig(dg.Config):
    """Changes the spec's `suppression` section for one run."""

    # The Launchpad lists a key only if its default is not None.
    method: str = Field("from_spec", description="auto, exact, h1, h2, h3 or h4.")
    solver: str = Field("from_spec", description="highs, or any other solver that PuLP knows.")
    effort: str | None = Field(None, description="standard, or best, which goes with the method auto.")
    time_limit: float | None = Field(None, description="Seconds for the first safe pattern, and again for the cleanup.")
    threads: int | None = Field(None, description="The most cores that the search may use. The pattern is the same.")

    def settings(self) -> list[str]:
        changed = {key: value for key, value in self.model_dump().items() if value not in (None, "from_spec")}
        return [f"suppression.{key}={json.dumps(value)}" for key, value in changed.items()]


def build_assets(
    release: BoundRelease, spec: Spec, rows: dg.AssetIn | None, **options: Any
) -> list[dg.AssetsDefinition]:
    """`spec` is for what is shown before any run. `rows` is the upstream asset, and `options` go to every asset."""

    def asset(step: str, *sources: str, **more: Any) -> Any:
        return dg.asset(
            key=release.key(step),
            io_manager_key=release.named("io_manager"),
            partitions_def=release.partitions_def,
            metadata=schema_and_lineage(release, spec, step),
            code_version=_code_version(spec, step),
            kinds={"parquet"},
            **{"ins": inputs(release, *sources), **options, **more},
        )

    def output(step: str, spec: Spec, result: Step, **more: Any) -> Made:
        # What `more` holds comes first in the UI, and prevails.
        shown = more | metadata.figures(step, result) | schema_and_lineage(release, spec, step) | more
        return dg.MaterializeResult(value=result, metadata=shown, data_version=dg.DataVersion(result.version))

    def partition(context: dg.AssetExecutionContext) -> str | None:
        return partition_of(context) if release.partitions_def else None

    def from_file(context: dg.AssetExecutionContext) -> Made:
        with running(release, context) as (spec, location):
            location.check_usable()
            return output("raw_table", spec, release.read(spec, partition(context)))

    def from_upstream(context: dg.AssetExecutionContext, rows: Any) -> Made:
        with running(release, context) as (spec, location):
            location.check_usable()
            if release.partitions_def and not release.partition_column and not _is_partitioned(context, "rows"):
                raise SpecError(f"The upstream asset of {release.name} has no partitions. Give partition_column.")
            if rows is None:  # the spec's file must not stand in for it
                raise InputError(f"The upstream asset of {release.name} gave no table. If it writes a file, use deps.")
            return output("raw_table", spec, release.read(spec, partition(context), rows))

    ins = {} if rows is None else {"rows": rows}
    raw_table = asset("raw_table", description=_RAW_TABLE, ins=ins, deps=release.deps)(
        from_upstream if ins else from_file
    )

    @asset("validated_table", "raw_table", check_specs=[additivity_spec(release)], dagster_type=Step)
    def validated_table(context: dg.AssetExecutionContext, raw_table: Step) -> Iterator[Any]:
        """Every non-empty cell, totals included, and the equations that tie them together. Confidential."""
        mismatches = 0
        try:
            with running(release, context) as (spec, _):
                try:
                    table = steps.validated_table(spec, raw_table)
                except InputError as error:
                    mismatches = len(error.details.get("additivity.csv", ()))
                    raise
                additivity = steps.check_additivity(table)
        except dg.Failure as failure:
            if mismatches:
                yield check_result(Check("additivity", False, str(failure.description), {"mismatches": mismatches}))
            raise
        yield output("validated_table", spec, table)
        yield check_result(additivity)

    @asset("primary_cells", "validated_table")
    def primary_cells(context: dg.AssetExecutionContext, validated_table: Step) -> Made:
        """The cells that the rules find sensitive, with their lower and upper protection levels. Confidential."""
        with running(release, context) as (spec, _):
            return output("primary_cells", spec, steps.primary_cells(spec, validated_table))

    @asset("suppression_pattern", "validated_table", "primary_cells")
    def suppression_pattern(
        context: dg.AssetExecutionContext, config: SearchConfig, validated_table: Step, primary_cells: Step
    ) -> Made:
        """The first safe pattern, with a witness for each protection level. Confidential."""
        with running(release, context) as (_, location):
            spec = release.spec(partition(context), config.settings())
            chosen = steps.suppression_pattern(spec, validated_table, primary_cells, location)
            return output("suppression_pattern", spec, chosen, earlier_releases=len(chosen.data.earlier))

    @asset("cleaned_pattern", "validated_table", "primary_cells", "suppression_pattern")
    def cleaned_pattern(
        context: dg.AssetExecutionContext, validated_table: Step, primary_cells: Step, suppression_pattern: Step
    ) -> Made:
        """The improved pattern, without the secondaries that no primary needs. Confidential."""
        with running(release, context) as (spec, location):
            threads = suppression_pattern.data.settings.threads  # the Launchpad's cap holds for the cleanup too
            capped = release.spec(partition(context), [f"suppression.threads={threads}"]) if threads else spec
            cleaned = steps.cleaned_pattern(capped, validated_table, primary_cells, suppression_pattern)
            dry_run = is_dry_run(release, context.job_def)
            drafted = approval.draft_if_due(spec, validated_table, primary_cells, cleaned, location, dry_run=dry_run)
            shown = metadata.draft(drafted, spec.name) if drafted else {}
            if drafted and spec.outputs.approval == "required" and drafted.data.release.share_hidden.passed:
                shown["approve"] = approval.link(release, partition(context), drafted.data.id)
            return output("cleaned_pattern", spec, cleaned, **shown)

    @asset(
        "published_table",
        "validated_table",
        "primary_cells",
        "cleaned_pattern",
        description=_APPROVED_TABLE if spec.outputs.approval == "required" else None,
        output_required=False,
        dagster_type=Step,
    )
    def published_table(
        context: dg.AssetExecutionContext,
        config: approval.ApprovalConfig,
        validated_table: Step,
        primary_cells: Step,
        cleaned_pattern: Step,
    ) -> Iterator[Any]:
        """The public table, written once this step has itself verified the witnesses and run every check."""
        with running(release, context) as (spec, location):
            stored = StoredSteps(release, partition(context), context.job_def, context.run.tags)
            raw = stored.load("raw_table")
            require_latest_rows(release, context.instance, spec, partition(context), raw)
            if spec.outputs.approval == "required" or config.given:
                try:
                    published = approval.publish_approved(spec, location, raw, config)
                except NotApproved as missing:
                    if config.given:
                        raise
                    return _wait(context, partition(context), str(missing))
            else:
                require_latest_pattern(spec, stored, raw, cleaned_pattern)
                published = steps.published_table(spec, validated_table, primary_cells, cleaned_pattern, location)
            made = output("published_table", spec, published, **metadata.publication(published.data, spec.name))
        yield made

    return [raw_table, validated_table, primary_cells, suppression_pattern, cleaned_pattern, published_table]


def _wait(context: dg.AssetExecutionContext, partition: str | None, reason: str) -> None:
    context.log.info("Waiting for approval. %s", reason)
    context.log_event(dg.AssetObservation(context.asset_key, partition=partition, metadata={"waiting": reason}))


def _is_partitioned(context: dg.AssetExecutionContext, name: str) -> bool:
    return context.job_def.asset_layer.get(context.asset_key_for_input(name)).is_partitioned


def _code_version(spec: Spec, step: str) -> str:
    """Changes with the part of the spec that the step follows, so that the UI marks the asset as out of date."""
    sections = {"suppression_pattern": {"suppression"}, "published_table": {"outputs", "checks"}}.get(step, set())
    settings = spec.model_dump_json(include=sections, exclude={"suppression": MACHINE_SETTINGS})
    return digest(version("cellsupp-dagster"), spec_hash(spec), settings)[:12]
