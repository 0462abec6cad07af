"""Linked tables whose dimensions cover the same records."""

import numpy as np
import pandas as pd
import pytest

from cellsupp_dagster import protect
from tests.support.surveys import seeds
from tests.support.tabulated import CELLS, FEW, build, frame
from tests.table.reader import Reader, crossed, flat, sample


def nest(rng, **counts):
    """Columns from fine to coarse, each code within a random one of the next."""
    columns, code = {}, None
    for name, count in counts.items():
        code = np.arange(count) if code is None else rng.permutation(np.arange(code.max() + 1) % count)[code]
        columns[name] = [f"{name}{number}" for number in code]
    return pd.DataFrame(columns)


def nested(rng):
    return crossed(nest(rng, town=7, state=3), flat("kind", 3)), {}, [["state", "kind"], ["town"]]


def nested_beside_a_shared_hierarchy(rng):
    atoms = crossed(nest(rng, town=6, state=2), nest(rng, item=4, group=2), flat("size", 2))
    return atoms, {"item": ["group", "item"]}, [["state", "item", "size"], ["town", "item"]]


def nested_twice(rng):
    atoms = crossed(nest(rng, town=5, state=2), nest(rng, item=4, group=2))
    return atoms, {}, [["state", "item"], ["town", "group"]]


def one_column_under_two_hierarchies(rng):
    places = nest(rng, town=6, state=2).assign(coast=nest(rng, town=6, coast=2).coast)
    levels = {"by_state": ["state", "town"], "by_coast": ["coast", "town"]}
    return crossed(places, flat("kind", 2), flat("size", 2)), levels, [["by_state", "kind"], ["by_coast", "size"]]


def a_level_of_another_dimension(rng):
    atoms = crossed(nest(rng, town=9, county=4, state=2), flat("kind", 3))
    return atoms, {"place": ["state", "town"]}, [["place"], ["county", "kind"], ["state", "kind"]]


DESIGNS = [
    nested,
    nested_beside_a_shared_hierarchy,
    nested_twice,
    one_column_under_two_hierarchies,
    a_level_of_another_dimension,
]


def release(records, levels, tables, **keys):
    levels = {name: levels.get(name, [name]) for table in tables for name in table}
    spec = {"value": "x", "dimensions": {name: {"levels": own} for name, own in levels.items()}, "tables": tables}
    return protect(records, spec | {"rules": FEW, "suppression": {"insiders": "none"}} | keys), levels


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("seed", seeds(3))
def test_the_public_file_and_the_classifications_give_no_primary_away(design, seed):
    rng = np.random.default_rng(seed)
    atoms, levels, tables = design(rng)
    records = sample(atoms, rng, 45)
    public, levels = release(records, levels, tables)
    exposed, tried = Reader(atoms, levels, tables, public).exposed(records)
    assert tried and not exposed


def test_the_reader_does_undo_a_pattern_that_ignores_the_nesting():
    atoms = frame("state town", ("N", "N1"), ("N", "N2"), ("S", "S1"), ("S", "S2"))
    records = atoms.loc[[0] * 4 + [1] + [2] * 3 + [3] * 5].assign(x=10.0)
    public = frame("state town x", ("N", "Total", 50), ("S", "Total", 80), ("Total", "Total", 130))
    towns = frame(
        "state town x", *(("Total", town, x) for town, x in zip(atoms.town, (40, np.nan, np.nan, 50), strict=True))
    )
    reader = Reader(atoms, {"state": ["state"], "town": ["town"]}, [["state"], ["town"]], pd.concat([public, towns]))
    assert reader.exposed(records) == ([("Total", "N2")], 1)


def equations(built):
    """Each implied equation as the set of its cells' names."""
    implied = built.table.grid.implied
    assert built.table.additivity().passed
    return {frozenset(built.names[cell] for cell in row.indices) for row in implied}


def linked(data, *tables, **keys):
    names = dict.fromkeys(name for table in tables for name in table)
    return build(data, **{"dimensions": {name: {} for name in names}, "tables": list(tables), "rules": FEW} | keys)


