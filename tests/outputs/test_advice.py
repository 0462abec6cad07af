"""The report's advice is followed, and its account of the secondaries is held against the audit."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from cellsupp_dagster.audit import verify
from cellsupp_dagster.outputs.report.merges import best_merges
from cellsupp_dagster.outputs.report.reliance import reliance
from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.problem import NOBODY
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.storage.location import Location
from tests.support.layouts import SCHOOLS, SURVEY, businesses, pupils
from tests.support.releases import SPEC

DATA = Path(__file__).parents[2] / "data"
TURNOVER = yaml.safe_load((DATA / "turnover.yaml").read_text()) | {"suppression": {}, "outputs": {}}
TURNOVER["dimensions"]["activity"] = {"hierarchy": DATA / "activities.csv"}
RELEASES = {
    "turnover": (TURNOVER, lambda: pd.read_csv(DATA / "firms.csv")),
    "survey": (SURVEY, businesses),
    "schools": (SCHOOLS, pupils),
}


def pasted(keys, dimension, line):
    name = list(keys["dimensions"])[dimension]
    return keys | {"dimensions": keys["dimensions"] | {name: keys["dimensions"][name] | yaml.safe_load(line)}}


def judged(keys, data):
    """The advice, and how many printed primaries and cells there are."""
    spec = load_spec(keys)
    table = steps.validated_table(spec, steps.raw_table(spec, data))
    primaries, printed = steps.primary_cells(spec, table).data, table.data.printed
    return best_merges(spec, table.data, primaries), (primaries.primary & printed).sum(), printed.sum()


@pytest.mark.parametrize("release", RELEASES)
def test_following_the_first_advice_hides_less(release, tmp_path):
    keys, data = RELEASES[release][0], RELEASES[release][1]()
    before = steps.run(load_spec(keys), Location.of(tmp_path), data).data.public["suppressed"]
    page = (tmp_path / "confidential" / f"{keys['name']}.report.html").read_text("utf-8")
    first = json.loads(re.search(r'id="facts">(.*?)</script>', page)[1])["merges"][0]
    after = steps.run(load_spec(pasted(keys, first["dimension"], first["recode"])), None, data).data.public[
        "suppressed"
    ]
    assert after.sum() < before.sum()
    assert after.mean() < before.mean()


@pytest.mark.parametrize("release", RELEASES)
def test_each_merge_removes_what_it_says(release):
    keys, data = RELEASES[release][0], RELEASES[release][1]()
    merges, primaries, cells = judged(keys, data)
    assert merges
    assert [merge.primaries for merge in merges] == sorted((merge.primaries for merge in merges), reverse=True)
    for merge in merges:
        _, fewer_primaries, fewer_cells = judged(pasted(keys, merge.dimension, merge.recode), data)
        assert cells - fewer_cells == merge.cells
        assert primaries - fewer_primaries == pytest.approx(merge.primaries, rel=0.1)


def test_a_second_advice_keeps_the_first_and_bands_merge_with_neighbours_only():
    sizes = {"<10": 1, "10-19": 1, "20-99": 1, "100-499": 9, "500+": 1}
    data = pd.DataFrame({"size": np.repeat(list(sizes), list(sizes.values())), "sales": 10})
    keys = SPEC | {"dimensions": {"size": {}}, "rules": [{"rule": "min_contributors", "n": 3}]}
    advised = []
    while merges := judged(keys, data)[0]:
        keys = pasted(keys, 0, merges[0].recode)
        advised.append(merges[0])
    groups = sorted(map(set, keys["dimensions"]["size"]["recode"].values()), key=len)
    assert groups == [{"100-499", "500+"}, {"<10", "10-19", "20-99"}]
    assert sum(merge.primaries for merge in advised) == 4


def test_merging_months_of_the_same_firms_is_not_taken_to_add_contributors():
    rows = [(f"{a}{n}", a, month, 10) for a in "ABC" for n in range(2) for month in ("Jan", "Feb", "Mar")]
    data = pd.DataFrame(rows, columns=["firm", "activity", "month", "sales"])
    keys = SPEC | {"contributor": "firm", "dimensions": {"activity": {}, "month": {}}}
    merges = judged(keys | {"rules": [{"rule": "min_contributors", "n": 3}]}, data)[0]
    assert {merge.dimension: merge.primaries for merge in merges} == {0: 8, 1: 3}


def test_no_merge_joins_codes_that_a_linked_table_keeps_apart():
    """Merged with Retail, Mining would still be Industry less its other activities."""
    data = businesses()
    keys = SPEC | {"value": "turnover", "dimensions": {"activity": {}, "sector": {}, "size": {}}}
    keys["tables"] = [["activity", "size"], ["sector", "size"]]
    sector = data.groupby("activity")["sector"].first().tolist()
    pairs = [merge.codes for merge in judged(keys, data)[0] if merge.dimension == 0]
    assert len(pairs) == 3
    assert all(sector[one - 1] == sector[other - 1] for one, other in pairs)


@pytest.mark.parametrize("release", ["survey", "schools"])
def test_the_primaries_that_rest_on_a_secondary_are_those_whose_proof_fails_without_it(release):
    spec = load_spec(RELEASES[release][0])
    table = steps.validated_table(spec, steps.raw_table(spec, RELEASES[release][1]()))
    primaries = steps.primary_cells(spec, table)
    chosen = steps.suppression_pattern(spec, table, primaries).data
    problem, pattern, size = chosen.problem, chosen.pattern, table.data.size
    secondary = pattern.hidden[:size] & table.data.printed & ~primaries.data.primary
    found = reliance(problem, pattern.witnesses, secondary)
    assert found.count.any()
    for cell, count, listed in zip(np.flatnonzero(secondary), found.count, found.listed, strict=True):
        failures = verify(problem, pattern.hidden & (problem.ties != cell), pattern.witnesses).failures
        against_outsiders = set(problem.ties[failures.cell[failures.insider == NOBODY]])
        assert count == len(against_outsiders)
        if count:
            assert set(listed) - {NOBODY} == against_outsiders
        else:
            assert set(listed) >= set(problem.ties[failures.cell])
