"""Levels that are known by construction."""

import pytest

from tests.support.tabulated import CELLS, FEW, build, frame

P10 = {"rule": "p_percent", "p": 10}


def level(amounts, *rules, columns=None, **options):
    """The levels of one cell, or None if it is not primary."""
    data = frame("a x", *(("1", amount) for amount in amounts)).assign(**columns or {})
    return build(data, rules=list(rules), **options).levels.get("1")


@pytest.mark.parametrize(
    ("amounts", "rule", "expected"),
    [
        ([100, 50, 4], P10, (6, 6)),
        ([100, 50, 10], P10, None),
        ([0.7, 0.3, 0.07], P10, None),
        ([100, 50, 15], P10 | {"q": 50}, (5, 5)),
        ([100, 50, 40, 3], P10, None),
        ([100, 50, 40, 3], P10 | {"coalition": 2}, (7, 7)),
        ([90, 10], {"rule": "dominance", "n": 1, "k": 75}, (20, 20)),
        ([75, 25], {"rule": "dominance", "n": 1, "k": 75}, None),
        ([50, 40, 10], {"rule": "dominance", "n": 2, "k": 80}, (12.5, 12.5)),
        ([100], {"rule": "dominance", "n": 1, "k": 25}, (100, 300)),
        ([30, 20], FEW[0], (5, 5)),
        ([30, 20, 0], FEW[0], None),
        ([30, 20], FEW[0] | {"margin": 0}, (0, 0)),
        ([1, 1], {"rule": "small_count", "n": 5}, (1, 3)),
        ([2, 3], {"rule": "small_count", "n": 5}, None),
    ],
)
def test_one_rule(amounts, rule, expected):
    assert level(amounts, rule) == expected


def test_a_cell_takes_the_largest_level_and_the_first_reason():
    data = frame("a x", ("1", 100), ("2", 50), ("2", 50), *[("3", 90)] * 9)
    built = build(data, rules=[{"rule": "dominance", "n": 1, "k": 80}, *FEW])
    assert built.levels == {"1": (25, 25), "2": (10, 10)}
    assert list(built.primaries.rule) == ["", "min_contributors", "min_contributors", ""]


def test_a_contributor_is_summed_within_each_cell():
    data = frame("a firm x", *((code, firm, 50) for code in "123" for firm in "fg"))
    assert build(data, contributor="firm").levels["Total"] == (15, 15)
    assert "Total" not in build(data).levels


def test_a_holding_is_one_contributor_and_a_blank_stands_alone():
    firms = {"firm": ["f", "g", "h", "i"], "group": ["G", "G", None, None]}
    assert level([60, 40, 30, 4], P10, columns=firms, contributor="firm") is None
    assert level([60, 40, 30, 4], P10, columns=firms, contributor="firm", holding="group") == (6, 6)


def test_a_blank_holding_follows_the_contributor_s_other_records():
    firms = {"firm": ["f", "f", "g"], "group": ["G", None, None]}
    assert level([60, 40, 30], *FEW, columns=firms, contributor="firm", holding="group") == (13, 13)


def test_a_weight_stands_for_as_many_contributors():
    table = build(frame("a x w", ("1", 100, 4), ("1", 10, 7)), weight="w").table
    assert (table.value[1], table.contributors[1], *table.summary.largest[1]) == (470, 11, 100, 100)
    assert level([100, 10], P10, columns={"w": [1.5, 1]}, weight="w") == (5, 5)  # x2 = 55
    assert level([100], *FEW, columns={"w": [3]}, weight="w") is None
    assert level([100], *FEW, columns={"w": [2.5]}, weight="w") == (25, 25)


@pytest.mark.parametrize(
    ("waived", "rule", "expected"),
    [
        ("no no no", P10, (8, 8)),
        ("yes no no", P10, (3, 3)),  # the first attacks the second
        ("yes yes no", P10, None),
        ("no yes yes", P10, (8, 8)),
        ("yes no no", {"rule": "dominance", "n": 1, "k": 50}, None),
        ("yes no no", {"rule": "dominance", "n": 2, "k": 75}, (48, 48)),
        ("yes yes yes", {"rule": "dominance", "n": 2, "k": 50}, None),
        ("yes yes no", FEW[0] | {"n": 4, "margin": 50}, (76, 76)),
        ("yes yes yes", FEW[0] | {"n": 4}, None),
    ],
)
def test_a_waiver_needs_no_protection_but_still_attacks(waived, rule, expected):
    assert level([100, 50, 2], rule, columns={"v": waived.split()}, waiver="v") == expected


