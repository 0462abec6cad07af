import csv
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.formats import write_csv
from cellsupp_dagster.formats.writers import add_crosstab, book_bytes, new_book
from cellsupp_dagster.inputs.published import read_published
from tests.support.files import put, spec_of

TABLE = pd.DataFrame(
    [
        ["Total", "Total", 1e12 + 0.25],
        ["Total", "01", 1.234],
        ["=1+1", "Total", 12.0],
        ["=1+1", "@x", np.nan],
        ['a, "b"', "Total", 0.0],
        ["-5", "01", -1e-9],
        ["'=x", "Total", 3.0],
    ],
    columns=["region", "size", "turnover"],
)


def write_crosstab(frame, dimensions, value, mark):
    book = new_book()
    add_crosstab(book, frame, dimensions, value, mark, title="table")
    return book_bytes(book)


def test_csv_holds_no_formula():
    rows = list(csv.reader(io.StringIO(write_csv(TABLE).decode())))
    assert [row[0] for row in rows] == ["region", "Total", "Total", "'=1+1", "'=1+1", 'a, "b"', "-5", "''=x"]
    assert rows[3][2] == "12"
    assert rows[4][1:] == ["'@x", ""]


def test_csv_has_no_float_noise():
    frame = pd.DataFrame({"a": [1546.0981000000002, 0.1 + 0.2, 2.9999999999999996, 2.0**53, np.nan]})
    assert write_csv(frame).decode().split() == ["a", "1546.0981", "0.3", "3", "9007199254740992"]


def test_csv_with_fixed_decimals_and_a_byte_order_mark():
    frame = pd.DataFrame({"Łódź": ["a", "b", "c"], "rate": [12, -0.01, np.nan]})
    assert write_csv(frame, bom=True, decimals={"rate": 1}).decode() == "\ufeffŁódź,rate\na,12.0\nb,0.0\nc,\n"


def test_the_crosstab_has_text_codes_a_mark_and_blank_empty_cells():
    sheet = openpyxl.load_workbook(io.BytesIO(write_crosstab(TABLE, ["region", "size"], "turnover", "=c"))).active
    assert [[cell.value for cell in row] for row in sheet.iter_rows(max_row=3)] == [
        ["region", "Total", "01", "@x"],
        ["Total", 1e12 + 0.25, 1.234, None],
        ["=1+1", 12, None, "=c"],
    ]
    assert {cell.data_type for row in sheet.iter_rows() for cell in row} == {"s", "n"}


def test_a_crosstab_of_one_dimension():
    content = write_crosstab(TABLE.iloc[1:3], ["region"], "turnover", "x")
    assert list(openpyxl.load_workbook(io.BytesIO(content)).active.values)[:2] == [
        ("region", "turnover"),
        ("Total", 1.234),
    ]


def test_the_workbook_holds_no_clock_time():
    with zipfile.ZipFile(io.BytesIO(write_crosstab(TABLE, ["region", "size"], "turnover", "x"))) as archive:
        assert {member.date_time[0] for member in archive.infolist()} == {1980}
        assert archive.read("docProps/core.xml").count(b"1980-01-01") == 2


def test_a_code_that_excel_cannot_hold_is_refused():
    with pytest.raises(SpecError, match="control character"):
        write_crosstab(TABLE.replace("-5", "a\x01"), ["region", "size"], "turnover", "x")


@pytest.mark.parametrize("write", [write_csv, lambda table: write_crosstab(table, ["region", "size"], "turnover", "x")])
def test_what_is_written_reads_back(tmp_path, write):
    published = read_published(put(tmp_path / "published", write(TABLE)), spec_of(tmp_path))
    frame = published.codes.assign(turnover=published.figures["turnover"].values)
    pd.testing.assert_frame_equal(frame.astype(TABLE.dtypes).reset_index(drop=True), TABLE)
