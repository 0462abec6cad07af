"""The steps, their checks, and what publishing refuses."""

import uuid
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cellsupp_dagster import InputError, ProtectionError
from cellsupp_dagster.outputs.figures import quotable
from cellsupp_dagster.pipeline import steps, store
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.storage.location import Location
from tests.support.faults import contents
from tests.support.releases import OBJECTIVE, PATTERN, PLANTED, firms, first_steps, hidden_cells, write_spec


def cell(table, activity, size):
    return int(table.data.locate(pd.DataFrame({"activity": [activity], "size": [size]}))[0])


def with_pattern(step, **changes):
    return replace(step, data=replace(step.data, pattern=replace(step.data.pattern, **changes)))


def test_the_order_of_the_rows_changes_no_public_byte_and_no_version(spec, tmp_path):
    frames = {"one": firms(), "two": firms().sample(frac=1, random_state=1)}
    versions = {steps.run(spec, Location.of(tmp_path / name), frame).version for name, frame in frames.items()}
    assert len(versions) == 1
    assert contents(tmp_path / "one" / "public") == contents(tmp_path / "two" / "public")


@pytest.mark.parametrize("remote", [False, True])
def test_each_step_can_go_on_from_the_stored_ones(spec, tmp_path, location, remote):
    def stored(step):
        place = f"memory://{uuid.uuid4().hex}" if remote else tmp_path / uuid.uuid4().hex
        store.save(step, place)
        loaded = store.load(place)
        assert replace(loaded, data=None) == replace(step, data=None)
        return loaded

    table = stored(steps.validated_table(spec, stored(steps.raw_table(spec))))
    primaries = stored(steps.primary_cells(spec, table))
    chosen = stored(steps.suppression_pattern(spec, table, primaries))
    cleaned = stored(steps.cleaned_pattern(spec, table, primaries, chosen))
    release = stored(steps.published_table(spec, table, primaries, cleaned, location))
    assert hidden_cells(release.data.public) == PATTERN
    steps.run(spec, Location.of(tmp_path / "direct"))
    assert contents(location.public.path) == contents(tmp_path / "direct" / "public")


def test_every_check_passes_on_an_honest_release(spec, location):
    results = table, _, cleaned = first_steps(spec)
    steps.published_table(spec, *results, location)
    assert steps.check_additivity(table).passed
    assert steps.check_protection(spec, *results).passed
    assert steps.check_share_hidden(spec, *results).figures["share_cells_hidden"] == 0.25
    assert steps.check_public_file(spec, table, cleaned, location).passed


@pytest.mark.parametrize("tampering", ["primary shown", "secondary shown", "no witnesses", "false witnesses"])
def test_a_tampered_pattern_fails_the_protection_check_and_is_not_published(spec, location, tampering):
    table, primaries, cleaned = first_steps(spec)
    hidden, witnesses = cleaned.data.pattern.hidden.copy(), cleaned.data.pattern.witnesses
    if tampering.endswith("shown"):
        hidden[cell(table, "A" if tampering == "primary shown" else "B", "large")] = False
    else:
        witnesses = witnesses[:0] if tampering == "no witnesses" else abs(witnesses)
    tampered = with_pattern(cleaned, hidden=hidden, witnesses=witnesses)
    check = steps.check_protection(spec, table, primaries, tampered)
    assert not check.passed
    assert "(activity=A, size=large)" in check.message
    with pytest.raises(ProtectionError, match="protection check failed"):
        steps.published_table(spec, table, primaries, tampered, location)
    assert location.public.names() == []


def test_hiding_a_must_publish_cell_fails_the_protection_check(tmp_path):
    spec = load_spec(write_spec(tmp_path, overrides=[{"cell": {"activity": "C"}, "status": "publish"}]))
    table, primaries, cleaned = first_steps(spec)
    hidden = cleaned.data.pattern.hidden.copy()
    hidden[cell(table, "C", "Total")] = True
    check = steps.check_protection(spec, table, primaries, with_pattern(cleaned, hidden=hidden))
    assert not check.passed
    assert "(activity=C, size=Total)" in check.message


