"""Draft, review, approve, publish."""

from pathlib import Path

import dagster as dg
import pandas as pd
import pytest

from cellsupp_dagster.cli import main
from tests.support.orchestration import (
    STEPS,
    Sensor,
    approval_config,
    checks,
    failure,
    figures,
    materialized,
    run,
    search_config,
)


@pytest.fixture
def signed(sales):
    sales.add_to_spec("outputs: {approval: required, csv: true}")
    return sales


def drafted(defs, **options):
    result = run(defs, **options)
    assert result.success, failure(result)
    assert "published_table" not in materialized(result)
    return figures(result, "cleaned_pattern")["draft"]


def approve(defs, draft, by="A reviewer", **options):
    return run(defs, job="approve", run_config=approval_config("sales", draft, by), **options)


@pytest.mark.parametrize("job", ["dry_run", "release"])
def test_a_pattern_that_hides_too_much_has_a_report(sales, job):
    result = run(sales.defs(settings=["checks.max_share_cells_hidden=0.01"]), job=job)
    assert checks(result)["share_hidden"] is False
    assert Path(figures(result, "cleaned_pattern")["draft_report"]) == sales.confidential("draft/sales.report.html")
    assert pd.read_parquet(sales.confidential("draft/sales.parquet"))["suppressed"].any()
    assert not sales.public().exists()


def test_a_sensor_makes_the_draft_a_reviewer_approves_it_and_it_is_published(signed):
    defs = signed.monthly(sensor=True)
    month = Sensor(defs).settle()[0]
    waiting = run(defs, partition_key=month)
    assert waiting.success
    assert list(materialized(waiting)) == list(STEPS[:5])
    [observation] = waiting.asset_observations_for_node("sales__published_table")
    draft = figures(waiting, "cleaned_pattern")["draft"]
    assert f"{draft} of sales is not approved" in observation.metadata["waiting"].value
    assert not signed.public(month).exists()

    result = approve(defs, draft, partition_key=month)
    assert result.success, failure(result)
    assert checks(result)["public_file"]
    assert figures(result, "published_table")["approved_by"] == signed.record(month)["approval"]["by"] == "A reviewer"
    assert signed.public(month).read_bytes() == signed.confidential("draft/sales.parquet", month).read_bytes()


def test_nothing_but_the_reviewed_draft_can_be_approved(signed):
    defs = signed.defs()
    first = drafted(defs, job="dry_run")
    assert "needs approved_by" in failure(run(defs, job="approve"))
    assert "needs approved_by" in failure(approve(defs, ""))
    assert not materialized(run(defs, ["published_table"]))
    signed.revise()
    assert "the input has changed" in failure(approve(defs, first))
    second = drafted(defs)
    assert f"is now {second}" in failure(approve(defs, first))
    assert not signed.public().exists()
    assert approve(defs, second).success

    before = signed.public().read_bytes()
    signed.revise(row=5)
    drafted(defs)
    assert signed.public().read_bytes() == before


def test_a_draft_of_an_upstream_table_is_stale_once_that_moves_on(signed, instance):
    firms = dg.asset(lambda: signed.rows(), name="firms")
    defs = dg.Definitions.merge(dg.Definitions([firms]), signed.defs(upstream=firms))
    dg.materialize([firms], instance=instance)
    draft = drafted(defs, instance=instance)
    signed.revise()
    dg.materialize([firms], instance=instance)
    assert "materialized again" in failure(approve(defs, draft, instance=instance))
    assert run(defs, ["raw_table"], instance=instance).success
    assert "the input has changed" in failure(approve(defs, draft, instance=instance))
    assert not signed.public().exists()


def test_the_release_job_publishes_a_trial_that_the_command_approved(signed):
    defs = signed.defs()
    draft = drafted(defs, job="dry_run", run_config=search_config(signed, method="h2"))
    assert main(["approve", str(signed.spec), "--out", str(signed.out), "--by", "A reviewer"]) == 0
    result = run(defs)
    assert result.success, failure(result)
    assert (signed.record()["method"], signed.record()["approval"]["draft"]) == ("h2", draft)

    signed.public().with_suffix(".csv").write_text("edited")
    check = dg.define_asset_job("check", dg.AssetSelection.checks_for_assets(["sales", "published_table"]))
    job = dg.Definitions.merge(defs, dg.Definitions(jobs=[check])).resolve_job_def("check")
    assert checks(job.execute_in_process(raise_on_error=False))["public_file"] is False