def test_signed_values_are_judged_by_size_and_may_fall_below_zero():
    assert level([100, -90, 80, -95], P10, signed=True) is None
    assert level([-100, 99, 2], P10, signed=True) == (8, 8)
    assert level([100, -100], P10, signed=True, suppression={"zeros": "publish"}) == (10, 10)


def test_a_zero_that_would_tell_one_of_two_sole_contributors_the_other_is_primary():
    data, rules = frame("a x", ("1", 5), ("2", -5)), [{"rule": "dominance", "n": 1, "k": 70}]
    assert set(build(data, rules=rules, signed=True).levels) == {"Total", "1", "2"}
    assert set(build(data, rules=rules, signed=True, suppression={"insiders": "none"}).levels) == {"1", "2"}


def test_levels_of_counts_are_whole_units():
    assert level([7, 5], *FEW, counts=True) == (2, 2)
    assert level([15, 15], *FEW, counts=True) == (3, 3)


def test_given_levels_may_be_one_sided_or_blank():
    data = frame("a x l u", ("1", 5, 9, 0), ("2", 5, None, 2), ("3", 5, 0, None))
    built = build(data, input=CELLS, rules=[{"rule": "given", "lower": "l", "upper": "u"}])
    assert built.levels == {"1": (5, 0), "2": (0, 2)}


def test_a_zero_with_few_contributors_is_primary_unless_zeros_are_published():
    data = frame("a x", ("1", 0), *[("2", 0)] * 3, *[("3", 9)] * 3)
    built = build(data, rules=FEW, suppression={"zero_margin": 2.5})
    assert built.levels == {"1": (0, 2.5)}
    assert built.by_name(built.primaries.rule)["1"] == "zero"
    assert built.where(built.problem.movable) == {"Total", "1", "3"}
    assert build(data, rules=FEW, suppression={"zeros": "publish"}).levels == {}


def test_a_zero_total_that_would_give_a_primary_zero_away_is_primary_too():
    data = frame("a b x", ("1", "p", 0), *[("1", "q", 0)] * 3, *[("2", "p", 9), ("2", "q", 9)] * 3)
    assert set(build(data, rules=FEW).levels) == {"1 p", "1 Total"}


def test_in_linked_tables_a_primary_zero_total_gets_a_part_that_can_rise():
    data = frame("a b c x", ("1", "p", "u", 0), *[("1", "q", "u", 0)] * 3, *[("2", "p", "u", 9)] * 3)
    built = build(data, rules=FEW, tables=[["a", "b"], ["a", "c"]])
    assert set(built.levels) == {"1 p Total", "1 Total Total", "1 Total u"}


@pytest.mark.parametrize(
    ("cost", "expected"),
    [("value", 3), ("count", 1), ("contributors", 2), ("log", 1.3862944), ({"column": "k"}, 12)],
)
def test_costs(cost, expected):
    built = build(frame("a x k", ("1", -4, 5), ("1", 1, 7)), signed=True, suppression={"cost": cost})
    assert built.problem.cost.tolist() == pytest.approx([expected] * 2)


def test_the_zero_rule_hides_a_zero_of_any_number_of_contributors():
    built = build(frame("a x", *[("1", 0), ("2", 9)] * 5), rules=[{"rule": "zero"}], suppression={"zero_margin": 4})
    assert built.levels == {"1": (0, 4)}
    assert built.primaries.why(1, built.spec) == "the rule zero"


@pytest.mark.parametrize(
    ("asks", "keys", "expected"),
    [
        (["1", None, None], {"k": 70}, (10, 10)),
        (["1", None, None], {"k": 80}, None),
        (["2", "1", None], {"k": 70}, None),
        ([None, None, "1"], {"k": 70, "n": 4, "margin": 20}, (20, 20)),
        ([None, None, "1"], {"n": 3}, None),
        (["0", "0", "0"], {"k": 0, "n": 4}, None),
    ],
)
def test_a_request_protects_only_those_who_make_it(asks, keys, expected):
    assert level([80, 15, 5], {"rule": "request", "column": "r", "codes": [1]} | keys, columns={"r": asks}) == expected


def test_no_rule_fires_in_a_safe_code():
    data = frame("a b x", ("1", "p", 5), ("99", "p", 7), ("99", "q", 7))
    assert set(build(data, rules=FEW, dimensions={"a": {"safe": [99]}, "b": {}}).levels) == {
        *("1 p", "1 Total", "Total p", "Total q")
    }
