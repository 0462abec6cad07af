"""The same records, saved in every way that we have met, read the same."""

import csv
import datetime
import decimal
import gzip
import io

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from cellsupp_dagster.cli import main
from cellsupp_dagster.errors import CellsuppError, InputError
from cellsupp_dagster.formats import delimited
from cellsupp_dagster.inputs.reading import conform_input
from tests.support.files import (
    CELLS,
    HEADER,
    RECORDS,
    SECRET,
    as_text,
    as_workbook,
    put,
    read,
    rows_of,
    spec_file,
    spec_of,
)

ROWS = [HEADER, *RECORDS]
CLEAN = as_text(ROWS)
FRAME = pd.DataFrame(RECORDS, columns=HEADER)


def spelled(point, group):
    table = str.maketrans({".": point, ",": group})
    return [HEADER, *([*row[:3], f"{row[3]:,}".translate(table)] for row in RECORDS)]


FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian tabs": as_text(ROWS, "\t").encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last newline": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "semicolons": as_text(ROWS, ";"),
    "tabs": as_text(ROWS, "\t"),
    "pipes": as_text(ROWS, "|"),
    "sep line": "sep=;\n" + as_text(ROWS, ";"),
    "sep line with another mark": "\ufeffsep=:\r\n" + as_text(ROWS, ":"),
    "all quoted": as_text(ROWS, quoting=csv.QUOTE_ALL),
    "spaces around quotes": as_text(ROWS, quoting=csv.QUOTE_ALL).replace(",", " , "),
    "decimal commas": as_text(spelled(",", ""), ";"),
    "quoted decimal commas": as_text(spelled(",", "")),
    "thousands commas": as_text(spelled(".", ",")),
    "thousands points": as_text(spelled(",", "."), ";"),
    "thousands spaces": as_text(spelled(",", "\u202f"), ";"),
    "thousands apostrophes": as_text(spelled(".", "'"), ";"),
    "title rows": 'Turnover, by "region\nand size\n\n' + CLEAN,
    "padded title rows": as_text([["Turnover", "", "", ""], [""] * 4, *ROWS], ";"),
    "footnotes": CLEAN + "\nSource: the survey\n",
    "empty rows": CLEAN.replace("f3", "\n,,,\n  \nf3"),
    "empty columns": as_text([["", *row[:2], "", *row[2:], ""] for row in ROWS]),
    "trailing delimiter below the header only": as_text([HEADER, *([*row, ""] for row in RECORDS)]),
    "header case and spaces": as_text([[" Firm", "REGION ", "\xa0Size", "TurnOver"], *RECORDS]),
    "header with other gaps": as_text([["firm", "region", "size", "Turn-over"], *RECORDS]),
    "header repeated": CLEAN.replace("f5", ",".join(HEADER) + "\nf5"),
    "padded fields": CLEAN.replace(",", " , "),
    "other columns, reordered": as_text(
        [[row[3], "a\nremark", *row[:3]] if n else [row[3], "x", *row[:3]] for n, row in enumerate(ROWS)]
    ),
    "codes guarded from Excel": CLEAN.replace(",01,", ',="01",'),
    "gzip": gzip.compress(CLEAN.encode()),
    "parquet": FRAME.to_parquet(),
    "parquet categories": FRAME.astype({"region": "category"}).to_parquet(row_group_size=3),
    "parquet text": pd.DataFrame(spelled(",", ".")[1:], columns=HEADER).to_parquet(),
    "excel": as_workbook(data=ROWS),
    "excel with titles and a cover": as_workbook(cover=[["Survey"]], data=[["Title"], [], *([None, *r] for r in ROWS)]),
    "excel numbers as text": as_workbook(data=[*spelled(",", ".")[:5], *RECORDS[4:]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_the_same(tmp_path, form):
    assert rows_of(read(tmp_path, FORMS[form])) == RECORDS


def test_messy_files_give_the_same_release(tmp_path):
    def release(name, data, hierarchy, overrides):
        folder = tmp_path / name
        folder.mkdir()
        put(folder / "regions", hierarchy)
        put(folder / "overrides", overrides)
        keys = {"dimensions": {"region": {"hierarchy": "regions"}, "size": {}}, "overrides": "overrides"}
        assert main(["run", str(spec_file(folder, data, keys=keys)), "--out", str(folder), "-q"]) == 0
        return (folder / "public" / "sample.parquet").read_bytes()

    hierarchy = [["code", "parent"], ["Zürich", "Total"], ["NA", "Total"]]
    overrides = [["region", "size", "cost"], ["Total", "01", 0.5]]
    clean = release("clean", CLEAN, as_text(hierarchy), as_text(overrides))
    windows = "Regions\n\n" + as_text(hierarchy, ";").replace("Total", "TOTAL").replace("code", "Code ")
    assert (
        release("windows", FORMS["thousands points"], windows.encode("cp1252"), "REGION;size;cost\ntotal;01;0,5")
        == clean
    )
    assert release("excel", FORMS["excel"], as_workbook(a=hierarchy), as_workbook(a=overrides)) == clean


@pytest.mark.parametrize("form", ["crlf", "semicolons", "all quoted", "title rows", "thousands commas"])
def test_regular_files_are_not_read_row_by_row(tmp_path, monkeypatch, form):
    monkeypatch.delattr(delimited, "split")
    assert rows_of(read(tmp_path, FORMS[form])) == RECORDS


def test_rows_keep_their_numbers_in_the_file(tmp_path):
    assert list(read(tmp_path, FORMS["title rows"]).index[:2]) == [5, 6]
    assert list(read(tmp_path, FORMS["empty rows"]).index[:3]) == [2, 3, 7]
    assert list(read(tmp_path, FORMS["other columns, reordered"]).index[:2]) == [2, 4]
    assert list(read(tmp_path, FORMS["excel with titles and a cover"]).index[:2]) == [4, 5]


@pytest.mark.parametrize(
    ("code", "encoding"), [("Łódź", "cp1250"), ("Москва", "cp1251"), ("Köln", "cp850"), ("Genève", "mac_roman")]
)
def test_another_code_page_must_be_named(tmp_path, code, encoding):
    content = CLEAN.replace("Zürich", code).encode(encoding)
    with pytest.raises(InputError, match=r"row 2: .*input\.encoding"):
        read(tmp_path, content)
    assert read(tmp_path, content, encoding=encoding)["region"].iloc[0] == code


def test_cp1252_is_not_assumed_silently(tmp_path, caplog):
    read(tmp_path, FORMS["cp1252"], encoding="cp1252")
    assert not caplog.text
    read(tmp_path, FORMS["cp1252"])
    assert "input.encoding" in caplog.text


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN.replace("f4,Zürich", "f4,"), {}, "row 5: region has no code. .*input.missing_codes"),
        (CLEAN.replace("f4,", ","), {}, "row 5: firm has no code"),
        (CLEAN.replace("15.0", ""), {}, "row 6: turnover is missing. .*input.missing_values"),
        (CLEAN.replace("15.0", "NaN"), {}, "row 6: turnover is missing"),
        (CLEAN.replace(SECRET, f"€{SECRET}"), {}, "row 5: turnover is not a number"),
        (CLEAN.replace(f"{SECRET}.0", f"{SECRET},5"), {}, "row 5: 5 fields, where the header has 4"),
        (CLEAN.replace("15.0", "#DIV/0!"), {}, "row 6: turnover holds a spreadsheet's error"),
        (CLEAN.replace("15.0", "-inf"), {}, "row 6: turnover is infinite"),
        (CLEAN.replace("15.0", "1e999"), {}, "row 6: turnover is infinite"),
        (CLEAN[: CLEAN.index("1,2900")], {}, "row 11: 3 fields.*truncated"),
        (CLEAN[: CLEAN.index(",NA,1,2900")], {}, "row 11: 1 fields.*truncated"),
        (CLEAN.replace("2900.0", '"2900'), {}, "row 11: a quote is not closed"),
        (as_text([[*row, "x"] for row in ROWS]).replace("980.0,x", '980.0,"x'), {}, "row 3: a quote is not closed"),
        (CLEAN.replace("turnover", "turnovr"), {}, "no column 'turnover'. Did you mean 'turnovr'"),
        (as_text(RECORDS[3:]), {}, "needs a header row"),
        (as_text([[*row, row[3]] for row in ROWS]), {}, "2 columns named 'turnover'"),
        (as_text([HEADER]), {}, "no rows of data"),
        ("\ufeff\n \n", {}, "is empty"),
        (CLEAN.encode("utf-16")[:-1], {}, "truncated"),
        (FORMS["gzip"][:-9], {}, "truncated"),
        (FORMS["parquet"][:-9], {}, "truncated"),
        (FORMS["excel"][:-99], {}, "truncated"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", {}, "truncated"),
        (as_workbook(a=ROWS, b=ROWS), {}, "sheets a, b all fit. .*input.sheet"),
        (as_workbook(a=ROWS), {"sheet": "b"}, "no sheet 'b'"),
        (FRAME.assign(turnover=datetime.date(2020, 1, 1)).to_parquet(), {}, "should hold numbers"),
        (FRAME.assign(size=[[1]] * len(FRAME)).to_parquet(), {}, "should hold codes"),
        (CLEAN, {"sheet": "a"}, "input.sheet does not apply"),
        (FORMS["parquet"], {"delimiter": ";"}, "input.delimiter does not apply"),
        (CLEAN, {"delimiter": ";"}, "no column"),
        (CLEAN, {"header_row": 2}, "no column"),
        (CLEAN, {"missing_values": {"turnovr": "drop"}}, "Did you mean turnover"),
    ],
    ids=lambda item: item if isinstance(item, str) and "\n" not in item else "",
)
def test_errors_name_the_row_and_no_value(tmp_path, content, options, message):
    with pytest.raises(CellsuppError, match=message) as caught:
        read(tmp_path, content, **options)
    assert caught.value.exit_code == 2
    assert SECRET not in str(caught.value)
    assert caught.value.__context__ is caught.value.__cause__ is None


