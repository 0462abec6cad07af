"""The examples of definitions.py, run through Dagster and then attacked.

The attacker below shares no code with the product. It has the public file and the classifications, and its unknowns
are the finest cells of all the classifications crossed, whether or not a table crosses them. The records serve only
to say which cells it is after, and to mark its answers.
"""

import itertools
import runpy
import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, milp

from tests.support.orchestration import ROOT, Example, approval_config, failure, figures

DATA = ROOT / "data"


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    Example(folder)
    return folder, runpy.run_path(shutil.copy(ROOT / "definitions.py", folder))["defs"]


def launch(project, job, **options):
    result = project[1].resolve_job_def(job).execute_in_process(raise_on_error=False, **options)
    assert result.success, failure(result)
    return result


def public_file(project, name):
    return pd.read_parquet(project[0] / f"releases/public/{name}.parquet")


def tree(pairs):
    """The leaves under each code, from (code, parent) pairs."""
    parent, leaves = dict(pairs), {}
    for leaf in set(parent) - set(parent.values()):
        code = leaf
        while code:
            leaves.setdefault(code, set()).add(leaf)
            code = parent.get(code)
    return leaves


def two_levels(rows, coarse, fine):
    return tree([*zip(rows[fine], rows[coarse], strict=True), *((code, "Total") for code in rows[coarse])])


class Reader:
    """Knows that no finest cell is negative, and whatever it is told of their sums."""

    def __init__(self, classifications, whole):
        self.classifications, self.whole, self.facts = classifications, whole, []

    def cell(self, codes):
        """A one for each finest cell within this one."""
        within = np.ones(1)
        for leaves, code in zip(self.classifications.values(), codes, strict=True):
            within = np.kron(within, [leaf in leaves[code] for leaf in sorted(set().union(*leaves.values()))])
        return within

    def learn(self, terms, low, high):
        self.facts.append((terms, low, high))

    def learn_ratio(self, above, below, ratio, rounding):
        self.learn(above - (ratio - rounding) * below, 0, np.inf)
        self.learn(above - (ratio + rounding) * below, -np.inf, 0)

    def ranges(self, goals):
        """Yields a range for each (terms, is_wide_enough): the widest there is, or one that is wide enough."""
        terms, low, high = zip(*self.facts, strict=True)
        known, tables = LinearConstraint(sp.csr_matrix(np.array(terms)), low, high), []
        for goal, wide_enough in goals:
            for direction in (-1, 1):
                if not (tables and wide_enough(*span(tables, goal))):
                    solved = milp(direction * goal, constraints=known, integrality=self.whole)
                    assert solved.success, solved.message
                    tables.append(solved.x.round() if self.whole else solved.x)
            yield span(tables, goal)

    def finds(self, goals):
        """The names of the goals that it narrows down too far."""
        ranges = zip(goals.items(), self.ranges(goals.values()), strict=True)
        return [name for (name, (_, wide_enough)), found in ranges if not wide_enough(*found)]


def span(tables, goal):
    values = np.array(tables) @ goal
    return values.min(), values.max()


def attack_schools(public):
    """The groups of 0 to 10 pupils that can be counted exactly, or shown to be below 11."""
    rows = pd.read_csv(DATA / "schools.csv")
    kinds = set(itertools.product(["Female", "Male"], ["English", "Spanish", "Other language"], ["Low income", "Rest"]))
    groups = {"All students": kinds} | {code: {k for k in kinds if code in k} for kind in kinds for code in kind}
    results = tree((result, "Total") for result in rows["result"])
    reader = Reader({"location": two_levels(rows, "district", "school"), "group": groups, "result": results}, True)
    for row in public.itertuples():
        cell = reader.cell([row.location, row.group, row.result])
        if pd.notna(row.pupils):
            reader.learn(cell, row.pupils, row.pupils)
        if pd.notna(row.percent):
            reader.learn_ratio(100 * cell, reader.cell([row.location, row.group, "Total"]), row.percent, 0.0501)

    goals, counts = {}, rows.pivot_table("pupils", ["school", "result"], "group", "sum", 0).reset_index()
    counts["Rest"] = counts["All students"] - counts["Low income"]
    for place, group, result in itertools.product(*reader.classifications.values()):
        inside = counts["school"].isin(reader.classifications["location"][place]) & counts["result"].isin(
            results[result]
        )
        if counts.loc[inside, group].sum() <= 10:
            goals[place, group, result] = reader.cell([place, group, result]), lambda low, high: low < 11 <= high
    assert len(goals) > 50
    return reader.finds(goals)


