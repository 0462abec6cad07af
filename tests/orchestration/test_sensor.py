import os
import shutil
import unicodedata

import dagster as dg
import pytest

from cellsupp_dagster.orchestration import sensor as sensor_module
from cellsupp_dagster.pipeline import steps
from tests.support.orchestration import FROZEN, Sensor, failure, run

TWO_MONTHS = dg.StaticPartitionsDefinition(["2025-01", "2025-02"])
A_FILE_EACH = ["input.path=firms_{partition}.csv"]


@pytest.fixture
def instance():
    """On disk, since a sensor reaches dynamic partitions through a reference to the instance."""
    with dg.instance_for_test({"telemetry": {"enabled": False}}) as stored:
        yield stored


@pytest.fixture
def hashed(monkeypatch):
    """The name of each input that is hashed."""
    names, version = [], steps.source_version
    monkeypatch.setattr(steps, "source_version", lambda spec: names.append(spec.input.path.name) or version(spec))
    return names


def watch_files(example, keys):
    return example.defs(sensor=True, partitions_def=dg.StaticPartitionsDefinition(keys), settings=A_FILE_EACH)


def test_the_sensor_follows_content_not_timestamps(payroll):
    sensor = Sensor(payroll.defs(sensor=True))
    assert sensor.settle() == [None]
    payroll.input.touch()
    assert sensor.settle() == []
    payroll.revise()
    assert sensor.settle() == [None]
    payroll.add_to_spec("outputs: {csv: true}")
    assert sensor.settle() == [None]
    payroll.input.unlink()
    assert sensor.settle() == []


def test_the_sensor_waits_while_the_file_keeps_changing(payroll):
    sensor = Sensor(payroll.defs(sensor=True))
    for _ in range(3):
        payroll.revise()
        assert sensor.tick() == []
    assert sensor.tick() == [None]


def test_the_sensor_launches_only_the_partitions_that_changed(payroll):
    sensor = Sensor(payroll.monthly(sensor=True))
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
    ("layout", "options", "revised", "launched"),
    [
        ("whole", {}, "firms.csv", None),
        ("column", {"partitions_def": TWO_MONTHS, "partition_column": "month"}, "firms.csv", "2025-02"),
        ("files", {"partitions_def": TWO_MONTHS, "settings": A_FILE_EACH}, "firms_2025-02.csv", "2025-02"),
    ],
)
def test_a_cursor_of_the_first_version_relaunches_only_what_changed(sales, layout, options, revised, launched):
    defs, cursor = sales.defs(sensor=True, **options), (FROZEN / f"{layout}.cursor.json").read_text()
    assert Sensor(defs, cursor=cursor).settle() == []
    with sales.input.with_name(revised).open("a") as file:
        file.write("2025-02,New,C,S,500\n")
    assert Sensor(defs, cursor=cursor).settle() == [launched]


def test_a_cursor_of_a_later_version_is_refused(sales):
    with pytest.raises(dg.Failure, match="version 99"):
        Sensor(sales.defs(sensor=True), cursor='{"format_version": 99}').tick()


def test_a_thousand_partitions_have_a_small_cursor_and_only_a_written_file_is_hashed(sales, hashed):
    keys = [f"district {number:04}" for number in range(1000)]
    for key in keys:
        sales.input.with_name(f"firms_{key}.csv").write_text("the same in each")
    sensor = Sensor(watch_files(sales, keys))
    assert sensor.settle() == keys
    assert len(sensor.cursor) < 16_000
    hashed.clear()
    assert sensor.tick() == hashed == []
    sales.input.with_name("firms_district 0500.csv").write_text("another")
    assert sensor.settle() == ["district 0500"]
    assert hashed == ["firms_district 0500.csv"]


def test_files_that_one_tick_has_no_time_for_are_launched_by_the_next(sales, monkeypatch):
    monkeypatch.setattr(sensor_module, "HASHING_SECONDS", 0)
    sensor = Sensor(watch_files(sales, ["2025-01", "2025-02"]))
    assert [sensor.tick() for _ in range(4)] == [[], ["2025-01"], ["2025-02"], []]


def test_a_change_is_seen_though_size_and_time_are_kept_and_so_is_its_undoing(sales):
    sensor, original, before = Sensor(sales.defs(sensor=True)), sales.input.read_text(), sales.input.stat()
    assert sensor.settle() == [None]
    for text in (original.replace(",A,", ",Z,"), original):
        sales.input.write_text(text)
        os.utime(sales.input, ns=(before.st_atime_ns, before.st_mtime_ns))
        assert sensor.settle() == [None]
    sales.input.unlink()
    assert sensor.settle() == []
    sales.input.write_text(original)
    assert sensor.settle() == []


def test_a_partition_finds_its_file_however_the_key_is_spelt(sales):
    spellings = {"North East": "North East", "Île": unicodedata.normalize("NFD", "Île"), "Far West": "Far%20West"}
    for spelling in spellings.values():
        shutil.copy(sales.input, sales.input.with_name(f"firms_{spelling}.csv"))
    defs = watch_files(sales, [*spellings, "Åland"])
    assert Sensor(defs).settle() == list(spellings)
    assert run(defs, ["raw_table"], partition_key="Île").success
    assert "firms_Åland.csv" in failure(run(defs, ["raw_table"], partition_key="Åland"))
