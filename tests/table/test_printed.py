"""Which cells are printed, which are only reasoned about, and what they are called."""

import numpy as np
import pandas as pd
import pytest

from cellsupp_dagster.errors import InputError, SpecError
from tests.support.tabulated import CELLS, FEW, build, frame

SMALL = [{"rule": "small_count", "n": 5}]


def values(built, mask):
    assert built.table.additivity().passed
    return {name: value for name, value in built.by_name(built.table.value).items() if name in built.where(mask)}


def printed(built):
    return values(built, built.table.printed)


def differences(built):
    return values(built, built.table.judged & ~built.table.printed)


def freedom(built):
    """How many cells determine all the others."""
    return built.table.size - np.linalg.matrix_rank(built.table.equations.toarray())


def split(data, breakdowns, **keys):
    dimensions = {name: {} for name in "a" if name in data} | {"b": {"total": "All", "breakdowns": breakdowns}}
    return build(data, **{"input": CELLS, "rules": SMALL, "dimensions": dimensions} | keys)


GROUPS = {"sex": ["F", "M"], "income": {"codes": ["Low"], "complete": False}}


@pytest.mark.parametrize("stated", [[], [("1", "All", 30), ("2", "All", 12), ("Total", "All", 42)]])
def test_an_incomplete_breakdown_has_a_rest_that_is_judged_and_not_printed(stated):
    rows = [("1", "F", 10), ("1", "M", 20), ("1", "Low", 28), ("2", "F", 12), ("2", "Low", 12)]
    built = split(frame("a b x", *rows, *stated), GROUPS)
    assert differences(built) == {"Total All less Low": 2, "1 All less Low": 2}
    assert printed(built)["Total All"] == 42
    assert freedom(built) == 4


def test_a_breakdown_may_split_a_code_of_another():
    young = {"codes": ["0-14"], "of": "0-17", "complete": False}
    built = split(frame("b x", ("0-17", 20), ("18+", 50), ("0-14", 17)), {"age": ["0-17", "18+"], "young": young})
    assert differences(built) == {"0-17 less 0-14": 3}
    assert printed(built) == {"All": 70, "0-17": 20, "0-14": 17, "18+": 50}


def test_two_dimensions_may_have_rests():
    rows = [("Total", "All", 100), ("Total", "Low", 40), ("pass", "All", 70), ("pass", "Low", 21)]
    dimensions = {
        "a": {"breakdowns": {"result": {"codes": ["pass"], "complete": False}}},
        "b": {"total": "All", "breakdowns": {"income": GROUPS["income"]}},
    }
    built = split(frame("a b x", *rows), None, dimensions=dimensions)
    assert differences(built)["Total less pass All less Low"] == 11
    assert len(printed(built)) == 4


def test_a_rest_has_the_fewest_contributors_and_largest_contributions_that_the_rows_allow():
    data = frame("b x n x1 x2", ("All", 100, 9, 30, 20), ("Low", 60, 7, 20, 10))
    built = split(data, {"income": GROUPS["income"]}, contributor_count="n", largest=["x1", "x2"], rules=FEW)
    assert built.by_name(np.column_stack([built.table.contributors, built.table.summary.largest]))["All less Low"] == [
        2,
        30,
        10,
    ]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([("F", 5), ("M", 5), ("Low", 11)], r"negative in \(b=All less Low\)"),
        ([("F", 5), ("M", 5), ("All", 11)], "not the sum of its parts"),
        ([("F", 5), ("X", 5)], "row 2: X is in none of the breakdowns of b"),
    ],
)
def test_rows_that_do_not_fit_the_breakdowns_are_refused(rows, words):
    with pytest.raises(InputError, match=words):
        split(frame("b x", *rows), GROUPS)


def test_complete_breakdowns_must_agree():
    with pytest.raises(InputError, match="or the breakdowns do"):
        split(frame("b x", ("F", 5), ("M", 5), ("Y", 3), ("O", 8)), {"sex": ["F", "M"], "age": ["Y", "O"]})


