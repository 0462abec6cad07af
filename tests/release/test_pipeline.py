"""The steps, their checks, and what publishing refuses."""

import hashlib
import io
import json
import uuid
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cellsupp_dagster import InputError, ProtectionError
from cellsupp_dagster.pipeline import steps, store
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.storage.location import Location
from tests.support.faults import contents
from tests.support.releases import OBJECTIVE, PATTERN, PLANTED, firms, first_steps, hidden_cells, write_spec

EVERYTHING = {"csv": True, "excel": True, "mark": "..", "status_codes": ["sdmx", "tau_argus"]}


@pytest.fixture
def location(tmp_path):
    return Location.of(tmp_path / "out")


@pytest.fixture
def spec(tmp_path):
    return load_spec(write_spec(tmp_path, outputs=EVERYTHING))


def cell(table, activity, size):
    return int(table.data.locate(pd.DataFrame({"activity": [activity], "size": [size]}))[0])


def with_pattern(step, **changes):
    return replace(step, data=replace(step.data, pattern=replace(step.data.pattern, **changes)))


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


def test_the_order_of_the_rows_changes_no_public_byte_and_no_version(spec, tmp_path):
    frames = {"one": firms(), "two": firms().sample(frac=1, random_state=1)}
    versions = {steps.run(spec, Location.of(tmp_path / name), frame).version for name, frame in frames.items()}
    assert len(versions) == 1
    assert contents(tmp_path / "one" / "public") == contents(tmp_path / "two" / "public")


@pytest.mark.parametrize("remote", [False, True])
def test_each_step_can_go_on_from_the_stored_ones(spec, tmp_path, location, remote):
    def stored(step):
        place = f"memory://{uuid.uuid4().hex}" if remote else tmp_path / uuid.uuid4().hex
        store.save(step, place)
        loaded = store.load(place)
        assert replace(loaded, data=None) == replace(step, data=None)
        return loaded

    table = stored(steps.validated_table(spec, stored(steps.raw_table(spec))))
    primaries = stored(steps.primary_cells(spec, table))
    chosen = stored(steps.suppression_pattern(spec, table, primaries))
    cleaned = stored(steps.cleaned_pattern(spec, table, primaries, chosen))
    release = stored(steps.published_table(spec, table, primaries, cleaned, location))
    assert hidden_cells(release.data.public) == PATTERN
    steps.run(spec, Location.of(tmp_path / "direct"))
    assert contents(location.public.path) == contents(tmp_path / "direct" / "public")


def test_every_check_passes_on_an_honest_release(spec, location):
    results = table, _, cleaned = first_steps(spec)
    steps.published_table(spec, *results, location)
    assert steps.check_additivity(table).passed
    assert steps.check_protection(spec, *results).passed
    assert steps.check_share_hidden(spec, *results).figures["share_cells_hidden"] == 0.25
    assert steps.check_public_file(spec, table, cleaned, location).passed


@pytest.mark.parametrize("tampering", ["primary shown", "secondary shown", "no witnesses", "false witnesses"])
def test_a_tampered_pattern_fails_the_protection_check_and_is_not_published(spec, location, tampering):
    table, primaries, cleaned = first_steps(spec)
    hidden, witnesses = cleaned.data.pattern.hidden.copy(), cleaned.data.pattern.witnesses
    if tampering.endswith("shown"):
        hidden[cell(table, "A" if tampering == "primary shown" else "B", "large")] = False
    else:
        witnesses = witnesses[:0] if tampering == "no witnesses" else abs(witnesses)
    tampered = with_pattern(cleaned, hidden=hidden, witnesses=witnesses)
    check = steps.check_protection(spec, table, primaries, tampered)
    assert not check.passed
    assert "(activity=A, size=large)" in check.message
    with pytest.raises(ProtectionError, match="protection check failed"):
        steps.published_table(spec, table, primaries, tampered, location)
    assert location.public.names() == []


def test_hiding_a_must_publish_cell_fails_the_protection_check(tmp_path):
    spec = load_spec(write_spec(tmp_path, overrides=[{"cell": {"activity": "C"}, "status": "publish"}]))
    table, primaries, cleaned = first_steps(spec)
    hidden = cleaned.data.pattern.hidden.copy()
    hidden[cell(table, "C", "Total")] = True
    check = steps.check_protection(spec, table, primaries, with_pattern(cleaned, hidden=hidden))
    assert not check.passed
    assert "(activity=C, size=Total)" in check.message


def test_a_tampered_value_fails_the_additivity_check_and_is_not_published(spec, location):
    table, primaries, cleaned = first_steps(spec)
    value = table.data.value.copy()
    value[cell(table, "C", "small")] += 1000
    table = replace(table, data=replace(table.data, value=value))
    assert not steps.check_additivity(table).passed
    with pytest.raises(InputError, match="additivity check failed"):
        steps.published_table(spec, table, primaries, cleaned, location)
    assert location.public.names() == []