def test_the_equations_are_named_in_a_warning_and_use_the_highest_codes(caplog):
    data = frame("s c t x", ("N", "c1", "t1", 1), ("N", "c1", "t2", 2), ("N", "c2", "t3", 4), ("S", "c3", "t4", 8))
    built = linked(data, ["s"], ["t"], dimensions={"s": {}, "t": {"levels": ["c", "t"]}})
    assert equations(built) == {frozenset({"N Total", "Total c1", "Total c2"}), frozenset({"S Total", "Total c3"})}
    assert "Some codes of s and t cover the same records" in caplog.text


@pytest.mark.parametrize("seed", range(5))
def test_dimensions_that_are_unrelated_get_no_equation_however_sparse_their_slices(seed, caplog):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({name: rng.integers(0, count, 300).astype(str) for name, count in dict(a=60, b=5, c=4).items()})
    assert not equations(linked(data.assign(x=1.0), ["a", "b"], ["a", "c"]))
    assert not caplog.text


def test_a_town_that_changes_state_counts_where_it_is_in_each_year():
    rows = [("1", "N", "t1"), ("1", "N", "t2"), ("1", "S", "t3"), ("2", "N", "t1"), ("2", "S", "t2"), ("2", "S", "t3")]
    found = equations(linked(frame("y s t", *rows * 4).assign(x=1.0), ["y", "s"], ["y", "t"]))
    assert frozenset({"1 N Total", "1 Total t1", "1 Total t2"}) in found
    assert frozenset({"2 S Total", "2 Total t2", "2 Total t3"}) in found


def test_missing_rows_that_split_a_slice_give_an_equation():
    """The third table shows that p goes with u or w only, and the second that slice 1 has no w."""
    rows = [("1", "p", "u"), ("1", "q", "v"), ("2", "p", "w"), ("2", "q", "w")]
    built = linked(frame("a b c", *rows).assign(x=1.0), ["a", "b"], ["a", "c"], ["b", "c"])
    assert frozenset({"1 p Total", "1 Total u"}) in equations(built)


def test_a_code_may_follow_from_two_dimensions_of_the_other_table():
    rows = [("f", "young", "no"), ("f", "old", "no"), ("m", "old", "no"), ("m", "young", "yes")]
    built = linked(frame("sex age conscript", *rows * 6).assign(x=1.0), ["sex", "age"], ["conscript"])
    assert np.linalg.matrix_rank(built.table.equations.toarray()) == built.table.size - 4


TOWNS = {"Ash": 2301, "Bay": 1612, "Cove": 5003, "Dell": 2047, "Elm": 6509, "Fen": 481}


@pytest.mark.parametrize(
    "states",
    [
        {"North": ["Ash", "Cove", "Elm"], "South": ["Bay", "Dell", "Fen"]},
        {"North": ["Ash", "Bay"], "South": ["Cove", "Dell", "Elm", "Fen"]},
    ],
)
def test_tables_given_one_by_one_show_their_nesting_in_their_values(states):
    rows = [("Total", town, x) for town, x in TOWNS.items()]
    rows += [(state, "Total", sum(TOWNS[town] for town in towns)) for state, towns in states.items()]
    built = linked(frame("s t x", *rows).assign(n=5), ["s"], ["t"], input=CELLS, contributor_count="n")
    assert equations(built) == {
        frozenset({f"{state} Total", *(f"Total {town}" for town in towns)}) for state, towns in states.items()
    }


@pytest.mark.parametrize(("names", "slices"), [("by state", 1), ("at random", 60)])
def test_so_do_large_ones_by_their_names_or_in_many_slices(names, slices):
    rng = np.random.default_rng(0)
    places = nest(rng, t=40, s=6)
    data = crossed(places.assign(t=places.s + places.t) if names == "by state" else places, flat("y", slices))
    data["x"] = rng.integers(1, 9, len(data))
    apart = pd.concat([data.groupby(["y", name], as_index=False).x.sum() for name in "st"]).fillna("Total")
    built = [
        linked(rows.assign(n=5), ["y", "s"], ["y", "t"], input=CELLS, contributor_count="n") for rows in (apart, data)
    ]
    assert equations(built[0]) == equations(built[1]) != set()


def test_cells_of_one_contributor_in_two_tables_have_the_same_one():
    data = frame("s t x n", ("N", "t1", 5, 1), ("S", "t2", 7, 1), ("S", "t3", 9, 4))
    built = linked(data, ["s"], ["t"], input=CELLS, contributor_count="n")
    sole = built.by_name(built.table.sole)
    assert 0 <= sole["N Total"] == sole["Total t1"] != sole["Total t2"] >= 0
