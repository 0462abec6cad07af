"""Parquet records that are condensed batch by batch."""

import numpy as np
import pandas as pd
import pytest

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.inputs import condensing, reading
from cellsupp_dagster.table import validate_table
from tests.support.tabulated import FEW, build

COUNTS = {"x": {}, "sites": {"count": "records"}, "firms": {"count": "contributors"}}


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(reading, "WHOLE_UP_TO", 100)
    monkeypatch.setattr(reading, "BATCH", 170)
    monkeypatch.setattr(condensing, "_PARTITION", 60)


def records(decimals=2):
    rng = np.random.default_rng(0)
    firm = rng.integers(0, 40, 1500)
    x = rng.lognormal(3, 2, len(firm)).round(decimals)
    columns = {"a": firm % 5, "b": rng.integers(0, 2, len(firm)), "firm": firm, "x": x, "w": 1 + firm % 3 / 2}
    return pd.DataFrame(columns).assign(cap=np.where(x > 900, np.nan, 2 * x), consents=rng.random(len(firm)) < 0.95)


def in_batches(data, folder, **keys):
    """The condensed rows, their table, and the table of the records."""
    data.to_parquet(folder / "records.parquet")
    whole = build(
        data, **keys | {"contributor": "firm", "input": {"path": folder / "records.parquet"} | keys.get("input", {})}
    )
    rows = reading.read_input(whole.spec)
    return rows, validate_table(reading.conform_input(rows, whole.spec), whole.spec), whole.table


@pytest.mark.parametrize(
    ("change", "keys"),
    [
        ({}, {"value": None, "rules": FEW}),
        ({}, {"value": None, "values": COUNTS, "weight": "w", "waiver": "consents"}),
        ({}, {"bounds": {"upper": "cap"}, "suppression": {"cost": {"column": "w"}}}),
        ({"x": lambda rows: rows.x - 20, "w": lambda rows: 1 + rows.index % 2}, {"signed": True, "weight": "w"}),
        ({"firm": lambda rows: rows.firm.astype(str).where(rows.index < 1400, "other")}, {}),
        ({"firm": lambda rows: rows.firm.where(rows.firm > 1)}, {"input": {"missing_contributors": "anonymous"}}),
        ({"x": lambda rows: rows.x.where(rows.index > 400)}, {"input": {"missing_values": "drop"}}),
    ],
)
def test_condensed_records_give_the_same_table(tmp_path, change, keys):
    rows, ours, theirs = in_batches(records().assign(**change), tmp_path, **keys)
    assert len(rows) < 400
    assert np.array_equal(ours.codes, theirs.codes)
    for name, frame in theirs.to_frames().items():
        if name.endswith("numbers"):
            pd.testing.assert_frame_equal(ours.to_frames()[name], frame, rtol=1e-12)


def test_the_order_of_the_records_changes_no_bit(tmp_path):
    data = records(decimals=14)
    first, second = (in_batches(rows, tmp_path)[1] for rows in (data, data.sample(frac=1, random_state=1)))
    assert np.array_equal(first.value, second.value)
    assert np.array_equal(first.summary.largest, second.summary.largest)


def test_a_fault_is_named_by_its_record_before_a_sum_can_hide_it(tmp_path):
    data = records()
    spec = build(data, contributor="firm", input={"path": tmp_path / "records.parquet"}, bounds={"upper": "cap"}).spec
    data.loc[1233, "cap"] = 0
    data.to_parquet(tmp_path / "records.parquet")
    with pytest.raises(InputError, match="row 1234: the bound cap is below the value"):
        reading.read_input(spec)
