"""A copy of the example to edit and materialize, and servers that a test starts and ends."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import dagster as dg
import pandas as pd
import yaml

from cellsupp_dagster import build_suppression_defs

ROOT = Path(__file__).resolve().parents[2]
FROZEN = ROOT / "tests/orchestration/frozen/v1"  # commit 1c12883 wrote its JSON files: never write them anew
BIN = Path(sys.executable).parent
STEPS = ("raw_table", "validated_table", "primary_cells", "suppression_pattern", "cleaned_pattern", "published_table")
MONTHS = dg.MonthlyPartitionsDefinition(start_date="2025-01", end_date="2025-04", fmt="%Y-%m")


class Example:
    """One of the releases in data/, in a folder of its own."""

    def __init__(self, folder, name="turnover"):
        self.folder, self.name, self.out = folder, name, folder / "releases"
        shutil.copytree(ROOT / "data", folder / "data", dirs_exist_ok=True)
        self.spec = folder / "data" / f"{name}.yaml"
        self.input = folder / "data" / ("firms.csv" if name == "turnover" else f"{name}.csv")

    def defs(self, **options):
        return build_suppression_defs(self.spec, **{"output_dir": self.out, **options})

    def monthly(self, **options):
        return self.defs(**{"partitions_def": MONTHS, "partition_column": "month", **options})

    def rows(self):
        return pd.read_csv(self.input)

    def revise(self, row=0, by=7):
        rows = self.rows()
        rows.loc[row, self.name] += by
        rows.to_csv(self.input, index=False)

    def add_to_spec(self, text):
        """Add keys, also to a section that is there."""
        spec = yaml.safe_load(self.spec.read_text())
        spec |= {section: spec.get(section, {}) | keys for section, keys in yaml.safe_load(text).items()}
        self.spec.write_text(yaml.safe_dump(spec, sort_keys=False))

    def public(self, partition=""):
        return self.out / "public" / partition / f"{self.name}.parquet"

    def confidential(self, suffix, partition=""):
        return self.out / "confidential" / partition / f"{self.name}.{suffix}"

    def record(self, partition=""):
        return json.loads(self.confidential("run.json", partition).read_text())


class Tiny(Example):
    """Twelve cells in each of two months, one of them a single firm's."""

    def __init__(self, folder):
        self.folder, self.name, self.out = folder, "sales", folder / "releases"
        shutil.copytree(FROZEN, folder / "data")
        self.spec, self.input = folder / "data/sales.yaml", folder / "data/firms.csv"


class Sensor:
    def __init__(self, defs, instance=None, cursor=None):
        self.defs, self.instance, self.cursor = defs, instance, cursor

    def tick(self):
        [sensor] = self.defs.sensors
        context = dg.build_sensor_context(
            instance_ref=self.instance and self.instance.get_ref(), cursor=self.cursor, definitions=self.defs
        )
        result = sensor.evaluate_tick(context)
        self.cursor = result.cursor
        for request in result.dynamic_partitions_requests:
            self.instance.add_dynamic_partitions(request.partitions_def_name, request.partition_keys)
        return [request.partition_key for request in result.run_requests]

    def settle(self):
        """The partitions launched for one change: none at first sight of it, and none twice."""
        first, second, third = self.tick(), self.tick(), self.tick()
        assert first == third == []
        return second


def search_config(example, **settings):
    return {"ops": {f"{example.name}__suppression_pattern": {"config": settings}}}


def approval_config(name, draft, by="A reviewer"):
    return {"ops": {f"{name}__published_table": {"config": {"approved_by": by, "draft": draft}}}}


def event_log(instance):
    entries = [entry for found in instance.get_runs() for entry in instance.all_logs(found.run_id)]
    assert entries
    return "\n".join(map(dg.serialize_value, entries))


def run(defs, steps=None, job="release", **options):
    """Run the one release's job in this process: all of it, or just `steps` with their checks."""
    [name] = [found.name for found in defs.jobs if found.name.endswith(f"_{job}")]
    keys = steps and [key for key in defs.resolve_all_asset_keys() if key.path[-1] in steps]
    return defs.resolve_job_def(name).execute_in_process(asset_selection=keys, raise_on_error=False, **options)


def materialized(result):
    events = result.get_asset_materialization_events()
    return {event.asset_key.path[-1]: event.materialization for event in events}


def figures(result, step):
    return {name: entry.value for name, entry in materialized(result)[step].metadata.items()}


def lineage(example, result):
    """The input columns that each public column stems from. Every column on the way must be one of a real file."""
    columns = {step: [c.name for c in figures(result, step)["dagster/column_schema"].columns] for step in STEPS}
    assert columns["published_table"] == list(pd.read_parquet(example.public()))
    for step in STEPS:
        files = [example.confidential("cells.parquet"), *example.confidential("steps").glob(f"{step}/*.parquet")]
        assert any(set(columns[step]) <= set(pd.read_parquet(file)) for file in files), step

    def sources(step, column):
        assert column in columns[step]
        if step == "raw_table":
            return {column}
        deps = figures(result, step)["dagster/column_lineage"].deps_by_column[column]
        return set().union(*(sources(dep.asset_key.path[-1], dep.column_name) for dep in deps))

    return {column: sources("published_table", column) for column in columns["published_table"]}


def checks(result):
    return {evaluation.check_name: evaluation.passed for evaluation in result.get_asset_check_evaluations()}


def failure(result):
    assert not result.success
    return "\n".join(event.event_specific_data.error.to_string() for event in result.get_step_failure_events())


def environment(folder):
    """For a Dagster process with an instance of its own, whose telemetry is off."""
    home = folder / "dagster_home"
    home.mkdir(exist_ok=True)
    shutil.copy(ROOT / "dagster.yaml", home)
    return {**os.environ, "DAGSTER_HOME": str(home), "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}


def call(*command, **options):
    """Run a command that must succeed, and return what it printed."""
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, f"{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done.stdout


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, what, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.5)
    return found


@contextmanager
def background(command, log, **options):
    """A process in a group of its own, all of which is ended afterwards."""
    with log.open("wb") as file:
        process = subprocess.Popen(
            [*map(str, command)], stdout=file, stderr=subprocess.STDOUT, start_new_session=True, **options
        )
    try:
        yield process
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(20)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
