"""A release among a project's own assets."""

import shlex

import dagster as dg
import duckdb
import fsspec
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dagster._core.storage.db_io_manager import DbTypeHandler
from dagster_duckdb import DuckDBResource, build_duckdb_io_manager
from dagster_polars import PolarsParquetIOManager

from cellsupp_dagster import protect
from tests.support.orchestration import ROOT, STEPS, Sensor, call, environment, event_log, failure, run


def run_all(own, release, instance=None, **resources):
    defs = dg.Definitions.merge(dg.Definitions([own], resources=resources), release)
    result = defs.resolve_implicit_global_asset_job_def().execute_in_process(raise_on_error=False, instance=instance)
    assert result.success, failure(result)
    return defs


def assert_published(sales, rows):
    pd.testing.assert_frame_equal(pd.read_parquet(sales.public()), protect(rows, sales.spec))


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda rows: pl.from_pandas(rows).lazy(), pa.table])
def test_an_upstream_table_of_polars_or_arrow(sales, convert):
    rows = sales.rows()
    sales.input.unlink()
    firms = dg.asset(lambda: convert(rows), name="firms")
    run_all(firms, sales.defs(upstream=firms), io_manager=dg.InMemoryIOManager())
    assert_published(sales, rows)


class PolarsLake(PolarsParquetIOManager):
    def scan_df_from_path(self, path, context):
        """dagster-polars 0.27 passes arguments here that polars 2 has dropped."""
        return pl.scan_parquet(str(path))


def test_an_upstream_key_that_dagster_polars_loads(sales, tmp_path):
    @dg.asset
    def firms() -> pl.DataFrame:
        return pl.read_csv(sales.input)

    run_all(firms, sales.defs(upstream="firms"), io_manager=PolarsLake(base_dir=str(tmp_path / "lake")))
    assert_published(sales, sales.rows())


class PandasOrArrow(DbTypeHandler):
    supported_types = (pd.DataFrame, pa.Table)

    def handle_output(self, context, table_slice, obj, connection):
        connection.from_df(obj).create(f"{table_slice.schema}.{table_slice.table}")

    def load_input(self, context, table_slice, connection):
        rows = connection.table(f"{table_slice.schema}.{table_slice.table}").df()
        return rows if context.dagster_type.typing_type is pd.DataFrame else pa.table(rows)


@pytest.mark.parametrize("named", [False, True])
def test_an_io_manager_that_must_be_told_the_class(sales, tmp_path, named):
    @dg.asset
    def firms() -> pd.DataFrame:
        return sales.rows()

    manager = build_duckdb_io_manager([PandasOrArrow()]).configured({"database": str(tmp_path / "shop.duckdb")})
    upstream = dg.AssetIn("firms", dagster_type=pa.Table) if named else firms
    run_all(firms, sales.defs(upstream=upstream), io_manager=manager)
    assert_published(sales, sales.rows())


def test_an_upstream_asset_without_a_table_is_not_replaced_by_the_file(sales):
    firms = dg.asset(lambda: None, name="firms")
    defs = dg.Definitions.merge(dg.Definitions([firms]), sales.defs(upstream=firms))
    assert "use deps" in failure(defs.resolve_implicit_global_asset_job_def().execute_in_process(raise_on_error=False))


@pytest.mark.parametrize("remote", [False, True])
def test_a_file_or_a_url_that_another_asset_writes(sales, tmp_path, remote):
    path = f"{'memory:/' * remote}{tmp_path}/lake.parquet"

    @dg.asset
    def export() -> None:
        with fsspec.open(path, "wb") as file:
            file.write(sales.rows().to_parquet())

    release = sales.defs(deps=[export], settings=[f"input.path={path}"], sensor=True)
    sensor = Sensor(release)
    assert sensor.settle() == []
    run_all(export, release)
    assert_published(sales, sales.rows())
    assert sensor.settle() == [None]


def test_a_query_on_duckdb_follows_its_own_rows_alone(sales, tmp_path):
    def execute(statement):
        with duckdb.connect(database) as connection:
            connection.execute(statement)

    @dg.asset(key_prefix="marts")
    def firms(warehouse: DuckDBResource) -> None:
        with warehouse.get_connection() as connection:
            connection.read_csv(str(sales.input)).create("firms")

    database = str(tmp_path / "shop.duckdb")
    settings = [f"input.path={database}", "input.query=select * from firms where month = '2025-01'"]
    release = sales.defs(deps=["marts/firms"], settings=settings, sensor=True)
    run_all(firms, release, warehouse=DuckDBResource(database=database))
    assert_published(sales, sales.rows().query("month == '2025-01'"))

    sensor = Sensor(release)
    assert sensor.settle() == [None]
    execute("update firms set sales = sales + 1 where month = '2025-02'")
    assert sensor.settle() == []
    assert run(release, ["published_table"]).success
    execute("update firms set sales = sales + 1")
    assert sensor.settle() == [None]
    assert "stale" in failure(run(release, ["published_table"]))


@pytest.mark.parametrize("partition", [None, "2025-01"])
def test_after_raw_table_no_step_needs_the_input_or_a_local_folder(sales, tmp_path, partition):
    defs = (sales.monthly if partition else sales.defs)(output_dir=f"memory:/{tmp_path}")
    assert run(defs, STEPS[:1], partition_key=partition).success
    sales.input.unlink()
    result = run(defs, STEPS[1:], partition_key=partition)
    assert result.success, failure(result)
    assert not sales.out.exists()


def test_where_the_input_is_out_of_reach_a_newer_dep_makes_the_pattern_stale(sales, instance):
    defs = sales.defs(deps=["export"])
    assert run(defs, STEPS[:5], instance=instance).success
    instance.report_runless_asset_event(dg.AssetMaterialization("export"))
    assert run(defs, ["published_table"], instance=instance).success
    sales.input.unlink()
    assert "export has been materialized again" in failure(run(defs, ["published_table"], instance=instance))


DEFINITIONS = """
import dagster as dg
import pandas as pd

from cellsupp_dagster import build_suppression_defs


@dg.asset
def firms():
    return pd.read_csv("data/firms.csv")


defs = dg.Definitions.merge(
    dg.Definitions([firms], executor=dg.in_process_executor),
    build_suppression_defs("data/sales.yaml", output_dir="releases", upstream=firms),
)
"""


def test_the_documented_command_runs_the_upstream_asset_on_a_fresh_instance(sales, tmp_path):
    pytest.importorskip("dagster_dg_cli", reason="needs the ui extra")
    [command] = [line for line in (ROOT / "docs/dagster.md").read_text().splitlines() if "--assets" in line]
    (tmp_path / "definitions.py").write_text(DEFINITIONS)
    call(*shlex.split(command.replace("turnover", "sales"), comments=True), cwd=tmp_path, env=environment(tmp_path))
    with dg.DagsterInstance.from_config(environment(tmp_path)["DAGSTER_HOME"]) as instance:
        assert "The public table holds the published cells" in event_log(instance)
    assert_published(sales, sales.rows())
