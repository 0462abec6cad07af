from datetime import UTC, datetime

import dagster as dg
import pytest

from tests.support.orchestration import STEPS, run


@pytest.mark.parametrize(
    ("options", "month", "expected"),
    [
        ({}, 3, ["2025-02"]),
        ({}, 1, []),
        ({"partitions_def": dg.StaticPartitionsDefinition(["a", "b"])}, 3, ["a", "b"]),
        ({"partitions_def": None, "partition_column": None}, 3, [None]),
    ],
)
def test_the_schedule_launches_the_latest_complete_period(sales, options, month, expected):
    defs = sales.monthly(cron_schedule="0 6 15 * *", **options)
    context = dg.build_schedule_context(
        None, datetime(2025, month, 15, 6, tzinfo=UTC), repository_def=defs.get_repository_def()
    )
    tick = defs.resolve_schedule_def("sales_schedule").evaluate_tick(context)
    assert [request.partition_key for request in tick.run_requests] == expected


def test_automation_stops_at_a_failed_check_for_that_partition_alone(sales, instance):
    months = dg.StaticPartitionsDefinition(["2025-01", "2025-02"])
    options = {"partitions_def": months, "automation_condition": dg.AutomationCondition.eager()}
    defs, strict = (sales.monthly(**options, settings=s) for s in ([], ["checks.max_share_cells_hidden=0.001"]))
    cursor = dg.evaluate_automation_conditions(defs, instance).cursor

    assert run(defs, STEPS[:5], partition_key="2025-01", instance=instance).success
    assert not run(strict, STEPS[:5], partition_key="2025-02", instance=instance).success
    tick = dg.evaluate_automation_conditions(defs, instance, cursor=cursor)
    assert tick.get_requested_partitions(dg.AssetKey(["sales", "published_table"])) == {"2025-01"}