@pytest.mark.parametrize("header", ["Firm Id", "FirmID", "firm-id", "FIRM.ID"])
def test_a_name_matches_however_its_words_are_parted(tmp_path, header):
    keys = {"contributor": "firm_id"}
    assert read(tmp_path, CLEAN.replace("firm", header), keys=keys)["firm_id"].iloc[0] == "f1"
    both = f"{header},Firm_Id,region,size,turnover\nfar,near,a,b,1"
    assert read(tmp_path, both, keys=keys)["firm_id"].iloc[0] == "near"


def test_names_that_differ_in_a_number_do_not_match(tmp_path):
    with pytest.raises(InputError, match="no column 'x11'"):
        read(tmp_path, CLEAN.replace("turnover", "x1.1"), keys={"value": "x11"})


def test_the_spec_settles_layouts(tmp_path):
    assert rows_of(read(tmp_path, as_workbook(a=ROWS[:2], b=ROWS), sheet="b")) == RECORDS
    assert rows_of(read(tmp_path, as_text(ROWS, "^"), delimiter="^")) == RECORDS
    assert rows_of(read(tmp_path, "title\n" * 300 + CLEAN, header_row=301)) == RECORDS


def test_missing_codes_as_the_spec_says(tmp_path):
    content = CLEAN.replace("f4,Zürich", "f4,")
    assert rows_of(read(tmp_path, content, missing_codes="repeat")) == RECORDS
    assert rows_of(read(tmp_path, content, missing_codes="drop")) == RECORDS[:3] + RECORDS[4:]
    assert read(tmp_path, content, missing_codes={"code": "Other"})["region"].loc[5] == "Other"


