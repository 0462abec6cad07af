import json
import runpy
import stat
import sys
import uuid
import warnings

import dagster as dg
import fsspec
import pandas as pd
import pytest

from cellsupp_dagster import SpecError, build_suppression_defs
from cellsupp_dagster.orchestration import assets
from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.storage.location import Location
from tests.support.orchestration import (
    FROZEN,
    ROOT,
    STEPS,
    Example,
    call,
    checks,
    failure,
    figures,
    lineage,
    materialized,
    run,
    search_config,
)


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    example = Example(tmp_path_factory.mktemp("published"))
    with dg.DagsterInstance.ephemeral() as instance:
        result = run(example.defs(), instance=instance)
        assert result.success, failure(result)
        return example, result, [entry.user_message for entry in instance.all_logs(result.run_id)]


def test_six_assets_materialize_in_order_and_every_check_passes(published):
    _, result, _ = published
    keys = [event.asset_key for event in result.get_asset_materialization_events()]
    assert keys == [dg.AssetKey(["turnover", step]) for step in STEPS]
    assert checks(result) == dict.fromkeys(
        ["additivity", "protection", "share_hidden", "public_file", "replaced_release"], True
    )


def test_the_public_file_is_that_of_the_command(published, tmp_path):
    example, _, _ = published
    steps.run(load_spec(example.spec), Location.of(tmp_path))
    assert example.public().read_bytes() == (tmp_path / "public/turnover.parquet").read_bytes()
    assert [path.name for path in example.public().parent.iterdir()] == ["turnover.parquet"]


def test_metadata_has_the_figures_of_the_run_record(published):
    example, result, _ = published
    record, cleaned = json.loads(example.confidential("run.json").read_text()), figures(result, "cleaned_pattern")
    names = [
        "method",
        "solver",
        "cells",
        "primaries",
        "secondaries",
        "objective_before_cleanup",
        "objective",
        "minimal",
    ]
    assert {name: cleaned[name] for name in names} == {name: record[name] for name in names}
    assert figures(result, "suppression_pattern")["objective"] == record["objective_before_cleanup"]
    assert cleaned["seconds"] == record["seconds"]["cleaned_pattern"]
    assert isinstance(materialized(result)["cleaned_pattern"].metadata["objective"], dg.FloatMetadataValue)
    assert figures(result, "published_table")["dagster/uri"] == str(example.public())
    assert "| Total | Total | Total |" in figures(result, "published_table")["preview"]


def test_column_lineage_leads_from_the_public_file_back_to_the_input(published):
    example, result, _ = published
    sources = lineage(example, result)
    assert sources["location"] == {"region", "district"}
    assert sources["suppressed"] == {"firm", "turnover"}


def test_intermediate_assets_are_parquet_for_the_owner_alone(published):
    example, _, _ = published
    for step in STEPS:
        assert list((example.confidential("steps") / step).glob("*.parquet"))
    assert {path.suffix for path in example.confidential("steps").glob("*/[!.]*")} == {".parquet", ".json"}
    for path in [example.out / "confidential", *(example.out / "confidential").rglob("*")]:
        assert stat.S_IMODE(path.stat().st_mode) == (0o700 if path.is_dir() else 0o600), path


def test_progress_reaches_the_run_log(published):
    _, result, messages = published
    secondaries = figures(result, "cleaned_pattern")["secondaries"]
    assert any(message.startswith(f"cleaned_pattern: {secondaries} secondaries") for message in messages)


def test_the_launchpad_changes_method_and_solver_for_one_run(sales):
    def recorded():
        record = sales.record()
        return record["method"], record["solver"], record["spec"]["suppression"]["method"]

    defs = sales.defs()
    assert run(defs, STEPS[:4], run_config=search_config(sales, method="h2", solver="cbc", threads=1)).success
    assert run(defs, STEPS[4:]).success
    assert recorded() == ("h2", "cbc", "h2")
    assert sales.record()["spec"]["suppression"]["threads"] == 1
    assert run(defs).success
    assert recorded() == ("auto", "highs", "auto")
    assert "suppression.method" in failure(
        run(defs, ["suppression_pattern"], run_config=search_config(sales, method="h5"))
    )


