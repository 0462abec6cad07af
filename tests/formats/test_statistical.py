"""SAS, SPSS and Stata files."""

import datetime
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

from cellsupp_dagster.errors import CellsuppError, InputError
from cellsupp_dagster.formats import extras
from cellsupp_dagster.formats.codes import read_codes
from cellsupp_dagster.formats.sheet import Request
from cellsupp_dagster.formats.tabular import read_sheet
from tests.support.files import HEADER, RECORDS, SECRET, read, rows_of

FRAME = pd.DataFrame(RECORDS, columns=HEADER)
WRITERS = {
    "sav": pyreadstat.write_sav,
    "zsav": lambda *arguments, **options: pyreadstat.write_sav(*arguments, compress=True, **options),
    "dta": pyreadstat.write_dta,
    "old dta": lambda *arguments, **options: pyreadstat.write_dta(*arguments, version=12, **options),
    "xpt": pyreadstat.write_xport,
}


def written(folder, kind, frame=FRAME, **options):
    WRITERS[kind](frame, folder / "written", **options)
    return folder / "written"


def words(path, name):
    return read_codes(read_sheet(path, Request([name])), name).tolist()


@pytest.mark.parametrize("kind", WRITERS)
def test_each_kind_reads_as_its_csv_does(tmp_path, kind):
    frame = FRAME.replace("Zürich", "Zurich") if kind == "old dta" else FRAME  # which knows no Unicode
    content = written(tmp_path, kind, frame.rename(columns=str.upper)).read_bytes()
    assert rows_of(read(tmp_path, content)) == rows_of(frame)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_cut_file_is_noticed(tmp_path, kind):
    content = written(tmp_path, kind).read_bytes()
    with pytest.raises(InputError, match="truncated") as caught:
        read(tmp_path, content[: -200 if kind == "dta" else -50])
    assert SECRET not in str(caught.value)


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_value_labels_are_a_column_beside_the_codes(tmp_path, kind):
    labels = {"region": {1: "North", 2: "Île"}}
    path = written(tmp_path, kind, pd.DataFrame({"region": [1, 2, 3, 1]}), variable_value_labels=labels)
    assert words(path, "region") == ["1", "2", "3", "1"]
    assert words(path, "region_label") == ["North", "Île", "3", "North"]


def test_sas_keeps_its_value_labels_in_a_catalog():
    samples = Path(__file__).parent / "samples"  # written by ReadStat 1.1.8, since pyreadstat writes neither
    request = Request(["region", "region_label"], catalog=samples / "regions.sas7bcat.gz")
    sheet = read_sheet(samples / "regions.sas7bdat.gz", request)
    assert read_codes(sheet, "region").tolist() == ["1", "2", "3", "1"]
    assert read_codes(sheet, "region_label").tolist() == ["North", "South", "3", "North"]


def test_a_value_declared_missing_is_not_summed(tmp_path):
    path = written(tmp_path, "sav", FRAME.replace(15.0, 99.0), missing_ranges={"turnover": [99.0]})
    with pytest.raises(InputError, match="row 5: turnover is missing"):
        read(tmp_path, path.read_bytes())


@pytest.mark.parametrize(
    ("kind", "display", "value", "code"),
    [
        ("dta", "%tq", 256, "2024Q1"),
        ("dta", "%tm", 769, "2024-02"),
        ("dta", "%02.0f", 1, "01"),
        ("dta", "%td", datetime.date(2024, 1, 31), "2024-01-31"),
        ("sav", "N3", 7, "007"),
        ("sav", "QYR8", datetime.date(2024, 4, 1), "2024Q2"),
        ("xpt", "Z2.", 1, "01"),
        ("xpt", "YYQ6.", datetime.date(2024, 4, 1), "2024Q2"),
        ("xpt", "MONYY7.", datetime.date(2024, 4, 1), "2024-04"),
    ],
)
def test_a_code_reads_as_its_format_shows_it(tmp_path, kind, display, value, code):
    assert words(written(tmp_path, kind, pd.DataFrame({"a": [value]}), variable_format={"a": display}), "a") == [code]


def test_the_error_names_the_extra_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(extras._MODULES, "stats", "not_installed")
    with pytest.raises(CellsuppError, match=r'an SPSS file.*pip install "cellsupp-dagster\[stats\]"'):
        read(tmp_path, written(tmp_path, "sav").read_bytes())