def test_missing_values_as_the_spec_says(tmp_path):
    content = CLEAN.replace("f1,Zürich,01,1200.5", "f1,Bern,01,..")
    assert read(tmp_path, content, missing_values="zero")["turnover"].iloc[0] == 0
    dropped = read(tmp_path, content, missing_values="drop")
    assert rows_of(dropped) == RECORDS[1:]
    assert "Bern" not in dropped["region"].cat.categories


def test_a_missing_weight_is_not_zero_because_a_missing_value_is(tmp_path):
    content = "firm,region,size,turnover,w\nf1,a,b,5,\n"
    with pytest.raises(InputError, match=r"w is missing.*\{w: drop\}"):
        read(tmp_path, content, keys={"weight": "w"}, missing_values="zero")


def test_totals_are_respelled_but_a_code_like_one_is_kept(tmp_path):
    keys = {**CELLS, "dimensions": {"region": {}, "size": {"total": "All"}}}
    frame = read(tmp_path, "region,size,turnover\nTOTAL,All,5\nTotal,ALL,5\n", kind="cells", keys=keys)
    assert rows_of(frame, HEADER[1:3]) == [["Total", "All"], ["Total", "ALL"]]
    assert read(tmp_path, "region,size,turnover\na,ALL,5\n", kind="cells", keys=keys)["size"].iloc[0] == "All"


@pytest.mark.parametrize("code", ["Grand Total", "All regions", "T"])
def test_a_total_by_another_name_is_not_taken_for_a_class(tmp_path, code):
    content = f"region,size,turnover\na,x,1\nb,x,20\n{code},x,21\n"
    with pytest.raises(InputError, match=r"row 4: .*looks like a total.*dimensions\.region\.total"):
        read(tmp_path, content, kind="cells", keys=CELLS)
    keys = {**CELLS, "dimensions": {"region": {"total": code}, "size": {}}}
    assert len(read(tmp_path, content, kind="cells", keys=keys)) == 3


def test_a_row_of_totals_under_microdata(tmp_path):
    with pytest.raises(InputError, match=r"row 12: .*Remove the rows of totals"):
        read(tmp_path, CLEAN + "all,Grand Total,all,99\n")


def test_a_no_break_space_makes_no_new_code(tmp_path):
    frame = read(tmp_path, "firm,region,size,turnover\nf,St Gallen,a,1\nf,St\xa0Gallen\u200b,a,1")
    assert frame["region"].cat.categories.tolist() == ["St Gallen"]


