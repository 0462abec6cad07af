"""What `tasks.py ui` starts, used in a browser. Set CELLSUPP_SCREENSHOTS to a folder to keep the pictures."""

import json
import os
import shutil
from pathlib import Path

import pytest

from tests.support.orchestration import ROOT, STEPS, Example, background, environment, free_port, wait_for

pytest.importorskip("dagster_webserver", reason="needs the ui extra")

LOCATION = "/locations/cellsupp_example"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("ui")


@pytest.fixture
def pictures(folder):
    return Path(os.environ.get("CELLSUPP_SCREENSHOTS", folder))


@pytest.fixture(scope="module")
def page(browser, folder):
    Example(folder)
    for name in ("definitions.py", "workspace.yaml"):
        shutil.copy(ROOT / name, folder)
    port, log = free_port(), folder / "dagster.log"
    command = ["dg", "dev", "--workspace", "workspace.yaml", "--host", "127.0.0.1", "--port", port]
    with background(command, log, cwd=folder, env=environment(folder)) as server:
        wait_for(lambda: "Serving dagster-webserver" in log.read_text() or server.poll() is not None, "the UI")
        assert server.poll() is None, log.read_text()
        page = browser.new_page(base_url=f"http://127.0.0.1:{port}", viewport={"width": 2200, "height": 900})
        page.set_default_timeout(240_000)
        page.route(lambda url: not url.startswith(("http://127.0.0.1:", "blob:")), lambda route: route.abort())
        yield page
        page.close()
    assert "Warning" not in log.read_text()


def graphql(page, query):
    return page.request.post("/graphql", data={"query": query}).json()["data"]


def finished(page, query):
    """Wait until the one `status` that the query asks for is final, and return it."""

    def status():
        [answer] = graphql(page, query).values()
        return answer["status"] if any(end in answer["status"] for end in ("SUCCESS", "FAIL", "CANCELED")) else None

    return wait_for(status, query)


def test_launch_a_run_and_see_its_lineage_checks_and_metadata(page, folder, pictures):
    def see(*texts):
        for text in texts:
            page.get_by_text(text).first.wait_for()

    page.goto(f"{LOCATION}/jobs/turnover_release")
    see("raw_table")
    page.get_by_role("button", name="Materialize all").click(modifiers=["Shift"])
    launchpad = page.get_by_role("dialog")
    editor = launchpad.locator(".CodeMirror").filter(has_text="from_spec")
    editor.evaluate("e => e.CodeMirror.setValue(e.CodeMirror.getValue().replace(/method: from_spec/, 'method: h2'))")
    launchpad.get_by_text("No errors").wait_for()
    page.screenshot(path=pictures / "launchpad.png")
    launchpad.get_by_role("button", name="Materialize").click()
    page.wait_for_url("**/runs/*")
    run_id = page.url.rsplit("/", 1)[1].split("?")[0]
    page.goto("about:blank")  # the live page of a run takes a whole core
    assert finished(page, f'{{runOrError(runId: "{run_id}") {{... on Run {{status}}}}}}') == "SUCCESS"
    record = json.loads((folder / "releases/confidential/turnover.run.json").read_text())
    assert record["method"] == "h2"

    page.goto(f"{LOCATION}/asset-groups/turnover/lineage")
    see(*STEPS, "1 / 1 Passed", "2 / 2 Passed", "Materialized")
    page.screenshot(path=pictures / "lineage.png")

    page.goto("/assets/turnover/cleaned_pattern?view=checks")
    see("share_hidden", f"The witnesses prove the protection of all {record['primaries']} primaries.")

    page.goto("/assets/turnover/published_table")
    see("The public table, written once", "Whether the cell is suppressed.")
    row = page.get_by_role("row").filter(has=page.get_by_text("secondaries", exact=True))
    assert row.inner_text().split()[-1] == str(record["secondaries"])
    page.get_by_placeholder("Filter metadata keys").fill("preview")
    page.get_by_text("Show Markdown").click()
    page.get_by_role("dialog").get_by_role("cell", name="10-49").first.wait_for()
    page.screenshot(path=pictures / "preview.png")


def test_a_backfill_publishes_each_month(page, folder):
    assets = ", ".join(f'{{path: ["payroll", "{step}"]}}' for step in STEPS)
    launched = graphql(
        page,
        f"""mutation {{launchPartitionBackfill(
            backfillParams: {{assetSelection: [{assets}], partitionNames: ["2025-01", "2025-03"]}}
        ) {{... on LaunchBackfillSuccess {{backfillId}}}}}}""",
    )["launchPartitionBackfill"]["backfillId"]
    query = f'{{partitionBackfillOrError(backfillId: "{launched}") {{... on PartitionBackfill {{status}}}}}}'
    page.goto("about:blank")
    assert finished(page, query) == "COMPLETED_SUCCESS"
    assert sorted(path.parent.name for path in folder.glob("releases/public/*/payroll.parquet")) == [
        "2025-01",
        "2025-03",
    ]


def test_a_reviewer_approves_a_draft_by_its_link(page, folder, pictures):
    def launch(button):
        page.get_by_role("button", name=button).click()
        if button == "Materialize all":
            page.get_by_text("View", exact=True).first.wait_for()
        else:
            page.wait_for_url("**/runs/*")
        page.goto("about:blank")
        [run] = graphql(page, "{runsOrError(limit: 1) {... on Runs {results {id}}}}")["runsOrError"]["results"]
        assert finished(page, f'{{runOrError(runId: "{run["id"]}") {{... on Run {{status}}}}}}') == "SUCCESS"

    page.goto(f"{LOCATION}/jobs/schools_release")
    page.get_by_text("raw_table").first.wait_for()
    launch("Materialize all")
    assert not (folder / "releases/public/schools.parquet").exists()

    page.goto("/assets/schools/cleaned_pattern")
    link = page.get_by_role("link", name="Approve and publish this draft")
    link.scroll_into_view_if_needed()
    page.screenshot(path=pictures / "draft.png")
    page.goto(link.get_attribute("href"))
    editor = page.locator(".CodeMirror").filter(has_text="approved_by")
    editor.evaluate("""e => e.CodeMirror.setValue(e.CodeMirror.getValue().replace("''", "A reviewer"))""")
    page.get_by_text("No errors").wait_for()
    page.screenshot(path=pictures / "approval.png")
    launch("Launch Run")
    record = json.loads((folder / "releases/confidential/schools.run.json").read_text())
    assert record["approval"]["by"] == "A reviewer"
    assert (folder / "releases/public/schools.parquet").exists()