PLACES = frame("state town b x", ("N", "n1", "p", 1), ("N", "n2", "q", 2), ("S", "s1", "p", 4), ("S", "s2", "p", 8))
AREA = {"a": {"levels": ["state", "town"]}, "b": {}}


@pytest.mark.parametrize("level", ["state", 1])
def test_a_table_stops_at_a_level_from_records_or_from_its_own_cells(level):
    tables = [["a"], {"name": "by_kind", "dimensions": ["a", "b"], "down_to": {"a": level}}]
    data = pd.concat([PLACES, frame("state town b x", ("N", "n2", "p", 16))])
    built = build(data, dimensions=AREA, tables=tables)
    assert {name for name in built.names if not name.endswith("Total")} == {"Total p", "Total q", "N p", "N q", "S p"}
    assert built.table.printed.all()
    assert "n1 Total" not in built.where(built.table.grid.tables[1].cells(built.table.codes))
    apart = [data.groupby(own, as_index=False).x.sum() for own in (["state", "town"], ["state", "b"])]
    given = build(pd.concat(apart).fillna("Total"), dimensions=AREA, tables=tables, input=CELLS, rules=SMALL)
    assert printed(given) == printed(built)
    assert freedom(given) == freedom(built) == 5


def test_a_level_may_be_named_by_its_column_in_a_hierarchy_file(tmp_path):
    PLACES[["state", "town"]].to_csv(tmp_path / "a.csv", index=False)
    dimensions = {"town": {"hierarchy": str(tmp_path / "a.csv")}}
    assert build(
        PLACES, dimensions=dimensions, tables=[{"dimensions": ["town"], "down_to": {"town": "state"}}]
    ).names == ["Total", "N", "S"]
    with pytest.raises(SpecError, match=r"town has no level county.*one of: state, town"):
        build(PLACES, dimensions=dimensions, tables=[{"dimensions": ["town"], "down_to": {"town": "county"}}])


def test_totals_and_levels_that_are_not_printed_are_not_judged():
    built = build(PLACES, dimensions={"a": AREA["a"] | {"unprinted": ["state"]}, "b": {"publish_total": False}})
    assert set(printed(built)) == {"Total p", "Total q", "n1 p", "n2 q", "s1 p", "s2 p"}
    assert not differences(built)


SECTIONS = frame(
    "top a x", *((top, code, 2**at) for at, (top, code) in enumerate(zip("11122222", "BCDGHOPS", strict=True)))
)


@pytest.mark.parametrize(
    ("subtotals", "expected"),
    [
        ({"O-S": ["O", "P", "S"]}, {"2 less O-S": 24}),
        ({"G+H": ["G", "H"], "P+S": ["P", "S"]}, {"2 less G+H": 224, "2 less P+S": 56}),
        ({"B-G": ["1", "G"]}, {"Total less B-G": 240}),
        ({"B+C": ["B", "C"]}, {}),
    ],
)
def test_an_extra_subtotal_comes_with_its_difference(subtotals, expected):
    built = build(SECTIONS, dimensions={"a": {"levels": ["top", "a"], "subtotals": subtotals}})
    assert differences(built) == expected
    assert set(printed(built)) == {"Total", *"12BCDGHOPS", *subtotals}
    assert freedom(built) == 8


@pytest.mark.parametrize("seed", range(20))
def test_random_subtotals_keep_every_sum_and_add_none(seed):
    rng = np.random.default_rng(seed)
    data = frame("top mid a x", *((f"T{at // 6}", f"M{at // 2}", f"{at:02}", 2**at) for at in range(12)))
    data["other"] = rng.choice(["p", "q", "r", "s"], 12)
    subtotals = {f"S{at}": rng.choice(data.a, rng.integers(1, 7), replace=False).tolist() for at in range(3)}
    built = build(data, dimensions={"a": {"levels": [["top", "mid", "a"], ["other", "a"]], "subtotals": subtotals}})
    assert {name: printed(built)[name] for name in subtotals} == {
        name: data.x[data.a.isin(codes)].sum() for name, codes in subtotals.items()
    }
    assert freedom(built) == 12


