"""`auto` at both efforts, and the decomposition behind `best` and `exact`."""

import csv
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from cellsupp_dagster.attacker import build_problem
from cellsupp_dagster.audit import verify
from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.spec.suppression import Suppression
from cellsupp_dagster.suppression import clean, paper, suppress
from tests.support.problems import brute_force, failing, grid, plain_problem, random_problem


def solved(problem, **settings):
    settings = Suppression(**settings)
    pattern = clean(problem, suppress(problem, settings), settings)
    assert verify(problem, pattern.hidden, pattern.witnesses).safe
    return pattern


def case(shared, name):
    spec = load_spec(shared / "cases" / f"{name}.yaml")
    table = steps.validated_table(spec, steps.raw_table(spec))
    with (shared / "cases" / "best_known.csv").open() as file:
        best = next(float(row["value"]) for row in csv.DictReader(file) if row["case"] == name)
    return build_problem(table.data, steps.primary_cells(spec, table).data, spec), best


@pytest.mark.parametrize("by_count", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_decomposition_equals_the_single_mip(seed, by_count):
    problem = random_problem(seed, (4, 3))
    problem = replace(problem, cost=np.ones(problem.size)) if by_count else problem
    single = paper.METHODS["exact"](problem, "highs", None)
    pattern = solved(problem, effort="best")
    assert single.optimal
    assert pattern.optimal
    assert pattern.minimal
    assert problem.objective(pattern.hidden) == pytest.approx(problem.objective(single.hidden), rel=1e-8)
    assert pattern.lower_bound == problem.objective(pattern.hidden)


@pytest.mark.parametrize("insiders", ["exact", "full"])
@pytest.mark.parametrize("seed", range(3))
def test_exact_against_insiders_equals_brute_force(seed, insiders):
    problem = random_problem(seed, (3, 2), insiders=insiders)
    pattern = solved(problem, method="exact")
    assert pattern.optimal
    assert problem.objective(pattern.hidden) == pytest.approx(brute_force(problem), rel=1e-8)


def test_the_decomposition_runs_on_cbc():
    problem = random_problem(4, (7, 6))
    patterns = [solved(problem, effort="best", solver=solver) for solver in ("cbc", "highs")]
    assert all(pattern.optimal for pattern in patterns)
    assert problem.objective(patterns[0].hidden) == pytest.approx(problem.objective(patterns[1].hidden))


@pytest.mark.parametrize("effort", ["standard", "best"])
def test_ties_fall_the_same_way_in_every_run(effort):
    problem = grid(np.full((7, 6), 10), {(0, 0): 2, (2, 3): 2, (5, 1): 2})
    first, second = (solved(problem, effort=effort).hidden for _ in range(2))
    assert (first == second).all()
    assert not first.reshape(8, 7)[-1].any()
    assert not first.reshape(8, 7)[:, -1].any()


@pytest.mark.parametrize("settings", [{}, {"effort": "best"}, {"method": "exact"}])
def test_no_time_at_all_still_gives_a_safe_pattern(settings):
    problem = random_problem(0, (9, 8, 5))
    pattern = solved(problem, time_limit=1e-6, **settings)
    assert pattern.time_limited
    assert not pattern.optimal
    assert (pattern.lower_bound or 0) < problem.objective(pattern.hidden)


def test_auto_without_cleanup_stops_after_the_first_pass():
    problem = random_problem(0, (9, 8, 5))
    rough, cleaned = solved(problem, cleanup=False), solved(problem)
    assert cleaned.minimal
    assert not rough.minimal
    assert problem.objective(cleaned.hidden) < problem.objective(rough.hidden)


@pytest.mark.parametrize("settings", [{}, {"effort": "best"}, {"method": "exact"}, {"method": "h2"}])
def test_a_table_without_primaries_hides_nothing(settings):
    pattern = solved(grid([[1, 2], [3, 4]], {}), **settings)
    assert not pattern.hidden.any()
    assert pattern.minimal


@pytest.mark.parametrize(
    "name", ["insee_2d", "insee_4d", "insee_two_trees", "insee_linked", "insee_3d", "eia", "ssb_counts"]
)
def test_standard_is_within_three_percent_of_the_best_known(shared, name):
    problem, best = case(shared, name)
    assert problem.objective(solved(problem).hidden) <= 1.03 * best


@pytest.mark.parametrize("name", ["insee_2d", "insee_two_trees"])
def test_best_proves_the_known_optimum(shared, name):
    problem, best = case(shared, name)
    pattern = solved(problem, effort="best")
    assert pattern.optimal
    assert pattern.lower_bound == pytest.approx(best, abs=0.01)


def two_figures(seed):
    """Two problems on one grid, the second tied cell by cell to the first."""
    rng = np.random.default_rng(seed)
    one, other = (
        grid(rng.integers(1, 90, (4, 3)) * (rng.random((4, 3)) > 0.1 * k), {}) for k in range(2)
    )  # fmt: skip
    value = np.r_[one.value, other.value]
    level = 0.3 * value * (rng.random(len(value)) < 0.08)
    problem = plain_problem(sp.block_diag([one.equations, other.equations]), value, level, level)
    problem = replace(problem, tied_to=np.tile(np.arange(one.size), 2))
    return replace(problem, forced=problem.with_ties(problem.forced))


@pytest.mark.parametrize("settings", [{}, {"method": "exact"}, {"method": "h2"}])
@pytest.mark.parametrize("seed", range(4))
def test_tied_cells_are_hidden_together_and_no_tie_is_needless(seed, settings):
    problem = two_figures(seed)
    pattern = solved(problem, **settings)
    assert (pattern.hidden == pattern.hidden[problem.tied_to]).all()
    assert not failing(problem, pattern.hidden)
    for tie in np.unique(problem.tied_to[pattern.hidden & ~problem.forced]):
        assert failing(problem, pattern.hidden & (problem.tied_to != tie), first=True)
    assert problem.objective(solved(problem, method="exact").hidden) <= problem.objective(pattern.hidden)