def test_each_pattern_has_its_true_objective_and_the_cleanup_can_be_turned_on_later(published, turnover):
    example, whole, _ = published
    cells = pd.read_parquet(example.confidential("cells.parquet"))
    objectives = []
    for step in ("suppression_pattern", "cleaned_pattern"):
        hidden = pd.read_parquet(example.confidential("steps") / step / "pattern.parquet")["hidden"][: len(cells)]
        objectives.append(cells["turnover"][hidden & (cells["status"] != "primary")].sum())
        assert figures(whole, step)["objective"] == objectives[-1]
    assert objectives[0] > objectives[1]

    first = run(turnover.defs(settings=["suppression.cleanup=false"]), STEPS[:5])
    assert figures(first, "cleaned_pattern")["objective"] == objectives[0]
    assert run(turnover.defs(), STEPS[4:]).success
    assert turnover.public().read_bytes() == example.public().read_bytes()


def test_data_versions_follow_the_input_and_the_spec(sales):
    def versions():
        return {step: made.tags["dagster/data_version"] for step, made in materialized(run(sales.defs())).items()}

    def changed(before, after):
        return tuple(step for step in STEPS if before[step] != after[step])

    first = versions()
    sales.input.touch()
    assert changed(first, versions()) == ()
    sales.revise()
    second = versions()
    assert changed(first, second) == STEPS
    sales.spec.write_text(sales.spec.read_text().replace("p: 10", "p: 11"))
    third = versions()
    assert changed(second, third) == STEPS
    sales.add_to_spec("suppression: {method: h2}")
    assert changed(third, versions()) == STEPS[3:]


def test_an_old_spec_keeps_its_code_and_data_versions(sales, monkeypatch):
    monkeypatch.setattr(assets, "version", lambda _: "0.1.0")
    made = materialized(run(sales.defs(settings=["suppression.method=h2"])))
    versions = {step: {kind: made[step].tags[f"dagster/{kind}_version"] for kind in ("code", "data")} for step in STEPS}
    assert versions == json.loads((FROZEN / "versions_h2.json").read_text())


def test_a_warning_of_one_step_is_metadata_of_it_and_of_those_after_it(sales):
    assert "warnings" not in figures(run(sales.defs(), ["raw_table"]), "raw_table")
    sales.input.write_bytes(sales.input.read_text().replace(",N,", ",Île,").encode("cp1252"))
    result = run(sales.defs())
    assert all(figures(result, step)["warnings"].count("is not Unicode") == 1 for step in STEPS)


def test_an_upstream_asset_is_the_input_and_a_downstream_one_gets_the_public_table(turnover, published):
    rows, received = turnover.rows().sample(frac=1, random_state=1), []
    turnover.input.unlink()

    @dg.asset(key_prefix="warehouse", io_manager_key="memory")
    def firms():
        return rows

    @dg.asset(ins={"table": dg.AssetIn(["turnover", "published_table"])}, io_manager_key="memory")
    def website(table: pd.DataFrame):
        received.append(table)

    own = dg.Definitions([firms, website], resources={"memory": dg.InMemoryIOManager()})
    defs = dg.Definitions.merge(own, turnover.defs(upstream=firms))
    result = defs.resolve_implicit_global_asset_job_def().execute_in_process()

    assert turnover.public().read_bytes() == published[0].public().read_bytes()
    pd.testing.assert_frame_equal(received[0], pd.read_parquet(turnover.public()))
    assert [dep.asset_key for dep in defs.resolve_assets_def(["turnover", "raw_table"]).get_asset_spec().deps] == [
        firms.key
    ]
    lineage = figures(result, "raw_table")["dagster/column_lineage"]
    assert lineage.deps_by_column["turnover"] == [dg.TableColumnDep(firms.key, "turnover")]


def test_no_other_asset_is_handed_a_confidential_step(sales):
    @dg.asset(ins={"table": dg.AssetIn(["sales", "validated_table"])})
    def curious(table): ...

    job = dg.Definitions.merge(dg.Definitions([curious]), sales.defs()).resolve_implicit_global_asset_job_def()
    assert "Take sales/published_table" in failure(job.execute_in_process(raise_on_error=False))


