"""The workbook for a web site, read back cell by cell."""

import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from cellsupp_dagster import InputError, SpecError, protect
from cellsupp_dagster.formats.writers import COVER
from cellsupp_dagster.inputs.published import read_published
from cellsupp_dagster.spec import load_spec
from tests.support.layouts import SCHOOLS, SURVEY, businesses, pupils
from tests.support.releases import SPEC, firms

LINKED = SPEC | {"dimensions": {"activity": {}, "size": {}, "age": {}}}
LINKED["tables"] = [["activity", "size"], ["activity", "age"]]


@pytest.fixture
def publish(tmp_path):
    def published(data, spec, **outputs):
        public = protect(data, spec | {"outputs": outputs}, out=tmp_path)
        return openpyxl.load_workbook(tmp_path / "public" / f"{spec['name']}.xlsx"), public

    return published


def cells(sheet):
    """The marked-up table of a sheet, with openpyxl's cells under their headings."""
    (table,) = sheet.tables.values()
    head, *body = sheet[table.ref]
    assert [cell.value for cell in head] == [column.name for column in table.tableColumns]
    return pd.DataFrame(body, columns=[cell.value for cell in head])


def values(sheet):
    return cells(sheet).map(lambda cell: cell.value)


def words(sheet):
    return "\n".join(str(value) for row in sheet.values for value in row if value is not None)


