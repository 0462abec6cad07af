"""The report, as a reader meets it in a browser."""

import numpy as np
import pandas as pd
import pytest

from cellsupp_dagster import protect
from cellsupp_dagster.outputs.cells import Outcome
from cellsupp_dagster.outputs.report import report
from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.storage.location import Location
from tests.support.releases import OBJECTIVE, SPEC, firms


@pytest.fixture
def show(browser, tmp_path):
    """Opens the report of a release. It must raise no error and fetch nothing."""
    page, trouble, file = browser.new_page(), [], tmp_path / "confidential" / "sales.report.html"
    page.on("pageerror", trouble.append)
    page.on("console", trouble.append)
    page.on("request", lambda request: request.url == file.as_uri() or trouble.append(request))

    def opened(data=None, **changes):
        if data is not None:
            protect(data, SPEC | changes, out=tmp_path)
        page.goto(file.as_uri())
        return page

    yield opened
    page.close()
    assert trouble == []


def rows(page, table):
    return page.locator(f"#{table} tr").evaluate_all("rows => rows.map(r => [...r.cells].map(c => c.textContent))")


def test_the_report_shows_statuses_protection_loss_and_the_gap(show):
    page = show(firms(), suppression={"method": "exact", "insiders": "none"})
    assert rows(page, "grid")[0] == ["activity", "Total", "large", "medium", "small"]
    assert page.locator("#grid .primary").all_inner_texts() == ["7,654,321"]
    assert page.locator("#grid .secondary").count() == 3
    colours = page.locator("#grid td").evaluate_all("cells => cells.map(c => getComputedStyle(c).backgroundColor)")
    assert len(set(colours)) == 3

    page.click("#grid .primary")
    assert "Rule p_percent requires 765,432.1 below" in page.inner_text("#detail")
    assert rows(page, "primary-list")[1] == [
        *("A", "large", "p_percent", "7,654,321", "765,432.1", "7,654,321", "765,432.1", "8,000,012", "10 \u00d7")
    ]
    assert rows(page, "loss")[2][:6] == ["activity", "1", "12", "1", "3", "33.3 %"]
    figures = page.inner_text("#figures")
    assert figures.count(f"{OBJECTIVE:,}") >= 2
    assert "proven optimal" in figures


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
    assert [row[:3] for row in rows(page, "primary-list")[1:]] == [["A", "large", "2024"]]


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
    table = steps.validated_table(spec, steps.raw_table(spec, data))
    primaries = steps.primary_cells(spec, table).data
    assert table.data.size > 100_000
    record = steps.run(load_spec(SPEC), Location.of(tmp_path), firms()).data.record  # spares the search
    outcome = Outcome(table.data, primaries, primaries.primary, primaries.primary, primaries.lower, primaries.upper)
    (tmp_path / "confidential" / "sales.report.html").write_bytes(report(spec, outcome, record))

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
