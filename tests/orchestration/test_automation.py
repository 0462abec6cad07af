from datetime import UTC, datetime

import dagster as dg
import pytest

from tests.support.orchestration import STEPS, run


@pytest.fixture
def instance():
    """On disk, since a sensor reaches dynamic partitions through a reference to the instance."""
    with dg.instance_for_test({"telemetry": {"enabled": False}}) as stored:
        yield stored


class Sensor:
    def __init__(self, defs, instance):
        self.defs, self.instance, self.cursor = defs, instance, None

    def tick(self):
        context = dg.build_sensor_context(
            instance_ref=self.instance.get_ref(), cursor=self.cursor, definitions=self.defs
        )
        result = self.defs.resolve_sensor_def("payroll_input_sensor").evaluate_tick(context)
        self.cursor = result.cursor
        for request in result.dynamic_partitions_requests:
            self.instance.add_dynamic_partitions(request.partitions_def_name, request.partition_keys)
        return [request.partition_key for request in result.run_requests]

    def settle(self):
        """The partitions launched for one change: none at first sight of it, and none twice."""
        first, second, third = self.tick(), self.tick(), self.tick()
        assert first == third == []
        return second


def test_the_sensor_follows_content_not_timestamps(payroll, instance):
    sensor = Sensor(payroll.defs(sensor=True), instance)
    assert sensor.settle() == [None]
    payroll.input.touch()
    assert sensor.settle() == []
    payroll.revise()
    assert sensor.settle() == [None]
    payroll.add_to_spec("outputs: {csv: true}")
    assert sensor.settle() == [None]
    payroll.input.unlink()
    assert sensor.settle() == []


def test_the_sensor_waits_while_the_file_keeps_changing(payroll, instance):
    sensor = Sensor(payroll.defs(sensor=True), instance)
    for _ in range(3):
        payroll.revise()
        assert sensor.tick() == []
    assert sensor.tick() == [None]


def test_the_sensor_launches_only_the_partitions_that_changed(payroll, instance):
    sensor = Sensor(payroll.monthly(sensor=True), instance)
    assert sensor.settle() == ["2025-01", "2025-02", "2025-03"]
    payroll.revise(row=len(payroll.rows()) - 1)
    assert sensor.settle() == ["2025-03"]
    payroll.input.write_text(payroll.input.read_text() + "2025-04,F0001,Food,North,Highlands,1.0\n")
    assert sensor.settle() == []


def test_the_sensor_adds_a_partition_for_each_new_code(payroll, instance):
    defs = payroll.defs(partition_column="month", sensor=True)
    sensor = Sensor(defs, instance)
    assert sensor.settle() == ["2025-01", "2025-02", "2025-03"]
    rows = payroll.input.read_text()
    april = [row.replace("2025-03", "2025-04") for row in rows.splitlines(keepends=True) if "2025-03" in row]
    payroll.input.write_text(rows + "".join(april))
    assert sensor.settle() == ["2025-04"]
    assert run(defs, partition_key="2025-04", instance=instance).success
    assert payroll.public("2025-04").exists()


@pytest.mark.parametrize(
    ("options", "month", "expected"),
    [
        ({}, 3, ["2025-02"]),
        ({}, 1, []),
        ({"partitions_def": dg.StaticPartitionsDefinition(["a", "b"])}, 3, ["a", "b"]),
        ({"partitions_def": None, "partition_column": None}, 3, [None]),
    ],
)
def test_the_schedule_launches_the_latest_complete_period(payroll, instance, options, month, expected):
    defs = payroll.monthly(cron_schedule="0 6 15 * *", **options)
    context = dg.build_schedule_context(
        instance, datetime(2025, month, 15, 6, tzinfo=UTC), repository_def=defs.get_repository_def()
    )
    tick = defs.resolve_schedule_def("payroll_schedule").evaluate_tick(context)
    assert [request.partition_key for request in tick.run_requests] == expected


def test_automation_stops_at_a_failed_check_for_that_partition_alone(payroll, instance):
    months = dg.StaticPartitionsDefinition(["2025-01", "2025-02"])
    options = {"partitions_def": months, "automation_condition": dg.AutomationCondition.eager()}
    defs, strict = (payroll.monthly(**options, settings=s) for s in ([], ["checks.max_share_cells_hidden=0.001"]))
    cursor = dg.evaluate_automation_conditions(defs, instance).cursor

    assert run(defs, STEPS[:5], partition_key="2025-01", instance=instance).success
    assert not run(strict, STEPS[:5], partition_key="2025-02", instance=instance).success
    tick = dg.evaluate_automation_conditions(defs, instance, cursor=cursor)
    assert tick.get_requested_partitions(dg.AssetKey(["payroll", "published_table"])) == {"2025-01"}
