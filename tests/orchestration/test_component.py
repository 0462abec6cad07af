import json
import sys

import dagster as dg
import pytest
from dagster.components.component_scaffolding import scaffold_object

from cellsupp_dagster import SuppressionComponent
from tests.support.orchestration import failure, run

DEFS = """
type: cellsupp_dagster.SuppressionComponent
attributes:
  spec: ../../../data/payroll.yaml
  public_dir: site
  confidential_dir: vault
  settings: [suppression.method=h2]
  partition_column: month
  cron_schedule: 0 6 15 * *
  sensor: true
  automation_condition: "{{ automation_condition.eager() }}"
  group_name: statistics
  deps: [warehouse/wages]
  tags: {team: labour}
  op_tags: {dagster-k8s/config: {pod_spec_config: {node_selector: {size: large}}}}
  retry_policy: {max_retries: 2, delay: 1, backoff: exponential}
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A dg project, and the folder of one component in it."""
    package = f"office_{tmp_path.name}"
    folder = tmp_path / package / "defs" / "payroll"
    folder.mkdir(parents=True)
    for parent in folder.parents[:2]:
        (parent / "__init__.py").touch()
    (tmp_path / "pyproject.toml").write_text(
        f'[tool.dg]\ndirectory_type = "project"\n[tool.dg.project]\nroot_module = "{package}"\n'
    )
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    return folder


@pytest.mark.parametrize("partitions", ["periods: {start: 2025-01}", "partition_keys: [2025-01, 2025-02]"])
def test_a_release_from_defs_yaml(payroll, tmp_path, project, partitions):
    (project / "defs.yaml").write_text(f"{DEFS}  {partitions}\n")
    defs = dg.load_from_defs_folder(path_within_project=tmp_path)
    asset = defs.resolve_assets_def(["payroll", "published_table"]).get_asset_spec()
    assert asset.group_name == "statistics"
    assert asset.automation_condition is not None
    assert defs.resolve_schedule_def("payroll_schedule").cron_schedule == "0 6 15 * *"
    assert defs.resolve_sensor_def("payroll_input_sensor")
    assert asset.tags["team"] == "labour"
    assert dg.AssetKey(["warehouse", "wages"]) in defs.resolve_all_asset_keys()
    for node in defs.resolve_job_def("payroll_release").nodes:
        assert node.definition.retry_policy == dg.RetryPolicy(2, 1, dg.Backoff.EXPONENTIAL)
        assert "node_selector" in node.definition.tags["dagster-k8s/config"]
    assert run(defs, partition_key="2025-02").success
    assert (tmp_path / "site/2025-02/payroll.parquet").exists()
    assert '"method": "h2"' in (tmp_path / "vault/2025-02/payroll.run.json").read_text()


@pytest.mark.parametrize(("form", "own_data"), [("yaml", False), ("python", False), ("yaml", True)])
def test_what_is_scaffolded_publishes_as_it_stands(sales, tmp_path, project, form, own_data):
    params = json.dumps({"data": str(sales.input)} if own_data else {})
    scaffold_object(project, "cellsupp_dagster.SuppressionComponent", params, form, tmp_path)
    result = run(dg.load_from_defs_folder(path_within_project=tmp_path))
    assert result.success, failure(result)
    record = tmp_path / "releases/confidential/payroll.run.json"
    assert json.loads(record.read_text())["primaries"] > 0


def test_each_attribute_has_a_description():
    schema = SuppressionComponent.get_model_cls().model_json_schema()
    for model in [schema, *schema["$defs"].values()]:
        assert [name for name, attribute in model["properties"].items() if not attribute.get("description")] == []