def with_ages():
    return firms().assign(age=lambda data: ["new", "old"] * (len(data) // 2) + ["old"])


def test_each_linked_table_has_a_sheet_with_every_figure_of_its_public_rows(publish):
    book, public = publish(businesses(), SURVEY, excel=True, mark="[c]")
    assert book.sheetnames == [COVER, "by_size", "by_region"]
    assert book["by_region"]["A1"].value == "Table 2: Turnover and staff by sector and region"
    assert values(book["by_region"])["Activity"].tolist() == ["Total", "Industry", "Trade"]
    seen = set()
    for name, across, other in (("by_size", "size", "region"), ("by_region", "region", "size")):
        found = values(book[name]).set_index("Activity")
        rows = public[(public[other] == "Total") & public["activity"].isin(found.index)]
        for row in rows.itertuples():
            shown = [
                found.loc[row.activity, f"{getattr(row, across)}: {it}"] for it in ("Turnover", "Staff", "Per head")
            ]
            numbers = [pytest.approx(row.turnover, abs=0.0501), row.staff, row.per_head]
            assert shown == (["[c]"] * 3 if row.suppressed else numbers)
        figures = found.filter(like=": ")
        assert (figures == "[w]").sum().sum() == figures.size - 3 * len(rows)
        seen.update(rows.index)
    assert len(seen) == len(public)
    assert public["suppressed"].any()


def test_a_sheet_is_fit_to_read_and_to_print(publish):
    keys = {"title": "Business survey", "source": "The register", "notes": "Turnover is net of tax."}
    keys |= {"headings": {"turnover": "Turnover (£ thousand)"}, "titles": {"by_region": "The regions"}}
    book, _ = publish(businesses(), SURVEY, excel=keys)
    sheet, table = book["by_size"], cells(book["by_size"])
    assert sheet["A1"].value == "Table 1: Turnover (£ thousand) and staff by activity and size"
    assert sheet["A1"].style == "Heading 1"
    assert sheet["A3"].value == "Shorthand: [c] = confidential, not shown; [w] = none recorded."
    assert sheet["A4"].value == "Source: The register"
    assert (sheet.freeze_panes, sheet.print_title_rows) == ("B6", "$5:$5")
    assert not sheet.merged_cells.ranges
    assert values(sheet).notna().all().all()
    stubs = [(cell.value, cell.alignment.indent, cell.font.bold) for cell in table["Activity"]]
    assert stubs[:3] == [("Total", 0, True), ("Industry", 1, True), ("Energy", 2, False)]
    assert values(sheet)["Activity level"].tolist()[:3] == [0, 1, 2]
    retail = table[values(sheet)["Activity"] == "Retail"].iloc[0]
    assert [retail[name].font.bold for name in ("Total: Staff", "1-9: Staff")] == [True, False]
    assert [cell.number_format for cell in table.iloc[0, 1:4]] == ["#,##0.0", "#,##0", "#,##0.00"]
    assert sheet.column_dimensions["B"].width > len(f"{table.iloc[0, 1].value:,.1f}")
    looks = {cell.value: (cell.fill.fgColor.rgb, cell.font.color) for cell in table.to_numpy().ravel()}
    assert looks["[c]"] != looks["[w]"]

    cover = book[COVER]
    assert (cover["A1"].value, book.properties.title) == ("Business survey", "Business survey")
    assert [cover[at].hyperlink.location for at in ("A5", "A6")] == ["'by_size'!A1", "'by_region'!A1"]
    for text in ("Table 2: The regions", "net of tax", "Per head: turnover (£ thousand) divided by staff"):
        assert text in words(cover)


def test_labels_and_breakdowns_are_shown_and_an_implied_rest_is_not(publish):
    book, public = publish(pupils(), SCHOOLS, excel={})
    found = values(book["Table 1"])
    assert found.iloc[4:8, :4].to_numpy().tolist() == [
        ["N", "Northfield", "All", "All pupils"],
        ["N", "Northfield", "Sex", "Female"],
        ["N", "Northfield", "Sex", "Male"],
        ["N", "Northfield", "Income", "Low income"],
    ]
    assert set(found["Group"]) == set(public["group"])
    assert "overlap" in book["Table 1"]["A3"].value


def test_a_share_is_confidential_where_its_total_is_and_not_applicable_where_that_is_zero(publish):
    counts = [("A", "x", 20), ("A", "y", 30), ("B", "x", 40), ("B", "y", 50), ("C", "x", 0), ("C", "y", 0)]
    spec = {"name": "t", "input": {"path": "t.csv", "kind": "cells"}, "value": "n", "dimensions": {"a": {}, "b": {}}}
    spec |= {"derived": {"share": {"share": "n", "of": "b"}}, "rules": [{"rule": "small_count", "n": 3}]}
    spec |= {"overrides": [{"cell": {"a": "A"}, "status": "hide"}], "impossible": [{"a": "D", "b": "y"}]}
    book, _ = publish(pd.DataFrame([*counts, ("D", "x", 9), ("E", "x", 9)], columns=["a", "b", "n"]), spec, excel={})
    found = values(book["Table 1"]).set_index("A")
    assert found.loc["A", ["x: N", "x: Share"]].tolist() == [20, "[c]"]
    assert found.loc["C", ["x: N", "x: Share"]].tolist() == [0, "[z]"]
    assert found.loc[["D", "E"], "y: N"].tolist() == ["[z]", "[w]"]


def test_releases_with_the_same_parquet_file_have_the_same_workbook(publish, tmp_path):
    """Which cell is primary, and how long or how fine its value is, leaves no trace."""
    rectangle = [{"cell": {"activity": a, "size": s}, "status": "hide"} for a in "AB" for s in ("large", "medium")]
    spec = SPEC | {"overrides": rectangle, "suppression": {"insiders": "none"}}
    spec["rules"] = [{"rule": "min_contributors", "n": 2, "margin": 0}]
    files = []
    for moved, alone in ((0, ("A", "large")), (399.875, ("B", "medium"))):
        rows = [("A", "large", 400 + moved), ("A", "medium", 400 - moved), ("A", "small", 900)]
        rows += [("B", "large", 800 - moved), ("B", "medium", 700 + moved), ("B", "small", 900)]
        records = [(a, s, value / n) for a, s, value in rows for n in [1 if (a, s) == alone else 2] for _ in range(n)]
        publish(pd.DataFrame(records, columns=["activity", "size", "sales"]), spec, excel={})
        files.append([(tmp_path / "public" / f"sales.{suffix}").read_bytes() for suffix in ("parquet", "xlsx")])
    assert files[0] == files[1]


def test_small_counts_have_their_own_mark_on_request(publish):
    data = pd.DataFrame({"a": list("AAABBBCCC"), "b": list("xyzxyzxyz"), "n": [2, 20, 30, 25, 3, 35, 40, 45, 50]})
    spec = {"name": "t", "input": {"path": "t.csv", "kind": "cells"}, "value": "n", "dimensions": {"a": {}, "b": {}}}
    book, public = publish(data, spec | {"rules": [{"rule": "small_count", "n": 5}]}, excel={}, small_mark="<5")
    found = values(book["Table 1"]).set_index("A")
    hidden = public[public["suppressed"]]
    assert [found.loc[row.a, row.b] for row in hidden.itertuples()] == hidden["mark"].tolist()
    assert book["Table 1"]["A3"].value == "Shorthand: [c] = confidential, not shown (n: 5 or more); <5 = from 1 to 4."


def test_text_that_looks_like_a_formula_stays_text_and_names_fit_excel(publish, tmp_path):
    data = firms().replace({"A": "=1+1", "B": "#N/A", "C": "007", "large": "@SUM(1)", "small": "ACTIVITY"})
    tables = [{"name": name, "dimensions": ["activity", "size"]} for name in ("=a/b:" + "c" * 40, "=A?B*" + "c" * 40)]
    keys = {"title": "=title()", "notes": ["=note()"], "empty": "=", "headings": {"size": "+size"}}
    book, _ = publish(data, SPEC | {"tables": tables}, excel=keys, mark="-")
    assert book.sheetnames[1:] == ["=a b " + "c" * 26, "=A B " + "c" * 22 + " (2)"]
    found = values(book.worksheets[1])
    assert list(found) == ["Activity", "Total", "@SUM(1)", "ACTIVITY (2)", "medium"]
    assert found["Activity"].tolist() == ["Total", "#N/A", "007", "=1+1"]
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    with zipfile.ZipFile(io.BytesIO((tmp_path / "public" / "sales.xlsx").read_bytes())) as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())


@pytest.mark.parametrize("excel", [True, {}])
def test_sums_of_weighted_records_have_no_float_noise(publish, tmp_path, excel):
    data = businesses().assign(w=lambda rows: 1 + rows["staff"] / 100)
    spec = SPEC | {"value": "turnover", "weight": "w"}
    book, public = publish(data, spec, excel=excel, csv=True)
    written = [value for row in book.worksheets[-1].values for value in row if isinstance(value, int | float)]
    exact = public["turnover"].dropna().round(4).tolist()  # two decimals times two
    assert written == exact
    fields = pd.read_csv(tmp_path / "public" / "sales.csv", dtype=str)["turnover"].dropna()
    assert list(map(float, fields)) == exact


def test_the_columns_can_be_chosen_or_left_to_the_figures(publish):
    assert list(values(publish(firms(), SPEC, excel={"across": "activity"})[0]["Table 1"])) == ["Size", "Total", *"ABC"]
    assert list(values(publish(firms(), SPEC, excel={"across": []})[0]["Table 1"])) == ["Activity", "Size", "Sales"]


def test_linked_tables_of_an_old_spec_keep_their_cross_tab_and_gain_a_sheet_each(publish, tmp_path):
    book, public = publish(with_ages(), LINKED, excel=True)
    assert book.sheetnames == ["sales", COVER, "Table 1", "Table 2"]
    head, *body = book.active.rows
    assert [cell.value for cell in head] == ["activity", "size", "Total", "new", "old"]
    for row in body:
        never = row[1].value != "Total"
        assert [(cell.value is None, cell.fill.fill_type == "solid") for cell in row[3:]] == [(never, never)] * 2
    assert len(read_published(tmp_path / "public" / "sales.xlsx", load_spec(LINKED)).codes) == len(public)


def test_one_sheet_of_a_web_site_is_not_read_as_the_whole_release(publish, tmp_path):
    publish(with_ages(), LINKED, excel={})
    with pytest.raises(InputError, match="Parquet or CSV"):
        read_published(tmp_path / "public" / "sales.xlsx", load_spec(LINKED))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"headings": {"sale": "Sales"}}, "headings names sale, which is none of: activity, size, sales"),
        ({"titles": {"main": "Sales"}}, "needs a table of that name"),
        ({"across": "year"}, "across names year"),
        ({"empty": "[c]"}, "must differ"),
        ({"empty": "0"}, "no digit"),
        ({"title": "a\x01"}, "control character"),
    ],
)
def test_keys_that_fit_nothing_are_refused(keys, message):
    with pytest.raises(SpecError, match=message):
        load_spec(SPEC | {"outputs": {"excel": keys}})
