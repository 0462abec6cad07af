"""What a figure that is never suppressed tells of those that are."""

import itertools

import numpy as np
import pytest

from cellsupp_dagster import InputError, protect
from tests.support.tabulated import CELLS, build, frame

SMALL = {"rule": "small_count", "n": 5}
PUBLIC = {"people": {"public": True}}


def deaths(*rows, columns="a x people", x=(("at_most", "people"),), rule=SMALL, **keys):
    return build(frame(columns, *rows), input=CELLS, value=None, values={"x": dict(x)} | PUBLIC, rules=[rule], **keys)


def test_one_survivor_is_a_small_count_too():
    rows = ("1", 49, 50), ("2", 20, 20), ("3", 0, 3), ("4", 30, 90)
    built = deaths(*rows)
    assert built.levels == {"1": (4, 1)}
    assert "leaves of the public figure" in built.primaries.why(built.names.index("1"), built.spec)
    assert deaths(*rows, rule=SMALL | {"zeros": True}).levels == {"1": (4, 1), "2": (5, 0), "3": (0, 5)}


def test_the_survivors_of_two_places_are_not_hidden_only_by_each_other():
    rows = frame("a x people", ("1", 49, 50), ("2", 39, 40), ("3", 30, 90), ("4", 60, 200))
    keys = {"input": CELLS, "dimensions": {"a": {}}, "rules": [SMALL]}
    public = protect(rows, keys | {"values": {"x": {"at_most": "people"}} | PUBLIC})
    assert public.a[public.suppressed].tolist() == ["1", "2", "3"]


def test_a_ceiling_that_the_spec_overlooks_is_named_where_it_matters(caplog):
    deaths(("1", 2, 500), ("2", 30, 900), x={})
    assert not caplog.text
    deaths(("1", 1, 1), ("2", 30, 900), x={})
    assert "values.x.at_most: people" in caplog.text


def test_zeros_that_a_public_figure_shows_are_not_counted_on(caplog):
    """Only the cells with deaths have rows, so the others get a population of 0, and a hidden one is at least 1."""
    rows = ("1", "u", 1, 50), ("1", "v", 9, 60), ("2", "u", 8, 70), ("3", "u", 7, 80), ("3", "v", 6, 90)
    built = deaths(*rows, columns="a b x people", x={}, rule=SMALL | {"zeros": True})
    assert set(built.levels) == {"1 u"}
    assert not built.by_name(built.problem.movable)["2 v"]
    assert built.by_name(built.problem.room_below)["1 u"] == 0
    assert "1 empty cells" in caplog.text


def records(people):
    cells = [cell for number, cell in enumerate(itertools.product("12", "uv")) for _ in range(1 + 3 * number)]
    return frame("a b", *cells).assign(people=people, x=np.arange(len(cells)) + 0.5)


def test_a_public_sum_of_records_shows_that_there_is_one():
    values = {"n": {"count": "records"}} | PUBLIC
    built = build(records(np.arange(22) + 1), value=None, values=values, rules=[SMALL | {"zeros": True}])
    assert built.by_name(built.problem.room_below)["1 u"] == 0


def test_a_population_that_is_joined_to_each_record_would_give_the_count_away(caplog):
    joined = records(lambda rows: 1000 + 77 * (rows.a == "1") + 13 * (rows.b == "u"))
    with pytest.raises(InputError, match=r"gives n away.*input\.kind: cells") as refusal:
        build(joined, value=None, values={"n": {"count": "records"}} | PUBLIC, rules=[SMALL])
    assert "1000" not in str(refusal.value)
    build(joined, value=None, values={"x": {}} | PUBLIC)
    assert "summed once for each" in caplog.text


def test_a_column_of_ones_may_count_the_people_among_whom_some_died(caplog):
    rows = records(1).assign(x=np.arange(22) % 2)
    assert build(rows, value=None, values={"x": {"at_most": "people"}} | PUBLIC, rules=[SMALL]).levels
    assert "summed" not in caplog.text


def test_a_public_figure_cannot_be_a_protected_one_under_another_name():
    values = {"firms": {"count": "contributors"}, "n": {"count": "records", "public": True}}
    with pytest.raises(InputError, match="public n equals firms"):
        build(records(1), value=None, values=values, rules=[SMALL])


@pytest.mark.parametrize("total", [True, False])
def test_a_population_that_is_repeated_for_each_cause_is_named_if_it_is_summed(total, caplog):
    rows = [(a, b, 10 + int(a) * ord(b), 1000 * int(a)) for a in "123" for b in "uvw"]
    deaths(*rows, columns="a b x people", dimensions={"a": {}, "b": {"publish_total": total}})
    assert ("the same for every b" in caplog.text) == total


@pytest.mark.parametrize("passed", [49, 30])
def test_what_one_protected_count_leaves_of_another_is_named(passed, caplog):
    keys = {"values": {"passed": {}, "tested": {}}, "derived": {"rate": {"ratio": ["passed", "tested"]}}}
    build(frame("a passed tested", ("1", passed, 50), ("2", 20, 70)), input=CELLS, value=None, rules=[SMALL], **keys)
    assert ("passed leaves a small count of tested" in caplog.text) == (passed == 49)


def test_a_row_of_totals_in_microdata_is_not_to_be_given_a_code():
    with pytest.raises(InputError, match="If it is a row of totals, remove it"):
        build(frame("a firm x", ("1", "f", 5), ("2", "g", 7), (None, "Total", 12)), contributor="firm")
