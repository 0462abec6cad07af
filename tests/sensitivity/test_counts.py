"""The rules for tables of counts, and thresholds on contributors."""

import pytest

from cellsupp_dagster.errors import SpecError
from tests.support.tabulated import CELLS, FEW, build, frame

SMALL = {"rule": "small_count", "n": 5}
GROUP = {"rule": "group", "dimension": "b"}


def schools(*rules, **keys):
    """Only H has no row for `pass`, and only P none for `fail`."""
    rows = [("H", "fail", 12), ("L", "fail", 14), ("L", "pass", 2), ("L", "top", 1), ("P", "pass", 30)]
    rows += [("M", result, 20) for result in ("fail", "pass", "top")]
    return build(frame("a b x", *rows), input=CELLS, rules=list(rules), **keys)


def test_zeros_get_rows_and_must_reach_n():
    levels = schools(SMALL | {"zeros": True}).levels
    assert levels == dict.fromkeys(["H pass", "H top", "P fail", "P top"], (0, 5)) | {"L pass": (1, 3), "L top": (1, 4)}


def test_a_lower_level_ends_at_the_floor():
    assert schools(SMALL).levels == {"L pass": (1, 3), "L top": (0, 4)}


def test_an_impossible_combination_gets_no_row():
    assert "H top" not in schools(SMALL | {"zeros": True}, impossible=[{"a": "H", "b": "top"}]).names


@pytest.mark.parametrize(("rule", "outputs"), [(SMALL | {"protection": "exact"}, {}), (SMALL, {"small_mark": "<5"})])
def test_the_weaker_protection_asks_for_no_level(rule, outputs):
    assert schools(rule, outputs=outputs).levels == {"L pass": (0, 0), "L top": (0, 0)}


def test_a_group_in_a_sensitive_code_is_hidden_with_the_rows_that_it_lacked():
    assert schools(GROUP | {"codes": ["fail"]}).levels == {"H fail": (0, 0), "H pass": (0, 1), "H top": (0, 1)}


@pytest.mark.parametrize(("margin", "expected"), [(2, None), (3, (0, 2))])
def test_the_rest_of_a_group_must_be_able_to_exceed_the_margin(margin, expected):
    assert schools(GROUP | {"codes": "fail", "margin": margin}).levels.get("L pass") == expected


def test_sensitive_codes_count_together():
    assert set(schools(GROUP | {"codes": ["pass", "top"]}).levels) == {"P pass", "P fail"}


def test_without_codes_each_code_is_sensitive():
    assert set(schools(GROUP).levels) == {f"{school} {result}" for school in "HP" for result in ("fail", "pass", "top")}


@pytest.mark.parametrize(
    ("rule", "keys", "message"),
    [
        (GROUP | {"codes": ["Fail"]}, {}, "Fail, which is no code of b"),
        (GROUP | {"codes": ["fail", "pass", "top"]}, {}, "a member could have instead"),
        (GROUP | {"dimension": "z"}, {}, "none of: a, b"),
        (GROUP, {"suppression": {"zeros": "publish"}}, "hide zeros"),
    ],
)
def test_a_rule_that_would_protect_nothing_is_refused(rule, keys, message):
    with pytest.raises(SpecError, match=message):
        assert schools(rule, **keys).primaries


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, set()),
        ({"weighted": False}, {"heavy"}),
        ({"count_zeros": False}, {"zeros"}),
        ({"weighted": False, "count_zeros": False}, {"heavy", "zeros", "both"}),
    ],
)
def test_who_counts_as_a_contributor(keys, expected):
    rows = [("heavy", 9, 4), ("zeros", 9, 1), ("both", 9, 4), *[(a, 0, 1) for a in ("zeros", "both", "nil", "nil")] * 2]
    assert set(build(frame("a x w", *rows), weight="w", rules=[FEW[0] | keys]).levels) == expected


def test_an_unprinted_total_is_not_judged():
    built = build(
        frame("a x", ("1", 1), ("2", 2)), input=CELLS, rules=[SMALL], dimensions={"a": {"publish_total": False}}
    )
    assert set(built.levels) == {"1", "2"}


def test_cells_cannot_show_who_counts(caplog):
    build(frame("a x n", ("1", 5, 3)), input=CELLS, contributor_count="n", rules=[FEW[0] | {"count_zeros": False}])
    assert "reads n as it stands" in caplog.text


def test_a_table_without_a_dimension_stands_at_its_total_even_if_the_others_omit_it():
    data, dimensions = frame("a b x", ("1", "p", 5), ("2", "p", 6)), {"a": {"publish_total": False}, "b": {}}
    built = build(data, dimensions=dimensions, tables=[["a"], ["b"]])
    assert built.where(built.table.printed) == {"1 Total", "2 Total", "Total p", "Total Total"}


def test_a_zero_that_a_public_figure_shows_is_not_primary():
    data = frame("a x people", ("1", 0, 0), ("2", 0, 50), ("3", 20, 90))
    values = {"x": {"at_most": "people"}, "people": {"public": True}}
    assert set(build(data, input=CELLS, value=None, values=values, rules=[SMALL | {"zeros": True}]).levels) == {"2"}
