import sys

import dagster as dg
import pytest

from tests.support.orchestration import run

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
"""


@pytest.mark.parametrize("partitions", ["periods: {start: 2025-01}", "partition_keys: [2025-01, 2025-02]"])
def test_a_release_from_defs_yaml(payroll, tmp_path, monkeypatch, partitions):
    package = f"office_{partitions[:7]}"
    folder = tmp_path / package / "defs" / "payroll"
    folder.mkdir(parents=True)
    (folder / "defs.yaml").write_text(f"{DEFS}  {partitions}\n")
    for parent in folder.parents[:2]:
        (parent / "__init__.py").touch()
    (tmp_path / "pyproject.toml").write_text(
        f'[tool.dg]\ndirectory_type = "project"\n[tool.dg.project]\nroot_module = "{package}"\n'
    )
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])

    defs = dg.load_from_defs_folder(path_within_project=tmp_path)
    asset = defs.resolve_assets_def(["payroll", "published_table"]).get_asset_spec()
    assert asset.group_name == "statistics"
    assert asset.automation_condition is not None
    assert defs.resolve_schedule_def("payroll_schedule").cron_schedule == "0 6 15 * *"
    assert defs.resolve_sensor_def("payroll_input_sensor")
    assert run(defs, partition_key="2025-02").success
    assert (tmp_path / "site/2025-02/payroll.parquet").exists()
    assert '"method": "h2"' in (tmp_path / "vault/2025-02/payroll.run.json").read_text()