def test_the_two_parts_go_to_different_urls(sales):
    store = f"memory://{uuid.uuid4().hex}"
    result = run(sales.defs(output_dir=None, public_dir=f"{store}/web", confidential_dir=f"{store}/vault"))
    assert result.success, failure(result)
    files = fsspec.filesystem("memory")
    assert [name.rsplit("/", 1)[1] for name in files.find(f"{store}/web")] == ["sales.parquet"]
    assert files.exists(f"{store}/vault/sales.run.json")
    assert files.exists(f"{store}/vault/sales.steps/raw_table/rows.parquet")
    assert not sales.out.exists()


def test_a_name_with_a_hyphen_and_codes_that_look_like_markup(payroll):
    payroll.input.write_text(payroll.input.read_text().replace("Capital", "<b>A|*x*"))
    result = run(payroll.defs(settings=["name=pay-roll"]))
    assert result.success, failure(result)
    assert r"| \<b\>A\|\*x\* |" in figures(result, "published_table")["preview"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"output_dir": None}, "Say where"),
        ({"partitions_def": dg.StaticPartitionsDefinition(["a"])}, "Say which rows"),
        ({"upstream": "firms", "sensor": True}, "automation_condition"),
        ({"settings": ["input.path=null"]}, "upstream"),
        ({"settings": ["input.path=in_{partition}.csv"]}, "needs partitions_def"),
        ({"settings": ["input.path=in_{partition}.csv"], "partition_column": "month"}, "not both"),
        ({"partition_column": "sales"}, "as a number"),
    ],
)
def test_options_that_cannot_be_honoured_are_refused(sales, options, cause):
    with pytest.raises(SpecError, match=cause):
        sales.defs(**options)


def test_the_example_loads_without_a_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        defs = runpy.run_path(str(ROOT / "definitions.py"))["defs"]
        dg.Definitions.validate_loadable(defs)
    assert len(defs.resolve_all_asset_keys()) == 24
    for asset in defs.assets:
        assert asset.get_asset_spec().description
    for spec in (spec for asset in [*defs.assets, *defs.asset_checks] for spec in asset.check_specs):
        assert spec.description
        assert spec.blocking == (spec.name != "replaced_release")


def test_the_generator_writes_the_example(tmp_path):
    runpy.run_path(str(ROOT / "data/generate.py"))["generate"](tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        path.name: path.read_text() for path in (ROOT / "data").glob("*.csv")
    }


def test_ssb_small_counts_materializes_and_hides_little(shared, tmp_path):
    result = run(build_suppression_defs(shared / "cases/ssb_small_counts.yaml", output_dir=tmp_path))
    assert result.success, failure(result)
    assert figures(result, "published_table")["objective"] <= 7580


def test_eia_materializes_and_passes_the_judge(shared, tmp_path):
    spec = shared / "cases/eia.yaml"
    result = run(build_suppression_defs(spec, output_dir=tmp_path))
    assert result.success, failure(result)
    assert figures(result, "published_table")["cells"] == 5525
    call(sys.executable, shared / "judge/judge.py", spec, tmp_path / "public/eia.parquet")


@pytest.mark.parametrize(("republish", "exposed"), [("replace", 1), ("protect", None)])
def test_a_check_warns_of_what_a_replaced_release_and_the_new_one_expose_together(sales, republish, exposed):
    def publish(trade):
        """The one primary is protected by cells of this trade, the cheapest."""
        costs = ", ".join(f"{{cell: {{trade: {trade}, area: {area}}}, cost: 1}}" for area in "NS")
        result = run(sales.defs(settings=[f"outputs.republish={republish}", f"overrides=[{costs}]"]))
        assert result.success, failure(result)
        return next(found for found in result.get_asset_check_evaluations() if found.check_name == "replaced_release")

    assert publish("B").passed
    check = publish("C")
    assert check.passed == (exposed is None)
    if exposed:
        assert (check.severity, check.metadata["exposed"].value) == (dg.AssetCheckSeverity.WARN, exposed)
