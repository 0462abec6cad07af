"""What the spec refuses, and what it derives."""

from pathlib import Path

import pytest

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.spec import Spec, load_spec

BASE = {
    "name": "t",
    "input": {},
    "value": "x",
    "dimensions": {"a": None, "b": {}},
    "rules": [{"rule": "p_percent", "p": 10}],
}
CELLS = {"input": {"kind": "cells"}, "largest": ["x1", "x2"]}
GIVEN = [{"rule": "given", "lower": "l", "upper": "u"}]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"name": "../t"}, "name"),
        ({"format_version": 2}, "has format version 2.*Upgrade it"),
        ({"rules": []}, "no cell would be protected"),
        ({"rules": GIVEN}, "given needs input.kind: cells"),
        ({"rules": [{"rule": "p_percent", "p": 60, "q": 50}]}, "p must not exceed q"),
        ({"largest": ["x1"]}, "largest does not go with"),
        ({"input": {"tolerance": 1}}, "microdata has no totals"),
        (CELLS | {"weight": "w"}, "weight does not go with"),
        (CELLS | {"value": None}, "needs value"),
        (CELLS | {"largest": ["x1"]}, "needs 2 column"),
        (CELLS | {"rules": [{"rule": "min_contributors", "n": 3}]}, "needs contributor_count"),
        (CELLS | {"suppression": {"cost": "contributors"}}, "needs contributor_count"),
        (CELLS | {"largest": [], "rules": GIVEN, "suppression": {"insiders": "full"}}, "needs contributor_count"),
        ({"signed": True, "value": None}, "signed does not go"),
        ({"tables": [["a"]]}, "b is in none of the tables"),
        ({"tables": [["a", "b"], ["z"]]}, "tables names z"),
        ({"tables": [["a", "b", "a"]]}, "none twice"),
        ({"overrides": [{"cell": {"z": "1"}, "status": "hide"}]}, "overrides names z"),
        ({"overrides": [{"cell": {"a": "1"}}]}, "needs a status"),
        ({"values": {"y": {}}}, "value does not go with values"),
        ({"value": None, "values": {"y": {"public": True}}}, "published and not public"),
        ({"value": None, "values": {"y": {"at_most": "z"}, "z": {}}}, "no figure with public"),
        ({"value": None, "values": {"y": {"shadow": "y"}}}, "values.y.shadow names y"),
        ({"value": None, "values": {"y": {"count": "records", "column": "x"}}}, "column does not go with count"),
        ({"value": None, "values": {"y": {"column": "z"}, "z": {"column": "x"}}}, "Rename the figure"),
        ({"derived": {"r": {"ratio": ["x", "y"]}}}, "derived.r names y"),
        ({"derived": {"r": {"share": "x", "off": "a"}}}, "derived.r.off: unknown key. Did you mean of"),
        ({"derived": {"r": {"share": "x", "of": "a"}}, "dimensions": {"a": {"publish_total": False}}}, "give away"),
        ({"dimensions": {"a": {"breakdowns": {"sex": ["F", "M"]}}}}, "breakdowns needs input.kind: cells"),
        ({"dimensions": {"a": {"recode": {"p": [1], "q": [1, 2]}}}}, "recode lists the code 1 twice"),
        ({"tables": [{"dimensions": ["a"], "down_to": {"b": 1}}]}, "down_to names b"),
        ({"impossible": [{"z": 1}]}, "impossible names z"),
        ({"bounds": {}}, "bounds needs"),
        ({"value": "suppressed"}, "two columns called suppressed"),
        ({"contributor": "x"}, "both codes and numbers"),
        ({"dimensions": {"a": {"levels": [["p", "q"], ["r", "s"]]}}}, "same column"),
        ({"dimensions": {"a": {"lead": "#"}}}, "lead goes with"),
    ],
)
def test_a_spec_that_cannot_be_honoured_is_refused(keys, words):
    with pytest.raises(SpecError, match=words):
        load_spec(BASE | keys)


@pytest.mark.parametrize(
    ("keys", "whole"),
    [
        ({}, False),
        ({"counts": True}, True),
        ({"value": None}, True),
        ({"value": None, "weight": "w"}, False),
        ({"rules": [{"rule": "small_count", "n": 3}]}, True),
    ],
)
def test_which_tables_are_counts(keys, whole):
    assert load_spec(BASE | keys).whole_units is whole


def test_columns_and_files_and_a_round_trip():
    dimensions = {"a": {"levels": [["p", "r"], ["q", "r"]]}, "b": {"hierarchy": ["/one.csv", "/two.hrc"]}}
    keys = {"holding": "h", "weight": "w", "overrides": "/o.csv", "previous": "memory://old.parquet"}
    spec = load_spec(BASE | keys | {"dimensions": dimensions, "input": {"path": "/in.csv"}})
    assert spec.code_columns == ["p", "q", "r", "b", "h"]
    assert spec.number_columns == ["x", "w"]
    assert spec.optional_columns == ["h"]
    assert spec.files == [*map(Path, ["/in.csv", "/one.csv", "/two.hrc", "/o.csv"]), "memory://old.parquet"]
    assert load_spec(spec.model_dump(mode="json")) == spec


def test_a_setting_cannot_lift_the_approval():
    with pytest.raises(SpecError, match="cannot lift"):
        load_spec(BASE | {"outputs": {"approval": "required"}}, ["outputs={csv: true}"])


def test_the_reference_names_every_key():
    page = (Path(__file__).parents[2] / "docs" / "spec.md").read_text()
    schema = Spec.model_json_schema()
    sections = [
        schema,
        *(
            schema["$defs"][name]
            for name in (
                "DimensionSpec",
                "Suppression",
                "Override",
                "Bounds",
                "Value",
                "Ratio",
                "Share",
                "Breakdown",
                "TableSpec",
            )
        ),
    ]
    assert [key for section in sections for key in section["properties"] if f"`{key}`" not in page] == []
