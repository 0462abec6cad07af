"""Frames of every library, and codes of every type."""

import datetime
import uuid
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.codes import read_codes
from cellsupp_dagster.formats.frames import read_frame
from cellsupp_dagster.formats.numbers import read_numbers
from cellsupp_dagster.formats.sheet import Request
from cellsupp_dagster.formats.tabular import read_sheet
from tests.support.files import HEADER, RECORDS, SECRET, put

ID = "0f8fad5b-d9cb-469f-a165-70867728950e"
TYPED = {
    "quarters": (pd.PeriodIndex(["2024Q1", None, "2024Q2"], freq="Q"), ["2024Q1", "", "2024Q2"]),
    "months": (pd.PeriodIndex(["2024-01"], freq="M"), ["2024-01"]),
    "intervals": (pd.IntervalIndex.from_breaks([0, 5, 10], closed="left"), ["[0, 5)", "[5, 10)"]),
    "uuids": ([uuid.UUID(ID), None], [ID, ""]),
    "padded decimals": ([Decimal("0E-10"), Decimal("1.5"), Decimal(100), None], ["0", "1.5", "100", ""]),
    "meant decimals": ([Decimal("1.10"), Decimal("1.11")], ["1.10", "1.11"]),
    "floats": ([1.0, -0.0, 2.5, None], ["1", "0", "2.5", ""]),
    "days": (pd.to_datetime(["2024-01-31 00:00", "2024-01-31 08:30"]), ["2024-01-31", "2024-01-31 08:30:00"]),
    "days with a zone": (pd.to_datetime(["2024-01-31"]).tz_localize("Europe/Oslo"), ["2024-01-31"]),
    "times": ([datetime.time(8, 30)], ["08:30:00"]),
    "truths": ([True, False], ["true", "false"]),
}
ONLY_IN_MEMORY = {
    "bands": (pd.cut([3, 12, 99, 3], [0, 10, 20]), ["(0, 10]", "(10, 20]", "", "(0, 10]"]),
    "quarters as categories": (pd.Categorical(pd.PeriodIndex(["2024Q1"], freq="Q")), ["2024Q1"]),
    "mixed": ([pd.Period("2024Q1"), "Total", 1.0, 1, Decimal("0E-10")], ["2024Q1", "Total", "1", "1", "0"]),
}


def words(sheet, name="a"):
    return [word if isinstance(word, str) else "" for word in read_codes(sheet, name)]


@pytest.mark.parametrize("kind", TYPED | ONLY_IN_MEMORY)
def test_a_typed_code_reads_as_people_write_it(tmp_path, kind):
    values, expected = (TYPED | ONLY_IN_MEMORY)[kind]
    frame = pd.DataFrame({"a": values})
    assert words(read_frame(frame, Request(["a"]))) == expected
    if kind in TYPED:
        assert words(read_sheet(put(tmp_path / "a", frame.to_parquet(row_group_size=2)), Request(["a"]))) == expected


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"a": pd.to_timedelta([int(SECRET)], "s")}),
        pd.DataFrame({"a": [b"\xff" + SECRET.encode()]}),
        pd.DataFrame({"a": ["x", {"v": SECRET}]}),
        pd.DataFrame({"a": [object()]}),
        pa.table({"a": pa.array([SECRET.encode()], pa.binary(7))}),
        pa.table({"a": pa.ExtensionArray.from_storage(pa.opaque(pa.int64(), "period", "other"), pa.array([216]))}),
    ],
    ids=["duration", "bytes", "mapping", "object", "fixed bytes", "foreign type"],
)
def test_a_type_without_a_spelling_is_refused(frame):
    with pytest.raises(InputError, match="Convert it to") as caught:
        words(read_frame(frame, Request(["a"])))
    assert SECRET not in str(caught.value)


def test_a_period_is_no_number():
    with pytest.raises(InputError, match="should hold numbers"):
        read_numbers(read_frame(pd.DataFrame({"a": TYPED["months"][0]}), Request(["a"])), ["a"], None)


ARROW = pa.Table.from_pylist([dict(zip(HEADER, row, strict=True)) for row in RECORDS])
LIBRARIES = {
    "arrow": lambda: ARROW,
    "arrow stream": lambda: ARROW.to_reader(max_chunksize=3),
    "polars": lambda: pl.from_arrow(ARROW),
    "polars lazy": lambda: pl.from_arrow(ARROW).lazy(),
    "polars categories": lambda: pl.from_arrow(ARROW).cast({"region": pl.Categorical, "size": pl.Enum(["1", "01"])}),
    "duckdb": lambda: duckdb.from_arrow(ARROW),
}


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_table_of_any_library(library):
    sheet = read_frame(LIBRARIES[library](), Request(HEADER))
    columns = [*(words(sheet, name) for name in HEADER[:3]), read_numbers(sheet, ["turnover"], None)["turnover"]]
    assert [list(row) for row in zip(*columns, strict=True)] == RECORDS


def test_what_is_no_table():
    with pytest.raises(InputError, match="a list, not a pandas, polars or Arrow table"):
        read_frame(RECORDS, Request(HEADER))
    with pytest.raises(InputError, match="failed to give a table") as caught:
        read_frame(pl.LazyFrame({"a": [f"{SECRET}x"]}).cast(pl.Int64), Request(["a"]))
    assert SECRET not in str(caught.value)
