"""Draft, approve, publish."""

import json
from pathlib import Path

import pytest

from cellsupp_dagster import ProtectionError, protect
from cellsupp_dagster.pipeline import drafts, steps
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.storage.location import Location
from tests.support.faults import contents
from tests.support.releases import PATTERN, PLANTED, firms, first_steps, hidden_cells, write_spec

REQUIRED = {"approval": "required", "csv": True}
RUN = ("run", "sales.yaml", "--out", "out")
APPROVE = ("approve", "sales.yaml", "--out", "out", "--by", "The head of unit")
DRAFT, PUBLIC = Path("out/confidential/sales.draft"), Path("out/public")
DEAR = [{"cell": {"activity": "B", "size": "medium"}, "cost": 1e12}]


def revised():
    return firms().replace(PLANTED, PLANTED + 1)


@pytest.fixture
def approved(cellsupp, tmp_path):
    write_spec(tmp_path, outputs=REQUIRED)
    assert cellsupp(*RUN, "--draft").status == cellsupp(*APPROVE).status == 0


def test_only_an_approved_draft_is_published_and_the_record_says_who_approved_it(cellsupp, tmp_path, monkeypatch):
    write_spec(tmp_path, outputs=REQUIRED)
    for command in (RUN, APPROVE):
        status, _, err = cellsupp(*command)
        assert (status, "There is no draft" in err) == (1, True)
    assert str(DRAFT / "sales.report.html") in cellsupp(*RUN, "--draft").out
    status, _, err = cellsupp(*RUN)
    assert (status, "is not approved" in err) == (1, True)
    assert cellsupp(*APPROVE).status == 0
    assert not PUBLIC.exists()

    monkeypatch.setattr(steps, "suppress", None)  # no second search, which a time limit could end elsewhere
    assert cellsupp(*RUN).status == cellsupp(*RUN).status == 0
    assert contents(PUBLIC) == {name: (DRAFT / name).read_bytes() for name in ("sales.parquet", "sales.csv")}
    record = json.loads(Path("out/confidential/sales.run.json").read_text())
    assert record["approval"]["by"] == "The head of unit"
    assert record["approval"]["files"] == {name: record["files"][name] for name in contents(PUBLIC)}
    assert record["published_at"] >= record["approval"]["at"]
    assert "The head of unit" in Path("out/confidential/sales.report.html").read_text("utf-8")


CHANGES = {
    "the input has changed": lambda folder: write_spec(folder, revised(), outputs=REQUIRED),
    "the spec, a": lambda folder: write_spec(folder, outputs=REQUIRED, overrides=DEAR),
    "a --set or": lambda folder: write_spec(folder, outputs=REQUIRED | {"excel": True}),
    "sales.csv was edited": lambda folder: (DRAFT / "sales.csv").write_text("more"),
    "sales.report.html was edited or deleted": lambda folder: (DRAFT / "sales.report.html").unlink(),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_since_the_draft_needs_a_new_draft_and_a_new_approval(cellsupp, tmp_path, approved, change):
    CHANGES[change](tmp_path)
    for command in (RUN, APPROVE):
        status, _, err = cellsupp(*command)
        assert (status, change in err) == (1, True)
    assert cellsupp(*RUN, "--draft").status == 0
    assert cellsupp(*RUN).status == 1
    assert not PUBLIC.exists()
    assert cellsupp(*APPROVE).status == cellsupp(*RUN).status == 0


def test_the_same_draft_again_keeps_its_approval_also_once_it_is_out(cellsupp, approved):
    for _ in range(2):
        assert "approved by The head of unit" in cellsupp(*RUN, "--draft").out
        assert cellsupp(*RUN).status == 0


def test_an_approval_can_insist_on_the_draft_that_was_reviewed(cellsupp, tmp_path, approved):
    reviewed = json.loads((DRAFT / "draft.json").read_text())["id"]
    assert cellsupp(*APPROVE, "--draft", reviewed).status == 0
    write_spec(tmp_path, revised(), outputs=REQUIRED)
    cellsupp(*RUN, "--draft")
    assert cellsupp(*APPROVE, "--draft", reviewed).status == 1
    assert cellsupp(*APPROVE[:-1], " ").status == 2


def test_an_approved_draft_is_refused_if_another_release_came_out_since(cellsupp, tmp_path, approved):
    steps.run(load_spec(write_spec(tmp_path, revised())), Location.of("out"))
    write_spec(tmp_path, outputs=REQUIRED)
    status, _, err = cellsupp(*RUN)
    assert (status, "has been published here since" in err) == (1, True)
    assert "Replacing a different release" in cellsupp(*RUN, "--draft").err
    assert cellsupp(*RUN).status == 1


@pytest.mark.parametrize("flags", [["--draft"], []])
def test_a_release_that_hides_too_much_leaves_a_report_that_cannot_be_approved(cellsupp, tmp_path, flags):
    write_spec(tmp_path, checks={"max_share_cells_hidden": 0.1})
    status, _, err = cellsupp(*RUN, *flags)
    assert status == 1
    assert str(DRAFT / "sales.report.html") in err
    assert "share_hidden" in json.loads((DRAFT / "sales.run.json").read_text())["failed_checks"]
    assert cellsupp(*APPROVE).status == 1
    assert not PUBLIC.exists()


def test_protect_publishes_the_approved_draft_only_for_its_own_data(approved):
    with pytest.raises(ProtectionError, match="the input has changed"):
        protect(revised(), "sales.yaml", out="out")
    assert not PUBLIC.exists()
    assert hidden_cells(protect(firms()[::-1], "sales.yaml", out="out")) == PATTERN
    assert PUBLIC.exists()


def test_protect_makes_a_draft(cellsupp, tmp_path):
    write_spec(tmp_path, outputs=REQUIRED)
    drafted = protect(revised(), "sales.yaml", out="out", draft=True)
    with pytest.raises(ProtectionError, match="not approved"):
        protect(revised(), "sales.yaml", out="out")
    assert cellsupp(*APPROVE).status == 0
    assert cellsupp(*RUN).status == 1  # the file has other rows
    assert not PUBLIC.exists()
    assert protect(revised(), "sales.yaml", out="out").equals(drafted)


def test_the_last_step_alone_publishes_no_other_pattern(cellsupp, tmp_path):
    spec, location = load_spec(write_spec(tmp_path, outputs=REQUIRED)), Location.of("out").of_partition("2025")
    results = table, _, cleaned = first_steps(spec)
    steps.draft(spec, *results, location)
    assert not steps.is_approved(spec, table, cleaned, location)
    assert cellsupp(*APPROVE, "--partition", "2025").status == 0
    assert steps.is_approved(spec, table, cleaned, location)
    more = first_steps(spec)
    more[2].data.pattern.hidden[table.data.size - 1] = True
    with pytest.raises(drafts.NotApproved, match="another input or pattern"):
        steps.published_table(spec, *more, location)
    assert location.public.names() == []
    assert steps.published_table(spec, *results, location).data.record["approval"]["by"] == "The head of unit"
