"""Files written by earlier versions, which every later one must open. Add a folder for a new version; edit none."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from cellsupp_dagster import InputError, ProtectionError, versions
from cellsupp_dagster.attacker import build_problem
from cellsupp_dagster.audit import verify
from cellsupp_dagster.cli import main
from cellsupp_dagster.pipeline import steps, store
from cellsupp_dagster.pipeline.outdated import renewed_table
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.storage.location import Location
from tests.support.releases import OBJECTIVE, PATTERN, PLANTED, hidden_cells

FROZEN = Path(__file__).parent / "frozen"


@pytest.fixture
def sample(tmp_path):
    return shutil.copytree(FROZEN / "v1", tmp_path / "sample")


def test_stored_steps_still_open_and_prove_their_pattern(sample):
    stored = {folder.name: store.load(folder) for folder in (sample / "steps").iterdir()}
    assert stored["raw"].data["sales"].iloc[0] == PLANTED
    spec, pattern = load_spec(sample / "sales.yaml"), stored["pattern"].data.pattern
    table = renewed_table(spec, stored["table"]).data
    assert table.value.tolist() == stored["table"].data.value.tolist()
    problem = build_problem(table, stored["primaries"].data, spec)
    assert verify(problem, pattern.hidden, pattern.witnesses).safe
    assert problem.objective(pattern.hidden) == OBJECTIVE
    assert hidden_cells(stored["release"].data.public) == PATTERN


def test_a_kept_release_is_still_protected_and_explained(sample, capsys):
    assert main(["explain", str(sample / "sales.yaml"), str(sample / "done"), "activity=B", "size=large"]) == 0
    assert "is a secondary" in capsys.readouterr().out
    dear = "overrides=[{cell: {activity: B, size: medium}, cost: 1000000000000}]"
    spec = load_spec(sample / "sales.yaml", ["outputs.republish=protect", dear])
    assert hidden_cells(steps.run(spec, Location.of(sample / "done")).data.public) == PATTERN


def test_an_interrupted_publication_is_still_completed(sample):
    location = Location.of(sample / "interrupted")
    assert len(location.releases("sales")) == 1
    record = versions.RUN_RECORD.parse(location.confidential.read("sales.run.json"), "the record")
    assert record["objective"] == OBJECTIVE
    assert load_spec(record["spec"]).name == "sales"


def test_a_step_of_an_unknown_version_is_refused(sample):
    manifest = sample / "steps" / "pattern" / store.MANIFEST
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    with pytest.raises(InputError, match="format version 99"):
        store.load(manifest.parent)


def stored_steps(name, tmp_path):
    """The spec, and what publishing takes. `counts` and `linked_nested` came from a frame, the others from the file."""
    folder = shutil.copytree(FROZEN / "v1-dagster" / name, tmp_path / name)
    names = ("validated_table", "primary_cells", "suppression_pattern", "cleaned_pattern")
    return load_spec(folder / "spec.yaml"), *(store.load(folder / "steps" / step) for step in names)


def test_stored_steps_are_still_published(sample):
    spec, location = load_spec(sample / "sales.yaml"), Location.of(sample / "new")
    results = [store.load(sample / "steps" / name) for name in ("table", "primaries", "pattern")]
    steps.published_table(spec, *results, location)
    pd.testing.assert_frame_equal(*(pd.read_parquet(sample / out / "public/sales.parquet") for out in ("new", "done")))


@pytest.mark.parametrize("name", ["counts", "linked"])
def test_a_stored_pattern_that_is_still_safe_is_published(name, tmp_path):
    spec, table, primaries, chosen, cleaned = stored_steps(name, tmp_path)
    location = Location.of(tmp_path / "out")
    assert steps.check_protection(spec, table, primaries, cleaned).passed
    assert steps.check_share_hidden(spec, table, primaries, cleaned).passed
    public = steps.published_table(spec, table, primaries, cleaned, location).data.public
    assert public["suppressed"].tolist() == cleaned.data.pattern.hidden.tolist()
    assert steps.check_public_file(spec, table, cleaned, location).passed
    assert steps.check_protection(spec, table, primaries, steps.cleaned_pattern(spec, table, primaries, chosen)).passed


@pytest.mark.parametrize("name", ["linked_nested"])
def test_a_stored_pattern_that_a_reader_can_undo_is_refused_and_can_be_chosen_again(name, tmp_path):
    spec, table, primaries, _, cleaned = stored_steps(name, tmp_path)
    location = Location.of(tmp_path / "out")
    with pytest.raises(ProtectionError, match=r"stored by an earlier cellsupp.*Run them again from raw_table"):
        steps.published_table(spec, table, primaries, cleaned, location)
    assert location.public.names() == []
    again = steps.cleaned_pattern(spec, table, primaries, steps.suppression_pattern(spec, table, primaries))
    from_stored = steps.published_table(spec, table, primaries, again, location).data.public
    pd.testing.assert_frame_equal(from_stored, steps.run(spec, None).data.public)


def test_a_table_of_counts_that_gave_cells_away_can_be_republished(tmp_path):
    folder = shutil.copytree(FROZEN / "v1-dagster" / "counts_of_one", tmp_path / "sample")
    spec = load_spec(folder / "spec.yaml", ["outputs.republish=protect"])
    record = steps.run(spec, Location.of(folder / "out")).data.record
    assert len(record["earlier_releases"]) == 1
    assert record["given_away_earlier"]
    assert "An earlier release gave away" in "".join(record["warnings"])
