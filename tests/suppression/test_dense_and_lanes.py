"""Small tables, sent down the ways that large and dense ones take: cubes, boxes, and several lanes."""

import logging
import os
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from cellsupp_dagster.audit import attack, verify
from cellsupp_dagster.pipeline import steps, store
from cellsupp_dagster.problem import Unprotectable
from cellsupp_dagster.spec.suppression import Suppression
from cellsupp_dagster.suppression import find_witnesses, methods, suppress
from cellsupp_dagster.suppression.search import fallback, progress
from cellsupp_dagster.suppression.search.lanes import lane_count
from cellsupp_dagster.suppression.search.local_search import Improver
from cellsupp_dagster.suppression.search.problem_search import ProblemSearch
from tests.support.problems import failing
from tests.support.shapes import SHAPES, WAYS, both_steps, records, same, table, tabulate, tuned

IN_LANES = [way for way in WAYS if "lanes" in way]


@pytest.fixture(params=WAYS)
def way(request):
    with tuned(**WAYS[request.param]):
        yield request.param


@pytest.fixture(autouse=True)
def four_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(4), raising=False)


def test_each_way_is_taken(way):
    search, first = ProblemSearch(table("flat")).search, suppress(table("flat"), Suppression())
    search.is_dense = first.dense
    assert first.dense == (way != "sparse_lanes")
    assert (lane_count(search) > 2) == (way in IN_LANES)
    assert (search.dense.box.most < search.model.cells) == (way in ("boxes", "dense_lanes"))


@pytest.mark.parametrize("insiders", ["exact", "full"])
@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_both_steps_give_a_proven_pattern(way, shape, counts, insiders):
    problem = table(shape, counts=counts, insiders=insiders)
    first, cleaned = both_steps(problem)
    assert problem.objective(first.hidden) > 0
    assert not (cleaned.hidden & ~problem.with_ties(problem.movable | problem.forced)).any()
    if counts:
        assert verify(problem, cleaned.hidden, cleaned.witnesses).whole[problem.sensitive & (problem.units > 0)].all()
    else:
        assert problem.objective(cleaned.hidden) <= problem.objective(first.hidden)


def test_a_plain_lp_attack_agrees_and_the_cleanup_gains(way):
    problem = table("ragged", (4, 3, 3), insiders="none")
    first, cleaned = both_steps(problem)
    assert not failing(problem, cleaned.hidden)
    assert problem.objective(cleaned.hidden) < problem.objective(first.hidden)


@pytest.mark.parametrize("insiders", ["exact", "full"])
def test_a_revised_table_is_proven_with_its_earlier_release(way, insiders, tmp_path):
    data = records(1, (5, 4, 4))
    old = tabulate(data, "flat", insiders=insiders)
    hidden = (old.table.codes > 0).sum(axis=0) > 1  # all but the one-way margins
    old.table.labels().assign(x=np.where(hidden, np.nan, old.table.value)).to_csv(tmp_path / "old.csv", index=False)
    revised = data.assign(x=data.x.where(data.b == "b0", 2 * data.x))
    new = tabulate(revised, "flat", insiders=insiders, previous=[{"published": str(tmp_path / "old.csv")}])
    assert new.problem.size > new.table.size
    assert new.problem.objective(both_steps(new.problem)[1].hidden) < new.problem.objective(new.problem.movable)


def test_a_table_without_primaries_or_with_fewer_than_lanes(way):
    problem = table("flat", insiders="none")
    for count in (0, 1):
        kept = problem.sensitive & (np.cumsum(problem.sensitive) <= count)
        few = replace(problem, forced=kept, sensitive=kept, lower=problem.lower * kept, upper=problem.upper * kept)
        assert both_steps(few)[1].hidden.any() == bool(count)


@pytest.mark.parametrize("counts", [False, True])
def test_the_number_of_threads_changes_nothing(way, counts):
    problem = table("ragged", (7, 5, 5), counts=counts)
    alone, *others = (both_steps(problem, threads=threads) for threads in (1, 2, 4))
    for patterns in others:
        assert all(map(same, alone, patterns))


def test_nor_does_it_where_the_ladder_races_the_descent():
    """They do in a table of amounts that is larger than a box, if its hidden cells are not."""
    problem = table("flat", (7, 5, 5))
    with tuned(**WAYS["dense_lanes"] | {"LARGEST_BOX": 200}):
        alone, together = (both_steps(problem, threads=threads) for threads in (1, 4))
    assert alone[0].hidden.sum() < 200 < problem.movable.sum()
    assert same(alone[1], together[1])


@pytest.mark.parametrize("counts", [False, True])
def test_the_cleanup_of_a_stored_pattern_is_that_of_one_process(way, counts, tmp_path):
    data = records(0, (5, 4, 4))
    spec = tabulate(data, "ragged", counts=counts).spec
    validated = steps.validated_table(spec, steps.raw_table(spec, data))
    primaries = steps.primary_cells(spec, validated)
    made = [validated, primaries, steps.suppression_pattern(spec, validated, primaries)]
    for number, step in enumerate(made):
        store.save(step, tmp_path / str(number))
    here = steps.cleaned_pattern(spec, *made)
    there = steps.cleaned_pattern(spec, *(store.load(tmp_path / str(number)) for number in range(3)))
    assert same(here.data.pattern, there.data.pattern)
    assert here.figures["objective"] < here.figures["objective_before_cleanup"]


