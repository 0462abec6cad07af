"""Several figures on one grid."""

import io

import numpy as np
import pandas as pd
import pytest

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.table import Table
from tests.support.tabulated import CELLS, FEW, build, frame

FIRMS = frame(
    "firm a b w sales staff",
    *[("f", "1", "p", 2, 10, 1), ("f", "1", "q", 2, 30, 0), ("g", "1", "p", 1, 5, 4), ("h", "2", "p", 3, 7, 2)],
)
VALUES = {
    "sales": {},
    "employees": {"column": "staff", "rules": [{"rule": "dominance", "n": 3, "k": 80}]},
    "firms": {"count": "contributors"},
    "sites": {"count": "records"},
}
KEYS = {"contributor": "firm", "weight": "w", "suppression": {"insiders": "full"}}


def test_each_figure_is_what_it_would_be_alone():
    built = build(FIRMS, value=None, values=VALUES, **KEYS)
    for name, keys in (
        ("sales", {"value": "sales"}),
        ("employees", {"value": "staff", "rules": VALUES["employees"]["rules"]}),
        ("sites", {"value": None}),
    ):
        together, alone = built.table.of(name), build(FIRMS, **KEYS | keys).table
        assert np.array_equal(together.value, alone.value)
        assert np.array_equal(together.summary.largest, alone.summary.largest)
        assert np.array_equal(together.sole, alone.sole)


def test_a_count_of_contributors_adds_up_only_if_none_is_in_several_parts():
    built = build(FIRMS, value=None, values=VALUES, **KEYS)
    firms = built.table.of("firms")
    assert [built.by_name(firms.value)[name] for name in ("1 p", "1 q", "1 Total")] == [3, 2, 3]
    assert not firms.additive
    assert built.table.additivity().passed
    assert build(FIRMS, value=None, values=VALUES, dimensions={"a": {}}, **KEYS).table.of("firms").additive


DEATHS = {"deaths": {"at_most": "population"}, "population": {"public": True}, "cases": {"count": "contributors"}}


def deaths(*rows):
    data = frame("a deaths n population", *rows)
    return build(data, value=None, values=DEATHS, input=CELLS, contributor_count="n", rules=FEW)


def test_a_public_figure_bounds_another_and_keeps_its_empty_cells():
    built = deaths(("1", 2, 2, 50), ("2", 0, 0, 70))
    assert built.by_name(built.table.extras["ceiling"]) == {"Total": 120, "1": 50, "2": 70}
    assert built.table.of("cases").value.tolist() == [2, 2, 0]
    assert (built.table.sole < 0).all()
    with pytest.raises(InputError, match="row 1: the bound population is below the value"):
        deaths(("1", 51, 51, 50))


def test_a_total_that_does_not_add_up_names_its_figure():
    with pytest.raises(InputError, match=r"row 3, population: \(a=Total\) is not the sum"):
        deaths(("1", 2, 2, 50), ("2", 3, 3, 70), ("Total", 5, 5, 121))


def test_every_variable_and_the_layout_survive_parquet():
    dimensions = {"a": {"labels": {"1": "One"}, "publish_total": False}, "b": {}, "firm": {}}
    table = build(
        FIRMS, value=None, values=VALUES, dimensions=dimensions, tables=[["a", "b"], ["a", "firm"]], **KEYS
    ).table
    stored = {name: part.to_parquet() for name, part in table.of("firms").to_frames().items()}
    loaded = Table.from_frames({name: pd.read_parquet(io.BytesIO(data)) for name, data in stored.items()})
    assert (loaded.name, list(loaded.variables)) == ("firms", list(VALUES))
    assert {name: part.to_parquet() for name, part in loaded.to_frames().items()} == stored
    assert np.array_equal(loaded.printed, table.printed)
    assert np.array_equal(loaded.rollup.codes, table.codes)