def test_a_partial_hierarchy_file_only_adds_its_subtotals(tmp_path, caplog):
    SECTIONS[["top", "a"]].to_csv(tmp_path / "1.csv", index=False)
    (tmp_path / "2.csv").write_text("code,parent\nO-S,Total\nO,O-S\nP,O-S\nS,O-S\n")
    files = [str(tmp_path / "1.csv"), str(tmp_path / "2.csv")]
    assert differences(build(SECTIONS, dimensions={"a": {"hierarchy": files}})) == {"2 less O-S": 24}
    assert "lacks codes such as B" in caplog.text


AGES = pd.DataFrame({"age": np.arange(90) % 30, "x": 1.0}).assign(
    a=lambda rows: np.where(rows.age < 15, "0-14", "15+"), b=lambda rows: np.where(rows.age < 18, "0-17", "18+")
)


def test_the_difference_of_two_bandings_is_a_cell_in_one_dimension_or_two():
    one = build(AGES, dimensions={"age": {"levels": [["a", "age"], ["b", "age"]], "unprinted": ["age"]}})
    assert list(differences(one).values()) == [9]
    assert set(printed(one)) == {"Total", "0-14", "15+", "0-17", "18+"}
    two = build(AGES, tables=[["a"], ["b"]])
    assert differences(two)["15+ 0-17"] == 9
    assert len(printed(two)) == 5


def test_a_name_may_stand_under_several_parents(caplog):
    rows = [("N", "Central", 1), ("N", "Hill", 2), ("S", "Central", 4), ("S", "S", 80), ("W", "W", 16)]
    expected = {"Total": 103, "N": 3, "Central (N)": 1, "Hill": 2, "S": 84, "Central (S)": 4, "S (S)": 80, "W": 16}
    for kind, more in (("microdata", []), ("cells", []), ("cells", [("S", "Total", 84)])):
        data = frame("state town x", *rows, *more)
        assert printed(build(data, dimensions={"a": AREA["a"]}, input={"kind": kind}, rules=SMALL)) == expected
    assert "several codes, and are published with their parents': Central, S" in caplog.text


def test_a_subtotal_in_its_own_name_that_is_a_little_off_is_no_town():
    data = frame("state town x", ("N", "N", 101), ("N", "Hill", 40), ("N", "Bay", 60))
    with pytest.raises(InputError, match="not the sum of its parts"):
        build(data, dimensions={"a": AREA["a"]}, input=CELLS, rules=SMALL)


@pytest.mark.parametrize(
    ("order", "expected"),
    [(None, ["10-14", "5-9", "x"]), ("natural", ["5-9", "10-14", "x"]), (["x", "5-9"], ["x", "5-9", "10-14"])],
)
def test_siblings_come_in_the_order_asked_for(order, expected):
    assert (
        build(frame("a x", ("x", 1), ("5-9", 1), ("10-14", 1)), dimensions={"a": {"order": order}}).names[1:]
        == expected
    )


def test_labels_come_from_columns_a_file_or_the_spec(tmp_path):
    data = PLACES.assign(region=PLACES.state.map({"N": "North", "S": "South"}), name=["One", "Two", None, "Four"])
    (tmp_path / "names.csv").write_text("code,label\nN,North\nTotal,Land\n")

    def labels(source, rows=data):
        return build(rows, dimensions={"a": AREA["a"] | {"labels": source}}).table.dimensions[0].labels.tolist()

    assert labels(["region", "name"]) == ["Total", "North", "One", "Two", "South", "s1", "Four"]
    assert labels("name") == ["Total", "N", "One", "Two", "S", "s1", "Four"]
    assert labels(str(tmp_path / "names.csv")) == labels({"N": "North", "Total": "Land"}) != labels("name")
    with pytest.raises(InputError, match="the code N of a has several labels"):
        labels(["name", "region"])


def test_the_limit_on_dimensions_is_each_table_s():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({f"d{number}": rng.choice(["y", "n"], 50) for number in range(22)}).assign(x=1)
    names = list(data.columns[:22])
    built = build(data, dimensions={name: {} for name in names}, tables=[names[at : at + 2] for at in range(0, 22, 2)])
    assert built.table.size == 1 + 11 * 8