def test_a_tampered_value_fails_the_additivity_check_and_is_not_published(spec, location):
    table, primaries, cleaned = first_steps(spec)
    value = table.data.value.copy()
    value[cell(table, "C", "small")] += 1000
    table = replace(table, data=replace(table.data, value=value))
    assert not steps.check_additivity(table).passed
    with pytest.raises(InputError, match="additivity check failed"):
        steps.published_table(spec, table, primaries, cleaned, location)
    assert location.public.names() == []


@pytest.mark.parametrize(
    ("limit", "passes"),
    [
        ("cells_hidden=0.25", True),
        ("cells_hidden=0.24", False),
        ("value_hidden=0.03", True),
        ("value_hidden=0.02", False),
    ],
)
def test_the_share_hidden_check_blocks_past_its_limit(tmp_path, location, limit, passes):
    spec = load_spec(write_spec(tmp_path), [f"checks.max_share_{limit}"])
    results = first_steps(spec)
    assert steps.check_share_hidden(spec, *results).passed == passes
    if not passes:
        with pytest.raises(ProtectionError, match=f"over checks.max_share_{limit.split('=')[0]}"):
            steps.published_table(spec, *results, location)
        assert location.public.names() == []


@pytest.mark.parametrize("change", ["input file", "rule", "hierarchy", "table"])
def test_a_stale_pattern_is_refused(tmp_path, location, change):
    tree = tmp_path / "tree.csv"
    tree.write_text("code,parent\nA,Total\nB,Total\nC,Total\n")
    path = write_spec(tmp_path, dimensions={"activity": {"hierarchy": "tree.csv"}, "size": {}})
    spec = load_spec(path)
    table, primaries, cleaned = first_steps(spec)
    if change == "rule":
        spec = load_spec(path, ["rules.0.p=11"])
    elif change == "hierarchy":
        tree.write_text("code,parent\nAB,Total\nA,AB\nB,AB\nC,Total\n")
    else:
        firms().replace(PLANTED, PLANTED + 1).to_csv(spec.input.path, index=False)
        if change == "table":
            table, primaries, _ = first_steps(spec)
    with pytest.raises(ProtectionError, match="stale"):
        steps.published_table(spec, table, primaries, cleaned, location)
    assert location.public.names() == []


def test_the_record_names_the_method_that_chose_the_pattern(spec, location):
    results = first_steps(spec.model_copy(update={"suppression": spec.suppression.model_copy(update={"method": "h2"})}))
    record = steps.published_table(spec, *results, location).data.record
    assert record["method"] == record["spec"]["suppression"]["method"] == "h2"


def test_an_edited_stored_pattern_is_refused(spec, tmp_path):
    store.save(first_steps(spec)[2], tmp_path / "step")
    file = tmp_path / "step" / "pattern.parquet"
    pd.read_parquet(file).assign(hidden=False).to_parquet(file)
    with pytest.raises(ProtectionError, match=r"pattern\.parquet was edited"):
        store.load(tmp_path / "step")


def test_the_source_version_follows_the_input_and_the_spec_but_not_their_place(tmp_path):
    (tmp_path / "copy").mkdir()
    path = write_spec(tmp_path)
    first = steps.source_version(load_spec(path))
    assert steps.source_version(load_spec(write_spec(tmp_path / "copy"))) == first
    assert steps.source_version(load_spec(path, ["suppression.method=h2"])) != first
    assert steps.source_version(load_spec(write_spec(tmp_path, firms()[1:]))) != first


