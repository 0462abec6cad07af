"""Each check fails when it should, nothing is published past it, and no value reaches the event log."""

from dataclasses import replace

import dagster as dg
import numpy as np
import pandas as pd
import pytest

from cellsupp_dagster import build_suppression_defs
from cellsupp_dagster.pipeline import steps, store
from tests.support.orchestration import STEPS, checks, event_log, failure, figures, materialized, run, search_config

PLANTED = 73914682

CELLS_SPEC = """
name: sales
input: {path: cells.csv, kind: cells}
value: sales
contributor_count: firms
dimensions: {trade: {}, area: {}}
rules: [{rule: min_contributors, n: 3, margin: 10}]
"""


def cells_release(folder, total):
    (folder / "sales.yaml").write_text(CELLS_SPEC)
    rows = ["trade,area,sales,firms", "A,N,10,1", "A,S,20,5", "B,N,30,5", "B,S,40,5", f"A,Total,{total},6"]
    (folder / "cells.csv").write_text("\n".join(rows) + "\n")
    return build_suppression_defs(folder / "sales.yaml", output_dir=folder)


def assert_planted_value_absent(*texts):
    for text in texts:
        for form in (str(PLANTED), f"{PLANTED:,}", f"{PLANTED // 10:,}", "7.39146", r"73\\,914"):
            assert form not in text


def test_a_total_that_does_not_add_up_fails_its_check_and_stops_the_last_step_alone(tmp_path, instance):
    assert run(cells_release(tmp_path, 30), job="dry_run").success
    defs = cells_release(tmp_path, PLANTED)
    result = run(defs, instance=instance)
    assert checks(result) == {"additivity": False}
    assert list(materialized(result)) == ["raw_table"]
    assert "(trade=A, area=Total)" in failure(result)
    assert str(PLANTED) in (tmp_path / "confidential/sales.additivity.csv").read_text()
    assert "stale" in failure(run(defs, ["published_table"], instance=instance))
    assert not (tmp_path / "public").exists()
    assert_planted_value_absent(event_log(instance))


@pytest.mark.parametrize("what", ["cells", "value"])
def test_hiding_too_much_blocks_the_run_and_the_last_step_alone(sales, what):
    sales.add_to_spec(f"checks: {{max_share_{what}_hidden: 0.001}}")
    result = run(sales.defs())
    assert checks(result) == {"additivity": True, "protection": True, "share_hidden": False}
    assert not any(event.step_key == "sales__published_table" for event in result.all_events if event.is_step_start)
    assert f"max_share_{what}_hidden" in failure(run(sales.defs(), ["published_table"]))
    assert not sales.public().exists()


def test_a_pattern_without_its_secondaries_fails_the_check_and_is_not_published(sales, monkeypatch):
    monkeypatch.setattr(steps, "clean", lambda problem, pattern, _: replace(pattern, hidden=problem.forced))
    result = run(sales.defs())
    assert checks(result)["protection"] is False
    assert "published_table" not in materialized(result)
    assert "protection check failed" in failure(run(sales.defs(), ["published_table"]))
    assert not sales.public().exists()


def test_a_public_file_that_shows_a_hidden_cell_fails_its_check(sales):
    defs = sales.defs()
    assert run(defs).success
    table = pd.read_parquet(sales.public())
    table.fillna(1.0).to_parquet(sales.public())
    only_checks = dg.define_asset_job("only_checks", dg.AssetSelection.all_asset_checks() - additivity_key())
    job = dg.Definitions.merge(defs, dg.Definitions(jobs=[only_checks])).resolve_job_def("only_checks")
    result = job.execute_in_process(raise_on_error=False)
    assert checks(result) == {"protection": True, "share_hidden": True, "public_file": False, "replaced_release": True}
    assert not result.success


def additivity_key():
    return dg.AssetSelection.checks_for_assets(["sales", "validated_table"])


def edit_the_file(example, defs):
    path = example.confidential("dry_run/cleaned_pattern/pattern.parquet")
    pd.read_parquet(path).assign(hidden=True).to_parquet(path)


def store_an_unsafe_pattern(example, defs):
    folder = example.confidential("dry_run/cleaned_pattern")
    step, primary = store.load(folder), store.load(folder.with_name("primary_cells")).data.primary
    hidden = step.data.pattern.hidden.copy()
    hidden[np.flatnonzero(hidden & ~primary)[0]] = False
    store.save(replace(step, data=replace(step.data, pattern=replace(step.data.pattern, hidden=hidden))), folder)


def revise_the_input(example, defs):
    example.revise()


def revise_and_rerun_up_to_the_primaries(example, defs):
    example.revise()
    assert run(defs, STEPS[:3]).success


def tighten_a_rule(example, defs):
    example.spec.write_text(example.spec.read_text().replace("p: 10", "p: 30"))


