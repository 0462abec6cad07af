"""The report, as a reader meets it in a browser."""

import json
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import yaml

from cellsupp_dagster import ProtectionError, protect
from cellsupp_dagster.attacker import build_problem
from cellsupp_dagster.outputs.cells import Outcome
from cellsupp_dagster.outputs.report import report
from cellsupp_dagster.pipeline import drafts, steps
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.storage.location import Location
from tests.support.layouts import SCHOOLS, SURVEY, businesses, pupils
from tests.support.releases import OBJECTIVE, SPEC, firms, hidden_cells

A4_TEXT_WIDTH = 680  # CSS pixels, within the margins
EXACT = {"method": "exact", "insiders": "none"}


@pytest.fixture
def show(browser, tmp_path):
    """Opens the report of a release. It must raise no error and fetch nothing."""
    page, trouble = browser.new_page(), []
    page.on("pageerror", trouble.append)
    page.on("console", trouble.append)
    page.on("request", lambda request: request.url.endswith(".report.html") or trouble.append(request))

    def opened(data=None, spec=SPEC, folder="", **changes):
        if data is not None:
            protect(data, spec | changes, out=tmp_path)
        page.goto((tmp_path / "confidential" / folder / f"{spec['name']}.report.html").as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield opened
    page.close()
    assert trouble == []


def rows(page, table):
    return page.locator(f"#{table} tr").evaluate_all("rows => rows.map(r => [...r.cells].map(c => c.textContent))")


def text(page, name):
    return " ".join(page.inner_text(f"#{name}").split())


def select(page, row, column):
    """Click on a cell of the cross-tab, and read what the report says of it."""
    head, *body = rows(page, "grid")
    line = page.locator("#grid tbody tr").nth([cells[0] for cells in body].index(row))
    line.locator("td").nth(head.index(column) - 1).click()
    return text(page, "detail")


def saved(page, folder):
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(file := folder / download.value.suggested_filename)
    return file


def test_the_report_shows_statuses_protection_loss_and_the_gap(show):
    page = show(firms(), suppression=EXACT)
    assert rows(page, "grid")[0] == ["activity", "Total", "large", "medium", "small"]
    assert page.locator("#grid .primary").all_inner_texts() == ["7,654,321"]
    assert page.locator("#grid .secondary").count() == 3
    colours = page.locator("#grid td").evaluate_all("cells => cells.map(c => getComputedStyle(c).backgroundColor)")
    assert len(set(colours)) == 3

    assert rows(page, "primary-list")[1] == [
        *("activity A, size large", "p_percent", "7,654,321", "765,432.1", "7,654,321", "765,432.1", "8,000,012"),
        "10\u00a0\u00d7",
    ]
    assert rows(page, "loss")[2][:6] == ["activity", "1", "12", "1", "3", "33.3\u00a0%"]
    assert rows(page, "codes")[1] == ["activity", "A", "4", "1", "3", "100.0\u00a0%"]
    assert text(page, "figures").count(f"{OBJECTIVE:,}") >= 2
    assert "proven optimal" in text(page, "figures")


def test_a_click_tells_contributors_rule_and_who_rests_on_a_cell(show):
    page = show(firms(), suppression=EXACT)
    primary = select(page, "A", "large")
    assert "Primary 1 contributor. sales 7,654,321. Largest share: 100 %. Rule p_percent" in primary
    assert "required: 765,432.1 below" in primary
    assert page.locator("#grid .related").count() == 3
    secondary = select(page, "B", "medium")
    assert "Secondary 4 contributors. sales 16,000,148. Largest shares: 25 %, 25 %." in secondary
    assert "1 primary rests on it: activity A, size large" in secondary
    page.click("#detail .link")
    assert text(page, "detail") == primary


def test_the_first_page_tells_a_manager_what_is_signed(show, tmp_path):
    spec, location = load_spec(SPEC), Location.of(tmp_path)
    draft = steps.run_draft(spec, location, firms()).data
    page = show(folder="sales.draft")
    first = text(page, "opening")
    for words in (
        "A draft: it has not been published. The protection of the one sensitive cell was checked",
        "4 of the 16 cells, totals included (25.0 %)",
        "estimate the largest contributor's figure to within 10 %. 1 cell",
        "A contributor who is alone in a cell",
        "Nothing of this name has been published here before",
        f"sales.parquet {draft.release.record['files']['sales.parquet']} Name and role Date Signature",
    ):
        assert words in first
    assert not re.search(r"7,654|objective|solver|gap", first, re.IGNORECASE)

    drafts.approve(spec, location, "The head of unit")
    steps.publish_approved(spec, location)
    assert re.search(r"Published on .* Approved by The head of unit on", text(show(), "opening"))


def test_a_draft_that_hides_too_much_says_so_and_has_nothing_to_sign(show):
    with pytest.raises(ProtectionError):
        show(firms(), checks={"max_share_cells_hidden": 0.1})
    page = show(folder="sales.draft")
    assert "cannot be approved or published" in text(page, "status")
    assert "It hides 25.0 % of the cells, and the limit is 10.0 %" in text(page, "status")
    assert page.locator("#signature").count() == 0
    assert rows(page, "merges")[1][3] == "1 of 1"


def test_the_changes_since_the_last_release_are_counted(show):
    show(firms())
    more = pd.DataFrame({"activity": ["A"] * 3 + ["D"] * 4, "size": "large", "sales": 7_000_000})
    page = show(pd.concat([firms(), more]), rules=[{"rule": "p_percent", "p": 5}])
    assert text(page, "changes").endswith(
        "hid 4 of 16 cells (25.0 %). Newly shown: 4 cells. Shown with another figure: 3 cells. New: 2 cells. "
        "The input has changed. The spec has changed in rules."
    )
    assert "The last release hid it." in select(page, "A", "large")
    assert "Replacing a different release" in text(page, "warnings")
    assert "another layout" in text(show(firms(), dimensions={"size": {}}), "changes")


def test_a_secondary_may_serve_an_earlier_release(show):
    outputs, data = {"republish": "protect"}, firms()
    show(data, outputs=outputs)
    data.loc[data["size"] != "small", "sales"] += 1000
    page = show(pd.concat([data, *[data[:1]] * 3]), outputs=outputs)
    assert "who also has the 1 earlier release" in text(page, "safety")
    assert page.locator("#grid .primary").count() == 0
    details = [
        select(page, row, column) for row in ("Total", *"ABC") for column in ("Total", "large", "medium", "small")
    ]
    assert any("earlier release" in detail for detail in details if "Secondary" in detail)


def test_marks_are_saved_as_overrides_that_the_next_run_follows(show, tmp_path):
    b, c = '=B, "b"', "007"
    data = firms().replace({"B": b, "C": c})
    page = show(data)
    for row, column, kind in ((b, "medium", "publish"), (c, "small", "hide"), (c, "large", "hide")):
        select(page, row, column)
        page.fill("#mark-note", "=asked for, by phone")
        page.click(f"#mark-{kind}")
    page.click("#mark-none")
    assert page.locator("#grid [data-mark]").count() == 2
    first = saved(page, tmp_path)
    assert first.name in text(page, "mark-help")
    hidden = hidden_cells(protect(data, SPEC | {"overrides": [first]}))
    assert (c, "small") in hidden
    assert (b, "medium") not in hidden

    page = show(data, overrides=[first])
    assert "To change that, edit the override" in select(page, c, "small")
    select(page, "A", "large")
    page.click("#detail summary")
    assert page.is_disabled("#mark-safe")
    page.fill("#mark-note", "The firm consents")
    page.click("#mark-safe")
    select(page, c, "medium")
    page.click("#mark-unsafe")
    second = saved(page, tmp_path)
    assert second != first
    page = show(data, overrides=[first, second])
    assert "Published" in select(page, "A", "large")
    assert "Rule override: It is marked as unsafe by hand." in select(page, c, "medium")
    assert "Although failing a rule, 1 cell is declared safe and published" in text(page, "warnings")


def test_marks_of_a_dimension_called_status_are_saved_for_the_spec(show, tmp_path):
    data, spec = firms().rename(columns={"size": "status"}), SPEC | {"dimensions": {"activity": {}, "status": {}}}
    page = show(data, spec)
    select(page, "C", "small")
    page.click("#mark-hide")
    public = protect(data, spec | {"overrides": yaml.safe_load(saved(page, tmp_path).read_text())})
    assert public.set_index(["activity", "status"]).loc[("C", "small"), "suppressed"]


def test_several_figures_and_linked_tables(show):
    data = businesses().assign(weight=1.5)
    page = show(data, SURVEY, weight="weight")
    page.select_option("#figure", label="staff")
    assert float(rows(page, "grid")[1][1].replace(",", "")) == 1.5 * data["staff"].sum()
    assert "135 contributors by weight, 90 in the sample" in select(page, "Total", "Total")
    assert {row[1] for row in rows(page, "primary-list")[1:]} == {"turnover", "staff"}
    page.click("#primary-list .link")
    assert re.search(r"Primary .* turnover .* staff .*", text(page, "detail"))
    page.select_option("#table", label="by_region")
    assert [row[0] for row in rows(page, "grid")] == ["activity", "Total", "Industry", "Trade"]
    page.select_option("#slice-1", "1")
    assert page.locator("#grid td").count() == page.locator("#grid [data-cell]").count()


def test_unprinted_cells_labels_and_whole_numbers(show, tmp_path):
    page = show(pupils(), SCHOOLS)
    assert "Northfield" in [row[0] for row in rows(page, "grid")]
    page.locator("#grid .unprinted").first.click()
    assert "It has no row in the public table" in text(page, "detail")
    assert page.locator("#detail button").count() == 0
    record = json.loads((tmp_path / "confidential" / "results.run.json").read_text())
    assert "whole numbers: proven for {proven_in_whole_numbers} of the {primaries}".format(**record) in text(
        page, "safety"
    )


def test_sums_found_in_the_records_are_spelt_out(show):
    data = businesses().assign(branch=lambda rows: rows["sector"])
    tables = {"dimensions": {"activity": {}, "branch": {}}, "tables": [["activity"], ["branch"]]}
    page = show(data, value="turnover", **tables)
    assert "2 more equations: 2 between codes of activity and branch" in text(page, "equation-kinds")
    assert ["branch Trade", "activity Retail + activity Wholesale"] in rows(page, "equation-list")


def test_groups_in_one_category_are_counted_unless_a_rule_protects_them(show):
    counts = [
        ("Hill", "fail", 22),
        ("Lake", "fail", 14),
        ("Lake", "pass", 60),
        ("Mill", "fail", 9),
        ("Mill", "pass", 7),
    ]
    data, small = pd.DataFrame(counts, columns=["school", "result", "n"]), {"rule": "small_count", "n": 5}
    spec = SPEC | {
        "input": {"path": "t.csv", "kind": "cells"},
        "value": "n",
        "dimensions": {"school": {}, "result": {}},
    }
    page = show(data, spec, rules=[small])
    assert "all in one category: 1 group in result." in text(page, "warnings")
    _, (_, example, rule, count) = rows(page, "group-list")
    assert (example, count) == ("school Hill, result fail", "1")
    page = show(data, spec, rules=[small, yaml.safe_load(rule)])
    assert page.is_hidden("#groups")
    assert "all of a group have the same result. 2 cells" in text(page, "rules")


def test_it_prints_on_a4_with_every_column(show):
    codes = {"activity": ["A", "B"], "size": [f"a size with a long name {n}" for n in range(40)], "firm": range(4)}
    data = pd.MultiIndex.from_product(codes.values(), names=codes).to_frame(index=False).assign(sales=123_456_789.12)
    page = show(data.iloc[3:])
    page.emulate_media(media="print")
    page.set_viewport_size({"width": A4_TEXT_WIDTH, "height": 1000})
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("#grid-on-paper [data-cell]").count() == 3 * 41
    assert page.evaluate("document.documentElement.scrollWidth") <= A4_TEXT_WIDTH
    assert page.locator("td").evaluate_all("cells => cells.every(c => c.scrollWidth <= c.clientWidth + 1)")
    first_page = page.locator("#opening").bounding_box()
    assert first_page["y"] + first_page["height"] < A4_TEXT_WIDTH * 267 / 180


def test_further_dimensions_are_sliced_and_any_can_be_an_axis(show):
    data = pd.concat([firms().assign(year="2023"), firms().assign(year="2024", sales=lambda f: f["sales"] * 2)])
    page = show(data, dimensions={"activity": {}, "size": {}, "year": {}})
    assert rows(page, "grid")[2][2] == "22,962,963"
    page.select_option("#slice-2", "2")
    assert rows(page, "grid")[2][2] == "15,308,642"
    page.select_option("#across", label="year")
    assert rows(page, "grid")[0] == ["activity", "Total", "2023", "2024"]
    page.select_option("#down", label="year")
    assert rows(page, "grid")[0] == ["year", "Total", "A", "B", "C"]
    page.select_option("#depth", "0")
    assert len(rows(page, "grid")) == 2
    page.fill("#primary-filter", "2024, large")
    assert [row[0] for row in rows(page, "primary-list")[1:]] == ["activity A, size large, year 2024"]


def test_codes_stay_text(show):
    codes = ["</script><img src=x onerror=alert(1)>", "<!-- arrays -->$name", "007"]
    data = firms().replace(dict(zip("ABC", codes, strict=True))).rename(columns={"activity": "<b>é</b>"})
    page = show(data, dimensions={"<b>é</b>": {}})
    assert [row[0] for row in rows(page, "grid")] == ["<b>é</b>", "Total", *sorted(codes)]
    assert page.locator("img, b").count() == 0


def test_a_hundred_thousand_cells_are_drawn_a_page_at_a_time(show, tmp_path):
    codes = {"activity": [f"a{n:04}" for n in range(3200)], "size": [f"s{n:02}" for n in range(35)], "year": ["2024"]}
    data = pd.MultiIndex.from_product(codes.values(), names=codes).to_frame(index=False).assign(sales=np.pi)
    spec = load_spec(SPEC | {"dimensions": {name: {} for name in codes}})
    validated = steps.validated_table(spec, steps.raw_table(spec, data))
    table, primaries = validated.data, steps.primary_cells(spec, validated).data
    assert table.size > 100_000
    record = steps.run(load_spec(SPEC), Location.of(tmp_path), firms()).data.record  # spares the search
    verdict = SimpleNamespace(reach_below=primaries.lower, reach_above=primaries.upper)
    hidden = primaries.primary
    outcome = Outcome(table, primaries, hidden, hidden, build_problem(table, primaries, spec), verdict)
    content = report(spec, outcome, record, sp.csr_matrix((0, table.size)), None)
    assert len(content) < 4 * table.size
    (tmp_path / "confidential" / "sales.report.html").write_bytes(content)

    page = show()
    assert page.locator("*").count() < 6000
    page.click("#row-pager button:text('Next')")
    page.click("#column-pager button:text('Next')")
    assert [row[:2] for row in rows(page, "grid")[:2]] == [["activity", "s29"], ["a0099", "3.14"]]
    page.fill("#find", "a3199")
    assert [row[0] for row in rows(page, "grid")[1:]] == ["a3199"]
    page.select_option("#down", label="year")
    page.fill("#slice-0", "a0007")
    page.press("#slice-0", "Enter")
    assert rows(page, "grid")[2][:3] == ["2024", "109.96", "3.14"]
    page.fill("#primary-filter", "a3199, s34, 2024")
    assert len(rows(page, "primary-list")) == 2
    page.click("#primary-list .link")
    assert text(page, "detail").startswith("activity a3199, size s34, year 2024")
