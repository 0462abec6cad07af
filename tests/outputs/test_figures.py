"""Several figures, what is derived from them, labels and unprinted cells in the public files."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from cellsupp_dagster import SpecError
from cellsupp_dagster.outputs.arrow import bare_parquet
from cellsupp_dagster.outputs.derived import rounded
from cellsupp_dagster.outputs.file_check import public_file
from cellsupp_dagster.outputs.public import public_files, public_table
from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.pipeline.fingerprints import spec_hash
from cellsupp_dagster.spec import load_spec

ROWS = pd.DataFrame(
    [("N", "f", 10, 0.1, 80), ("N", "m", 70, 0.2, 0), ("S", "f", 20, 2.25, 300), ("S", "m", 40, 4.0, 400)],
    columns=["area", "sex", "cases", "cost", "people"],
)
SPEC = {
    "name": "t",
    "input": {"kind": "cells"},
    "dimensions": {"area": {"labels": {"N": "North", "S": "South"}}, "sex": {}},
    "values": {"cases": {}, "cost": {"shadow": "cases", "decimals": 1}, "people": {"public": True}},
    "derived": {
        "rate": {"ratio": ["cases", "people"], "per": 1000, "decimals": 1},
        "percent": {"share": "cases", "of": "sex", "decimals": 0},
        "mix": {"share": "people", "of": "area"},
    },
    "rules": [{"rule": "small_count", "n": 3}],
    "outputs": {"csv": True},
}


def published(*suppressed, **changes):
    """With a pattern that is given, and need not be safe."""
    spec = load_spec(SPEC | changes)
    table = steps.validated_table(spec, steps.raw_table(spec, ROWS)).data
    hidden = ~table.printed
    hidden[table.locate(pd.DataFrame(suppressed, columns=["area", "sex"]))] = True
    return spec, table, hidden, public_table(spec, table, hidden)


def by_cell(public):
    return public.to_pandas().set_index(["area", "sex"])


def test_each_figure_and_each_derived_one_has_a_column_and_each_code_its_label():
    public = published(("S", "f"))[3]
    assert public.column_names == [
        *("area", "area_label", "sex", "cases", "cost", "people", "rate", "percent", "mix", "suppressed")
    ]
    assert by_cell(public).loc["N", "f"].tolist() == ["North", 10, 0.1, 80, 125, 13, pytest.approx(8000 / 380), False]


def test_a_derived_figure_is_shown_only_where_all_that_it_is_made_of_is():
    cells = by_cell(published(("S", "f"), ("N", "Total"))[3])
    blank = {name: set(cells.index[cells[name].isna()]) for name in cells}
    assert blank["cases"] == blank["cost"] == {("S", "f"), ("N", "Total")}
    assert blank["people"] == blank["mix"] == set()
    assert blank["rate"] == blank["cases"] | {("N", "m")}  # which has no people
    assert blank["percent"] == blank["cases"] | {("N", "f"), ("N", "m")}  # either would give their total away


def test_the_csv_file_has_each_figures_decimals_and_no_float_noise():
    spec, table, _, public = published(("N", "f"))
    text = pd.read_csv(io.BytesIO(public_files(spec, table, public)["csv"]), dtype=str).set_index(["area", "sex"])
    assert text.loc["N", "Total"][["cases", "cost", "rate", "percent"]].tolist() == ["80", "0.3", "1000.0", "100"]
    assert text.loc["S", "f"]["cost"] == "2.3"
    assert by_cell(public).loc["S", "f"]["cost"] == 2.25


@pytest.mark.parametrize(
    ("value", "decimals", "expected"),
    [
        (12.5, 0, 13),
        (-12.5, 0, -13),
        (1.005, 2, 1.01),
        (0.1 + 0.2, None, 0.3),
        (-0.04, 1, 0),
        (2.0**53 + 2, 0, 2**53 + 2),
    ],
)
def test_halves_are_rounded_away_from_zero(value, decimals, expected):
    assert repr(float(rounded(np.array([value]), decimals)[0])) == repr(float(expected))


def test_an_unprinted_cell_has_no_row():
    dimensions = {"area": {"publish_total": False}, "sex": {}}
    spec, table, hidden, public = published(("S", "f"), dimensions=dimensions, derived={})
    assert set(public["area"].to_pylist()) == {"N", "S"}
    check = public_file(spec, table, hidden, hidden, public_files(spec, table, public))
    assert (check.passed, check.figures) == (True, {"rows": 6, "suppressed": 1})


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("cost", "must be suppressed, in cost: (area=N, sex=Total)"),
        ("rate", "must be suppressed, in rate"),
        ("percent", "has a percent that does not follow from what it shows"),
    ],
)
def test_the_file_check_finds_a_column_that_shows_too_much(column, message):
    spec, table, hidden, public = published(("N", "Total"))
    assert public_file(spec, table, hidden, hidden, {"parquet": bare_parquet(public)}).passed
    leaky = public.set_column(public.column_names.index(column), column, published()[3][column])
    assert message in public_file(spec, table, hidden, hidden, {"parquet": bare_parquet(leaky)}).message


def test_the_file_check_finds_a_changed_label_and_a_blank_public_figure():
    spec, table, hidden, public = published(("N", "Total"))
    public = public.set_column(1, "area_label", pa.array(["80"] * 9)).set_column(5, "people", public["cases"])
    message = public_file(spec, table, hidden, hidden, {"parquet": bare_parquet(public)}).message
    assert "labels of area" in message
    assert "published cell, in people" in message


def test_small_counts_get_their_own_mark_and_the_file_check_holds_the_file_to_it():
    rules, outputs = [{"rule": "small_count", "n": 11}], {"csv": True, "small_mark": "<11"}
    spec, table, hidden, public = published(("N", "f"), ("S", "f"), rules=rules, outputs=outputs)
    assert by_cell(public)["mark"].dropna().to_dict() == {("N", "f"): "<11", ("S", "f"): "x"}
    files = public_files(spec, table, public)
    assert b",<11" in files["csv"]
    assert public_file(spec, table, hidden, hidden, files).passed
    swapped = public.drop_columns("mark").append_column("mark", pc.replace_substring(public["mark"], "x", "<11"))
    check = public_file(spec, table, hidden, hidden, {"parquet": bare_parquet(swapped)})
    assert "marks a cell wrongly: (area=S, sex=f)" in check.message


@pytest.mark.parametrize("mark", ["<5", "2", "x", " "])
def test_a_small_mark_that_would_mislead_is_refused(mark):
    with pytest.raises(SpecError, match="small_mark"):
        load_spec(SPEC | {"outputs": {"small_mark": mark}})


def test_a_pattern_that_was_chosen_without_the_small_mark_is_stale_with_it():
    assert spec_hash(load_spec(SPEC)) != spec_hash(load_spec(SPEC | {"outputs": {"small_mark": "<3"}}))