@pytest.mark.parametrize("threads", [1, 4])
def test_a_cell_that_cannot_be_protected_is_named_with_what_is_in_the_way(way, threads):
    problem = table("flat", insiders="none")
    primaries = np.flatnonzero(problem.sensitive)
    cell = primaries[np.argmin(problem.upper[primaries])]  # the last to be reached
    alone = np.flatnonzero(abs(problem.equations) @ problem.sensitive == 1)
    equation = next(row for row in problem.equations[alone] if cell in row.indices)
    known = np.isin(np.arange(problem.size), equation.indices) & ~problem.sensitive
    rooms = {name: np.where(known, 0.0, getattr(problem, name)) for name in ("room_below", "room_above")}
    with pytest.raises(Unprotectable) as refusal:
        suppress(replace(problem, **rooms), Suppression(threads=threads))
    assert refusal.value.cell == cell
    assert known[refusal.value.blockers].tolist() == [True]


@pytest.mark.parametrize("seed", range(4))
def test_every_safe_pattern_meets_the_cuts_that_lanes_hand_back(seed):
    problem = table("ragged", (21, 9), insiders="none", seed=seed)
    job = ProblemSearch(problem)
    job.protect()
    with tuned(**WAYS["sparse_lanes"] | {"BUDGET": 10_000_000, "LANES_BUDGET": 30_000_000}):
        Improver(job.search).standard()
    cuts, other = job.search.cuts()[0], ProblemSearch(problem).search
    assert cuts.shape[0] > 0
    for _ in range(20):
        other.move_to(other.model.forced | (other.rng.random(other.model.cells) < 0.3))
        other.protect()
        other.clean()
        assert (cuts @ other.hidden).min() >= 1 - 1e-7


def test_lanes_can_ask_the_general_solver_at_once():
    problem = table("flat", (4, 3, 3))
    with (
        tuned(**WAYS["sparse_lanes"], MOST_SLOTS=3),
        mock.patch.object(fallback, "cheapest_witness", wraps=fallback.cheapest_witness) as solver,
    ):
        alone, together = (suppress(problem, Suppression(threads=threads)) for threads in (1, 4))
    assert solver.called
    assert same(alone, together)
    assert verify(problem, together.hidden, together.witnesses).safe


@pytest.mark.parametrize("shape", ["ragged", "linked", "no_layout"])
def test_an_audit_finds_witnesses_exactly_where_the_attack_fails(way, shape):
    problem = table(shape, (4, 3, 3), insiders="none")
    hidden = both_steps(problem)[1].hidden.copy()
    assert verify(problem, hidden, find_witnesses(problem, hidden)).safe
    hidden[np.flatnonzero(hidden & ~problem.forced)[::7]] = False
    unproven = set(verify(problem, hidden, find_witnesses(problem, hidden)).failures.cells.tolist())
    assert unproven == failing(problem, hidden) != set()


@pytest.mark.parametrize("rerun", [False, True])
def test_an_audit_finds_the_witnesses_that_small_boxes_miss_and_none_that_are_gone(rerun):
    problem = table("flat")
    with tuned(**WAYS["dense_lanes"], SMALL_PROVING_BOXES=(4,), LARGE_PROVING_BOXES=(30,)):
        hidden = both_steps(problem)[1].hidden.copy()
        with mock.patch.object(methods, "suppress", wraps=suppress) as search:
            assert verify(problem, hidden, find_witnesses(problem, hidden, Suppression(), rerun)).safe
        assert search.called == rerun
        hidden[np.flatnonzero(hidden & ~problem.forced)[::7]] = False
        verdict = verify(problem, hidden, find_witnesses(problem, hidden, Suppression(), rerun))
    assert set(verdict.failures.cells.tolist()) == set(attack(problem, hidden).failures.cells.tolist()) != set()


def test_the_bar_gets_the_share_and_the_objective_and_the_log_only_the_share(way, monkeypatch, caplog):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", -1)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_BARS", -1)
    problem = table("flat")
    with caplog.at_level(logging.DEBUG, progress.log.name):
        first, _ = both_steps(problem, threads=1)
    bars = [record.progress for record in caplog.records if record.levelno == logging.DEBUG]
    _, shares, objectives = zip(*(bar for bar in bars if bar[0] == "protecting"), strict=True)
    assert 0 <= min(shares) <= max(shares) == 1
    assert max(objectives) == pytest.approx(problem.objective(first.hidden))
    assert any(label != "protecting" and objective > 0 for label, _, objective in bars)

    lines = [record for record in caplog.records if record.levelno >= logging.INFO]
    assert lines
    assert not any(hasattr(record, "progress") for record in lines)
    labels = {label for label, _, _ in bars}
    assert set(caplog.messages) <= labels | {f"{label}: {share} %" for label in labels for share in range(101)}
