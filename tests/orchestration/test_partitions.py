import json
import stat
from pathlib import Path

import dagster as dg
import pandas as pd
import pytest

from tests.support.orchestration import MONTHS, checks, failure, figures, materialized, run

DEFAULTS = ["outputs.republish=auto", "suppression.insiders=exact"]


def grand_total(example, partition):
    return pd.read_parquet(example.public(partition))["payroll"].iloc[0]


def total_of(rows, *months):
    return pytest.approx(rows.loc[rows["month"].isin(months), "payroll"].sum())


def test_each_month_is_a_release_of_its_own_rows(payroll):
    for month in MONTHS.get_partition_keys():
        result = run(payroll.monthly(), partition_key=month)
        assert result.success, failure(result)
        assert grand_total(payroll, month) == total_of(payroll.rows(), month)
        assert {evaluation.partition for evaluation in result.get_asset_check_evaluations()} == {month}
    assert sorted(path.name for path in (payroll.out / "public").iterdir()) == MONTHS.get_partition_keys()
    assert stat.S_IMODE((payroll.out / "confidential").stat().st_mode) == 0o700


def test_dates_fall_into_the_period_that_holds_them(payroll):
    rows = payroll.rows()
    rows.assign(month=rows["month"] + "-28").to_csv(payroll.input, index=False)
    two_months = dg.TimeWindowPartitionsDefinition("2025-01-01", "%Y-%m-%d", cron_schedule="0 0 1 */2 *")
    defs = payroll.monthly(partitions_def=two_months)
    assert run(defs, partition_key="2025-01-01").success
    assert grand_total(payroll, "2025-01-01") == total_of(rows, "2025-01", "2025-02")
    assert "No row's month" in failure(run(defs, partition_key="2025-05-01"))
    payroll.input.write_text(payroll.input.read_text().replace("2025-01-28", "January", 1))
    assert "Row 2: the month is neither" in failure(run(defs, partition_key="2025-01-01"))


def test_a_file_for_each_partition(payroll):
    rows = payroll.rows()
    rows[rows["month"] == "2025-02"].to_csv(payroll.input.with_name("payroll_2025-02.csv"), index=False)
    defs = payroll.defs(partitions_def=MONTHS, settings=["input.path=payroll_{partition}.csv"])
    assert run(defs, partition_key="2025-02").success
    assert grand_total(payroll, "2025-02") == total_of(rows, "2025-02")
    assert "payroll_2025-01.csv" in failure(run(defs, partition_key="2025-01"))


@pytest.mark.parametrize(
    ("upstream_partitions", "column", "cause"), [(MONTHS, None, ""), (None, "month", ""), (None, None, "no partitions")]
)
def test_partitions_of_an_upstream_asset(payroll, instance, upstream_partitions, column, cause):
    rows = payroll.rows()

    @dg.asset(partitions_def=upstream_partitions)
    def wages():
        return rows[rows["month"] == "2025-02"] if upstream_partitions else rows

    dg.materialize([wages], instance=instance, partition_key=upstream_partitions and "2025-02")
    defs = dg.Definitions.merge(dg.Definitions([wages]), payroll.monthly(upstream=wages, partition_column=column))
    result = run(defs, partition_key="2025-02", instance=instance)
    if cause:
        assert cause in failure(result)
    else:
        assert grand_total(payroll, "2025-02") == total_of(rows, "2025-02")


def test_a_partition_depends_on_its_own_rows_alone(sales):
    def version(month):
        return materialized(run(defs, ["raw_table"], partition_key=month))["raw_table"].tags["dagster/data_version"]

    defs = sales.monthly()
    for month in ("2025-01", "2025-02"):
        assert run(defs, job="dry_run", partition_key=month).success
    before = version("2025-01"), version("2025-02")
    sales.revise(row=0)  # in January
    assert "stale" in failure(run(defs, ["published_table"], partition_key="2025-01"))
    assert run(defs, ["published_table"], partition_key="2025-02").success
    assert version("2025-01") != before[0]
    assert version("2025-02") == before[1]


def test_republishing_keeps_hidden_what_the_earlier_release_hid(payroll):
    def hidden():
        return set(pd.read_parquet(payroll.public("2025-01")).query("suppressed").index)

    def publish(*settings):
        result = run(payroll.monthly(settings=[*DEFAULTS, *settings]), partition_key="2025-01")
        assert result.success, failure(result)
        return figures(result, "suppression_pattern")["earlier_releases"]

    assert publish() == 0
    first, original = hidden(), payroll.public("2025-01").read_bytes()
    publish()
    assert payroll.public("2025-01").read_bytes() == original

    assert publish("suppression.cost=count") == 1
    assert hidden() == first
    assert json.loads(payroll.confidential("run.json", "2025-01").read_text())["earlier_releases"]
    publish("suppression.cost=count", "outputs.republish=replace")
    assert first - hidden()


def test_republishing_is_refused_where_the_earlier_release_shows_a_new_primary(payroll):
    assert run(payroll.monthly(), partition_key="2025-01").success
    original = payroll.public("2025-01").read_bytes()
    result = run(payroll.monthly(settings=["rules.1.n=8"]), partition_key="2025-01")
    assert "activity=" in failure(result)
    assert "protection" not in checks(result)
    assert payroll.public("2025-01").read_bytes() == original


def test_keys_that_a_file_system_would_confuse_or_refuse_have_folders_of_their_own(sales):
    keys = ["north", "North", "AUX", "../up"]
    rows = sales.rows().query("month == '2025-01'")
    pd.concat(rows.assign(month=key, sales=rows["sales"] * n) for n, key in enumerate(keys, 1)).to_csv(sales.input)
    defs = sales.monthly(partitions_def=dg.StaticPartitionsDefinition(keys))
    files = [Path(figures(run(defs, partition_key=key), "published_table")["dagster/uri"]) for key in keys]
    assert [pd.read_parquet(file)["sales"].iloc[0] / rows["sales"].sum() for file in files] == [1, 2, 3, 4]
    assert {file.parents[1] for file in files} == {sales.out / "public"}
    assert len({file.parent.name.lower() for file in files} - {"aux"}) == len(keys)