def edit_the_hierarchy(example, defs):
    example.spec.with_name("trades.csv").write_text("code,parent\nA,BA\nB,BA\nBA,Total\nC,Total\n")


def choose_again_without_cleaning(example, defs):
    assert run(defs, ["suppression_pattern"], run_config=search_config(example, method="h2")).success


@pytest.mark.parametrize(
    ("meddle", "cause"),
    [
        (edit_the_file, "was edited"),
        (store_an_unsafe_pattern, "protection check failed"),
        (revise_the_input, "stale"),
        (revise_and_rerun_up_to_the_primaries, "stale"),
        (tighten_a_rule, "stale"),
        (edit_the_hierarchy, "stale"),
        (choose_again_without_cleaning, "stale"),
    ],
)
def test_a_stale_or_edited_pattern_is_not_published(sales, meddle, cause):
    sales.spec.with_name("trades.csv").write_text("code,parent\nA,Total\nB,Total\nC,Total\n")
    defs = sales.defs(settings=["dimensions.trade.hierarchy=trades.csv"])
    assert run(defs, job="dry_run").success
    meddle(sales, defs)
    assert cause in failure(run(defs, ["published_table"]))
    assert not sales.public().exists()


def test_a_pattern_is_stale_once_the_upstream_asset_or_the_raw_table_moves_on(sales, instance):
    @dg.asset
    def wages():
        return sales.rows()

    defs = dg.Definitions.merge(dg.Definitions([wages]), sales.defs(upstream="wages"))
    dg.materialize([wages], instance=instance)
    assert run(defs, instance=instance, job="dry_run").success
    sales.revise()
    dg.materialize([wages], instance=instance)
    assert "wages has been materialized again" in failure(run(defs, ["published_table"], instance=instance))
    assert run(defs, ["raw_table"], instance=instance).success
    assert "raw_table has changed" in failure(run(defs, ["published_table"], instance=instance))
    assert not sales.public().exists()
    assert run(defs, instance=instance).success


def test_a_planted_value_stays_out_of_the_event_log_and_the_console(turnover, instance, capfd, monkeypatch):
    original = turnover.input.read_text()

    def run_with(record):
        turnover.input.write_text(f"{original}{record}\n")
        return run(turnover.defs(), instance=instance)

    # Alone in its district, so that the record is a whole cell, and one within the preview.
    assert run_with(f"F9999,Mining,Centre,Annex,0-9,{PLANTED}").success
    assert PLANTED in pd.read_parquet(turnover.confidential("cells.parquet"))["turnover"].to_numpy()
    assert PLANTED not in pd.read_parquet(turnover.public())["turnover"].to_numpy()
    for record in ("Mining,Centre,Annex,0-9,-{}", "Mining,Centre,Annex,0-9,{}x", "Piracy,Centre,Annex,0-9,{}"):
        assert "1502" in failure(run_with(f"F9999,{record.format(PLANTED)}"))

    def crash(table, spec):
        raise RuntimeError("wrapped") from ValueError(f"cannot take {int(table.value[table.value == PLANTED][0])}")

    monkeypatch.setattr(steps, "find_primaries", crash)
    assert "Unexpected RuntimeError" in failure(run_with(f"F9999,Mining,Centre,Annex,0-9,{PLANTED}"))
    assert str(PLANTED) in turnover.confidential("error.txt").read_text()
    assert_planted_value_absent(event_log(instance), *capfd.readouterr())


@pytest.mark.parametrize("settings", [[], ["suppression.method=exact"], ["checks.max_share_value_hidden=0.01"]])
def test_the_value_of_a_lone_secondary_stays_out_of_the_event_log(sales, instance, capfd, settings):
    rows = [("A", 7000), *[("B", PLANTED / 4)] * 4, *[("C", 9e8)] * 4]
    pd.DataFrame(rows, columns=["trade", "sales"]).to_csv(sales.input, index=False)
    defs = sales.defs(settings=["dimensions={trade: {}}", "contributor=null", *settings])
    result = run(defs, instance=instance)
    assert figures(result, "cleaned_pattern")["secondaries"] == 1
    for step in materialized(result):
        assert not {"objective", "lower_bound", "gap", "share_value_hidden"} & set(figures(result, step))
    assert "share_value_hidden" not in event_log(instance).replace("max_share_value_hidden", "")
    assert_planted_value_absent(event_log(instance), *capfd.readouterr())


def test_the_objective_is_withheld_where_the_public_totals_would_turn_it_into_the_one_primary(sales):
    shown = figures(run(sales.defs()), "published_table")
    assert (shown["primaries"], shown["secondaries"]) == (1, 3)
    assert not {"objective", "objective_before_cleanup", "lower_bound", "gap"} & set(shown)
