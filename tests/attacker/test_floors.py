"""A suppressed count that has a row is at least 1."""

import pytest

from tests.support.tabulated import CELLS, build, frame

SMALL = [{"rule": "small_count", "n": 4}]


def floors(built):
    return built.by_name(built.table.value - built.problem.room_below)


def test_a_total_is_at_least_its_finest_rows_and_lower_levels_stop_there():
    data = frame("a b x", ("1", "p", 1), ("1", "q", 1), ("2", "p", 3), ("2", "q", 0), ("3", "p", 9))
    built = build(data, input=CELLS, rules=SMALL)
    assert floors(built).items() >= {"1 p": 1, "1 Total": 2, "2 q": 0, "2 Total": 1, "Total Total": 4}.items()
    assert built.where(built.problem.lower) == {"2 p", "2 Total"}


def test_a_floor_passes_from_one_linked_table_to_the_other():
    data = frame("a b", ("1", "p"), ("1", "q"), ("1", "r"))
    built = build(data, value=None, rules=SMALL, tables=[["a"], ["b"]])
    assert floors(built)["1 Total"] == 3
    assert not built.problem.lower.any()


@pytest.mark.parametrize(("keys", "floor"), [({}, 1), ({"weight": "w"}, 1), ({"counts": False}, 0)])
def test_a_weighted_count_has_a_floor_and_an_amount_has_none(keys, floor):
    data = frame("a w", ("1", 1.5), ("1", 1.25), ("2", 9))
    assert floors(build(data, value=None, rules=SMALL, **keys))["1"] == floor


def test_an_insider_adds_the_floors_of_the_other_rows_to_their_share():
    data = frame("a who", ("1", "f"), ("1", "f"), ("2", "g"), ("2", "h"))
    built = build(data, value=None, contributor="who", rules=SMALL, suppression={"insiders": "full"})
    assert built.by_name(built.problem.insiders.shares.toarray()[:, 0]) == {"Total": 3, "1": 2, "2": 0}


def test_an_insider_knows_what_is_left_of_a_floor_from_another_table():
    data = frame("a b", ("1", "p"), ("2", "p"), ("2", "q"), ("2", "r"))
    built = build(data, value=None, rules=SMALL, tables=[["a"], ["b"]], suppression={"insiders": "full"})
    insiders = built.problem.insiders
    alone = built.by_name(insiders.owner)["1 Total"]
    assert built.by_name(insiders.shares.toarray()[:, alone])["2 Total"] == 2


def test_where_zeros_are_hidden_only_a_code_that_came_from_the_data_has_a_floor(tmp_path):
    (tmp_path / "b.csv").write_text("code,parent\np,Total\nq,Total\n")
    data, dimensions = frame("a b", ("1", "p"), ("2", "q")), {"a": {}, "b": {"hierarchy": str(tmp_path / "b.csv")}}
    built = build(data, value=None, dimensions=dimensions, rules=[SMALL[0] | {"zeros": True}])
    assert {name: floor for name, floor in floors(built).items() if floor} == {
        "1 Total": 1,
        "2 Total": 1,
        "Total Total": 2,
    }