@pytest.mark.parametrize("remote", [False, True])
def test_republishing_protects_every_earlier_release(tmp_path, remote):
    location = Location.of(f"memory://{uuid.uuid4().hex}" if remote else tmp_path / "out").of_partition("2025")
    spec = load_spec(write_spec(tmp_path))
    first = steps.run(spec, location)
    again = steps.run(spec, location)
    assert again.data.record["files"]["sales.parquet"] == first.data.record["files"]["sales.parquet"]
    assert again.figures["objective"] == OBJECTIVE

    revised = firms()
    revised.loc[(revised["activity"] == "C") & (revised["size"] == "small"), "sales"] += 1
    steps.run(spec, location, revised)
    dear = [{"cell": {"activity": "B", "size": "medium"}, "cost": 1e12}]
    spec = load_spec(write_spec(tmp_path, overrides=dear))
    assert hidden_cells(steps.run(spec, None).data.public) != PATTERN
    third = steps.run(spec, location).data
    assert hidden_cells(third.public) == PATTERN
    assert len(third.record["earlier_releases"]) == 2


def test_a_pattern_is_refused_if_another_release_came_out_since(tmp_path, location):
    spec = load_spec(write_spec(tmp_path, outputs={"republish": "protect"}))
    results = first_steps(spec, location)
    steps.run(spec, location, firms().replace(PLANTED, PLANTED + 1))
    before = contents(location.public.path)
    with pytest.raises(ProtectionError, match="stale"):
        steps.published_table(spec, *results, location)
    assert contents(location.public.path) == before


def test_replacing_a_different_release_warns_in_the_log_and_the_record(spec, location, caplog):
    for frame, warns in ((firms(), False), (firms(), False), (firms().replace(PLANTED, PLANTED + 1), True)):
        record = steps.run(spec, location, frame).data.record
        assert ("outputs.republish" in caplog.text) == ("outputs.republish" in str(record["warnings"])) == warns


@pytest.mark.parametrize("method", ["auto", "h1"])
def test_turning_the_cleanup_on_and_going_on_from_the_stored_pattern_cleans_it(tmp_path, method):
    rows = np.random.default_rng(1).integers(1, [6, 5, 4, 1000], (200, 4))
    names = ["activity", "size", "form"]
    path = write_spec(tmp_path, pd.DataFrame(rows, columns=[*names, "sales"]), dimensions={name: {} for name in names})
    off, on = (load_spec(path, [f"suppression={{method: {method}, cleanup: {flag}}}"]) for flag in ("false", "true"))
    table, primaries, uncleaned = first_steps(off)
    store.save(steps.suppression_pattern(off, table, primaries), tmp_path / "chosen")
    cleaned = steps.cleaned_pattern(on, table, primaries, store.load(tmp_path / "chosen"))
    assert cleaned.figures["objective"] < cleaned.figures["objective_before_cleanup"] == uncleaned.figures["objective"]
    assert np.array_equal(cleaned.data.pattern.hidden, first_steps(on)[2].data.pattern.hidden)


def test_the_number_of_threads_makes_nothing_stale(tmp_path):
    path = write_spec(tmp_path)
    assert steps.source_version(load_spec(path, ["suppression.threads=1"])) == steps.source_version(load_spec(path))


def test_a_machine_without_the_input_file_can_publish(spec, location):
    results = first_steps(spec)
    spec.input.path.unlink()
    assert hidden_cells(steps.published_table(spec, *results, location).data.public) == PATTERN


@pytest.mark.parametrize(
    ("counts", "withheld"),
    [
        ({"primaries": 1, "secondaries": 3}, set()),
        ({"primaries": 5, "secondaries": 0}, set()),
        ({"primaries": 5, "secondaries": 2}, {"objective", "objective_before_cleanup", "lower_bound", "gap"}),
        ({"primaries": 5, "secondaries": 3, "secondaries_before_cleanup": 1}, {"objective_before_cleanup"}),
        ({"primaries": 2, "secondaries": 0}, {"share_value_hidden"}),
    ],
)
def test_a_sum_over_one_or_two_cells_is_not_quoted(counts, withheld):
    figures = dict.fromkeys(["objective", "objective_before_cleanup", "lower_bound", "gap", "share_value_hidden"], 1.0)
    assert figures.keys() - quotable(figures | counts).keys() == withheld