def test_excel_codes_read_as_they_are_shown(tmp_path):
    book = openpyxl.Workbook()
    for row in (HEADER, [1, datetime.datetime(2024, 1, 31), 1, 1.234], [2, 2024, 1.1, 5]):
        book.active.append(row)
    book.active["C2"].number_format, book.active["C3"].number_format = "00", "00.00"
    content = io.BytesIO()
    book.save(content)
    assert rows_of(read(tmp_path, content.getvalue())) == [[1, "2024-01-31", "01", 1.234], [2, "2024", "01.10", 5]]


def test_contributors_are_the_same_in_every_format(tmp_path):
    numbered = FRAME.assign(firm=range(5, 15))
    for content in (numbered.to_csv(index=False), numbered.to_parquet(), numbered.astype(str).to_parquet()):
        assert read(tmp_path, content)["firm"].tolist() == list(range(5, 15))
    assert read(tmp_path, "firm,region,size,turnover\n01,a,a,1\n1,a,a,1")["firm"].tolist() == ["01", "1"]


def test_frames_of_any_types(tmp_path):
    frame = pd.DataFrame(
        {
            "Firm": [1, "x"],
            "region": pd.to_datetime(["2024-01-31", "2024-02-29"]),
            "size": [1.0, 2.5],
            "turnover": pd.array([0.1, 2], dtype=pd.ArrowDtype(pa.float32())),
        }
    )
    expected = [["1", "2024-01-31", "1", 0.1], ["x", "2024-02-29", "2.5", 2]]
    spec = spec_of(tmp_path)
    assert rows_of(conform_input(frame.set_index("region"), spec)) == expected
    assert rows_of(conform_input(frame.assign(turnover=[decimal.Decimal("0.1"), decimal.Decimal(2)]), spec)) == expected
    assert rows_of(conform_input(frame.assign(turnover=[0.1, "2"]), spec)) == expected
    with pytest.raises(InputError, match="row 2: size has no code"):
        conform_input(frame.assign(size=[1, None]), spec)


CROSSTAB = [["Region", "01", "1", "TOTAL"], ["a", 1, 20, 21], ["b", 30, 40, 70]]
MELTED = [["a", "01", 1], ["a", "1", 20], ["a", "Total", 21], ["b", "01", 30], ["b", "1", 40], ["b", "Total", 70]]


@pytest.mark.parametrize(
    "content",
    [
        as_text(CROSSTAB),
        "Table 1\n;;size\n" + as_text([["", *row] for row in CROSSTAB], ";"),
        as_workbook(a=[["T"], *CROSSTAB]),
        as_text([[*CROSSTAB[0], "Remarks"], [*CROSSTAB[1], "checked"], [*CROSSTAB[2], ""]]),
        as_text([["region", "size", "", "Total"], ["", "01", "1", ""], *CROSSTAB[1:]]),
        as_workbook(a=[["region", "Size class"], [None, "01", 1, "Total"], *CROSSTAB[1:]]),
    ],
    ids=["csv", "titled", "excel", "remarks", "two header rows", "two header rows in excel"],
)
def test_a_crosstab(tmp_path, content):
    assert rows_of(read(tmp_path, content, kind="cells", across="size", keys=CELLS), HEADER[1:]) == MELTED


def test_a_crosstab_as_a_frame_and_conformed_twice(tmp_path):
    spec = spec_of(tmp_path, kind="cells", across="size", keys=CELLS)
    once = conform_input(pd.DataFrame(CROSSTAB[1:], columns=CROSSTAB[0]).set_index("Region"), spec)
    assert rows_of(once, HEADER[1:]) == MELTED
    pd.testing.assert_frame_equal(conform_input(once, spec), once)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("region,01,1\na,1,\n", {}, "row 2: turnover under '1' is missing"),
        ("region,01,\na,1,2\n", {}, "column 3 holds data, but no code"),
        (as_workbook(a=[["region", "01"], ["a", 1, 2]]), {}, "column 3 holds data, but no code"),
        ("region,01,1\na,1,x\n", {}, "row 2: column '1' is not a number"),
        ("region,m,,f,\n,01,1,01,1\na,1,2,3,4\n", {}, "row 2: a code of size heads two columns"),
        ("region,01,01\na,1,2\n", {}, "columns 2 and 3 have the same name"),
        ("region,size,turnover\na,1,2\n", {}, "is no cross-tab"),
        ("region,01\na,1\n", {"across": "sise"}, "none of: region, size"),
        ("region,01\na,1\n", {"kind": "microdata"}, "or contributor"),
    ],
    ids=lambda item: item if isinstance(item, str) and "\n" not in item else "",
)
def test_crosstab_errors(tmp_path, content, options, message):
    with pytest.raises(CellsuppError, match=message):
        read(tmp_path, content, keys=CELLS, **{"kind": "cells", "across": "size", **options})
