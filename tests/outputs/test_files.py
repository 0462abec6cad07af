"""What the files of a release hold, and the check that reads them back."""

import hashlib
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cellsupp_dagster import ProtectionError
from cellsupp_dagster.pipeline import assembly, steps
from cellsupp_dagster.spec import load_spec
from tests.support.faults import contents
from tests.support.releases import OBJECTIVE, PATTERN, PLANTED, firms, first_steps, hidden_cells, write_spec


def test_the_public_files_hold_the_table_and_nothing_else(spec, location):
    steps.run(spec, location)
    public = location.public.path
    assert location.public.names() == ["sales.csv", "sales.parquet", "sales.xlsx"]
    table = pd.read_parquet(public / "sales.parquet")
    assert list(table.columns) == ["activity", "size", "sales", "suppressed"]
    assert len(table) == 16
    assert hidden_cells(table) == PATTERN
    assert table["sales"].isna().equals(table["suppressed"])
    assert table["sales"][0] == firms()["sales"].sum()
    assert not pq.read_metadata(public / "sales.parquet").metadata
    pd.testing.assert_frame_equal(pd.read_csv(public / "sales.csv"), table)
    rows = list(openpyxl.load_workbook(public / "sales.xlsx").active.values)
    assert rows[0] == ("activity", "Total", "large", "medium", "small")
    assert rows[2][2:] == ("..", "..", 4 * 9_000_011)


def test_the_confidential_files_record_the_release(spec, location):
    steps.run(spec, location)
    cells = pd.read_parquet(location.confidential.path / "sales.cells.parquet").set_index(["activity", "size"])
    primary = cells.loc["A", "large"]
    assert primary[["sales", "status", "rule", "contributors"]].tolist() == [PLANTED, "primary", "p_percent", 1]
    assert primary["lower"] == primary["upper"] == pytest.approx(PLANTED / 10)
    assert min(primary["lower_achieved"], primary["upper_achieved"]) >= primary["upper"]
    statuses = cells.value_counts(["status", "CONF_STATUS", "tau_argus_status"]).to_dict()
    assert statuses == {("safe", "F", 1): 12, ("secondary", "D", 11): 3, ("primary", "M", 3): 1}

    record = json.loads(location.confidential.read("sales.run.json"))
    expected = {"format_version": 1, "method": "auto", "solver": "highs", "cells": 16, "primaries": 1}
    expected |= {"secondaries": 3, "objective": OBJECTIVE, "minimal": True, "time_limited": False}
    assert record.items() >= expected.items()
    assert record["objective_before_cleanup"] >= OBJECTIVE
    assert list(record["seconds"]) == [
        *("raw_table", "validated_table", "primary_cells", "suppression_pattern", "cleaned_pattern", "published_table")
    ]
    assert record["input_hash"] == hashlib.sha256(spec.input.path.read_bytes()).hexdigest()
    assert load_spec(record["spec"]) == spec
    assert record["versions"]["numpy"] == np.__version__
    for name in location.public.names():
        assert record["files"][name] == hashlib.sha256(location.public.read(name)).hexdigest()


def test_a_proven_optimum_has_no_gap_and_counts_cells_hidden_by_override(tmp_path):
    hide = [{"cell": {"activity": "B", "size": "medium"}, "status": "hide"}]
    spec = load_spec(write_spec(tmp_path, overrides=hide, suppression={"method": "exact", "insiders": "none"}))
    figures = steps.run(spec, None).figures
    assert [figures[key] for key in ("optimal", "gap", "secondaries")] == [True, 0, 3]
    assert figures["lower_bound"] == figures["objective"] == OBJECTIVE


def test_a_dimension_may_share_its_name_with_a_column_of_the_cells_file(tmp_path, location):
    data = firms().rename(columns={"activity": "status"})
    steps.run(load_spec(write_spec(tmp_path, data, dimensions={"status": {}, "size": {}})), location)
    cells = pd.read_parquet(location.confidential.path / "sales.cells.parquet")
    assert cells[cells["status_"] == "primary"]["status"].tolist() == ["A"]


TAMPERINGS = {
    "shows a cell": lambda t: t.set_column(2, "sales", t["sales"].fill_null(1.0)),
    "does not show the value": lambda t: t.set_column(
        2, "sales", pa.array(t["sales"].to_numpy() + 1, from_pandas=True)
    ),
    "flags a cell wrongly": lambda t: t.set_column(3, "suppressed", pa.array([False] * 16)),
    "just the columns": lambda t: t.append_column("status", pa.array(["primary"] * 16)),
    "a row for each": lambda t: t.slice(1),
    "in their order": lambda t: t.take(list(range(15, -1, -1))),
    "footer": lambda t: t.replace_schema_metadata({"objective": "1"}),
}


def test_each_tampering_with_a_public_file_fails_its_check(spec, location):
    results = table, _, cleaned = first_steps(spec)
    steps.published_table(spec, *results, location)
    honest = contents(location.public.path)
    changes = [("sales.parquet", b"junk", "not a Parquet file"), ("sales.csv", b"1", "sales.csv")]
    changes.append(("sales.xlsx", b"1", "sales.xlsx"))
    for message, tamper in TAMPERINGS.items():
        file = io.BytesIO()
        pq.write_table(
            tamper(pq.read_table(io.BytesIO(honest["sales.parquet"]))), file, store_schema=message == "footer"
        )
        changes.append(("sales.parquet", file.getvalue(), message))
    for name, data, message in changes:
        location.public.write(name, data)
        check = steps.check_public_file(spec, table, cleaned, location)
        assert not check.passed
        assert message in check.message
        location.public.write(name, honest[name])


def test_publishing_checks_the_file_before_it_goes_out(spec, location, monkeypatch):
    honest = assembly.public_table
    monkeypatch.setattr(assembly, "public_table", lambda spec, table, hidden: honest(spec, table, hidden & False))
    with pytest.raises(ProtectionError, match="public_file check failed"):
        steps.run(spec, location)
    assert location.public.names() == []


def test_the_csv_file_has_a_byte_order_mark_on_request(tmp_path, location):
    steps.run(load_spec(write_spec(tmp_path, outputs={"csv": True, "csv_bom": True})), location)
    assert location.public.read("sales.csv").startswith(b"\xef\xbb\xbfactivity,")