def attack_survey(public):
    """The cells of one or two firms, or that fail the p % rule, in which some figure is known too closely."""
    rows, names = pd.read_csv(DATA / "survey.csv"), ["turnover", "employees", "investment"]
    classifications = {
        "activity": tree(pd.read_csv(DATA / "activities.csv").to_numpy().tolist()),
        "location": two_levels(rows, "region", "district"),
        "size": tree((size, "Total") for size in rows["size"]),
        "figure": {name: {name} for name in names},
    }
    activities, locations, sizes, _ = classifications.values()
    sectors, regions = ["Total", "Industry", "Construction", "Trade", "Services"], ["Total", *rows["region"].unique()]
    tabulated = {
        *itertools.product(activities, ["Total"], sizes),
        *itertools.product(sectors, locations, ["Total"]),
        *itertools.product(activities, regions, ["Total"]),
    }
    reader, goals = Reader(classifications, False), {}
    shown = public.set_index(["activity", "location", "size"]).to_dict("index")
    assert set(shown) <= tabulated
    for codes in sorted(tabulated):
        row, cells = shown.get(codes, dict.fromkeys(names, 0)), {name: reader.cell([*codes, name]) for name in names}
        if pd.notna(ratio := row.get("turnover_per_head")):
            reader.learn_ratio(cells["turnover"], cells["employees"], ratio, 0.0501)
        activity, location, size = activities[codes[0]], locations[codes[1]], sizes[codes[2]]
        firms = rows[rows["activity"].isin(activity) & rows["district"].isin(location) & rows["size"].isin(size)]
        for name in names:
            if pd.notna(row[name]):
                reader.learn(cells[name], row[name], row[name])
            parts = np.sort(np.repeat(firms[name], firms["weight"]))[::-1]
            level = max(0.1 * parts[:1].sum() - parts[2:].sum(), 0.1 * parts.sum() * (len(firms) < 3))
            if level > 0:
                goals[*codes, name] = cells[name], reaches(parts.sum(), level * (1 - 1e-6))
    assert len(goals) > 30
    return reader.finds(goals)


def reaches(value, level):
    return lambda low, high: low <= value - level and high >= value + level


def with_secondaries_shown(project, name, columns):
    """The public file as it would be if only the primaries were hidden."""
    cells = pd.read_parquet(project[0] / f"releases/confidential/{name}.cells.parquet")
    public = public_file(project, name)
    keys = [column for column in ("activity", "location", "size", "group", "result") if column in public]
    truth = public[keys].merge(cells, how="left")
    return public.assign(**{column: truth[column].mask(truth["status"] == "primary") for column in columns})


def test_the_school_results_give_away_no_small_group(project):
    draft = figures(launch(project, "schools_release"), "cleaned_pattern")["draft"]
    launch(project, "schools_approve", run_config=approval_config("schools", draft))
    public = public_file(project, "schools")
    assert len(public) == 15 * 7 * 4  # an empty cell has a row like any other
    assert set(public.query("location == 'S22'")["location_label"]) == {"Moor End"}
    assert public["percent"].notna().mean() > 0.4
    assert attack_schools(public) == []
    assert attack_schools(with_secondaries_shown(project, "schools", ["pupils"]))


def test_the_survey_gives_away_no_firm(project):
    launch(project, "survey_release")
    public = public_file(project, "survey")
    assert attack_survey(public) == []
    assert attack_survey(with_secondaries_shown(project, "survey", ["turnover", "employees", "investment"]))


def test_the_demo_can_be_run_twice(project):
    launch(project, "turnover_release")
    first = public_file(project, "turnover")
    launch(project, "turnover_release")
    pd.testing.assert_frame_equal(public_file(project, "turnover"), first)


def test_the_payroll_is_protected_by_a_heuristic_of_the_paper(project):
    result = launch(project, "payroll_release", partition_key="2025-01")
    assert figures(result, "published_table")["method"] == "h2"
    assert figures(result, "cleaned_pattern")["objective"] < figures(result, "suppression_pattern")["objective"]