@pytest.mark.parametrize(
    ("limit", "passes"),
    [
        ("cells_hidden=0.25", True),
        ("cells_hidden=0.24", False),
        ("value_hidden=0.03", True),
        ("value_hidden=0.02", False),
    ],
)
def test_the_share_hidden_check_blocks_past_its_limit(tmp_path, location, limit, passes):
    spec = load_spec(write_spec(tmp_path), [f"checks.max_share_{limit}"])
    results = first_steps(spec)
    assert steps.check_share_hidden(spec, *results).passed == passes
    if not passes:
        with pytest.raises(ProtectionError, match=f"over checks.max_share_{limit.split('=')[0]}"):
            steps.published_table(spec, *results, location)
        assert location.public.names() == []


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
    honest = steps.public_table
    monkeypatch.setattr(steps, "public_table", lambda spec, table, hidden: honest(spec, table, hidden & False))
    with pytest.raises(ProtectionError, match="public_file check failed"):
        steps.run(spec, location)
    assert location.public.names() == []


@pytest.mark.parametrize("change", ["input file", "rule", "hierarchy", "table"])
def test_a_stale_pattern_is_refused(tmp_path, location, change):
    tree = tmp_path / "tree.csv"
    tree.write_text("code,parent\nA,Total\nB,Total\nC,Total\n")
    path = write_spec(tmp_path, dimensions={"activity": {"hierarchy": "tree.csv"}, "size": {}})
    spec = load_spec(path)
    table, primaries, cleaned = first_steps(spec)
    if change == "rule":
        spec = load_spec(path, ["rules.0.p=11"])
    elif change == "hierarchy":
        tree.write_text("code,parent\nAB,Total\nA,AB\nB,AB\nC,Total\n")
    else:
        firms().replace(PLANTED, PLANTED + 1).to_csv(spec.input.path, index=False)
        if change == "table":
            table, primaries, _ = first_steps(spec)
    with pytest.raises(ProtectionError, match="stale"):
        steps.published_table(spec, table, primaries, cleaned, location)
    assert location.public.names() == []


def test_the_record_names_the_method_that_chose_the_pattern(spec, location):
    results = first_steps(spec.model_copy(update={"suppression": spec.suppression.model_copy(update={"method": "h2"})}))
    record = steps.published_table(spec, *results, location).data.record
    assert record["method"] == record["spec"]["suppression"]["method"] == "h2"


def test_an_edited_stored_pattern_is_refused(spec, tmp_path):
    store.save(first_steps(spec)[2], tmp_path / "step")
    file = tmp_path / "step" / "pattern.parquet"
    pd.read_parquet(file).assign(hidden=False).to_parquet(file)
    with pytest.raises(ProtectionError, match=r"pattern\.parquet was edited"):
        store.load(tmp_path / "step")


def test_the_source_version_follows_the_input_and_the_spec_but_not_their_place(tmp_path):
    (tmp_path / "copy").mkdir()
    path = write_spec(tmp_path)
    first = steps.source_version(load_spec(path))
    assert steps.source_version(load_spec(write_spec(tmp_path / "copy"))) == first
    assert steps.source_version(load_spec(path, ["suppression.method=h2"])) != first
    assert steps.source_version(load_spec(write_spec(tmp_path, firms()[1:]))) != first


@pytest.mark.parametrize("remote", [False, True])
def test_republishing_protects_every_earlier_release(tmp_path, remote):
    location = Location.of(f"memory://{uuid.uuid4().hex}" if remote else tmp_path / "out", partition=True)
    spec = load_spec(write_spec(tmp_path))
    first = steps.run(spec, location)
    again = steps.run(spec, location)
    assert again.data.record["files"]["sales.parquet"] == first.data.record["files"]["sales.parquet"]
    assert again.figures["objective"] == OBJECTIVE

    revised = firms()
    revised.loc[(revised["activity"] == "C") & (revised["size"] == "small"), "sales"] += 1
    steps.run(spec, location, revised)
    dear = [{"cell": {"activity": "B", "size": "medium"}, "cost": 1e12}]
    spec = load_spec(write_spec(tmp_path, overrides=dear))
    assert hidden_cells(steps.run(spec, None).data.public) != PATTERN
    third = steps.run(spec, location).data
    assert hidden_cells(third.public) == PATTERN
    assert len(third.record["earlier_releases"]) == 2


def test_a_pattern_is_refused_if_another_release_came_out_since(tmp_path, location):
    spec = load_spec(write_spec(tmp_path, outputs={"republish": "protect"}))
    results = first_steps(spec, location)
    steps.run(spec, location, firms().replace(PLANTED, PLANTED + 1))
    before = contents(location.public.path)
    with pytest.raises(ProtectionError, match="stale"):
        steps.published_table(spec, *results, location)
    assert contents(location.public.path) == before
