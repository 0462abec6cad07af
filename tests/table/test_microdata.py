"""Tabulating records."""

import io
import itertools
import tracemalloc
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest

from cellsupp_dagster.errors import InputError, SpecError
from cellsupp_dagster.sensitivity import Primaries
from cellsupp_dagster.table import Table, rollup, validate_table
from cellsupp_dagster.table.keys import find, keys
from tests.support.tabulated import build, frame

DIMENSIONS = {"a": {"levels": ["top", "a"]}, "b": {}, "c": {}}
RICH = {
    "dimensions": DIMENSIONS,
    "signed": True,
    "contributor": "firm",
    "weight": "w",
    "waiver": "waived",
    "rules": [{"rule": "p_percent", "p": 30, "coalition": 2}],
    "suppression": {"insiders": "full", "cost": {"column": "w"}},
}


def survey(seed, records=120):
    rng = np.random.default_rng(seed)
    leaf, firm = rng.integers(0, 6, records), rng.integers(0, records // 2, records)
    return pd.DataFrame(
        {
            "top": [f"T{code // 2}" if code < 5 else "5" for code in leaf],
            "a": leaf.astype(str),
            "b": rng.choice(list("pqr"), records),
            "c": rng.choice(list("uv"), records),
            "firm": [f"f{number}" for number in firm],
            "x": rng.lognormal(0, 3, records) * rng.choice([-1, 0, 1, 1, 1], records),
            "w": rng.choice([0.25, 0.5, 1, 1.75, 3], records)[firm],
            "waived": rng.random(records) < 0.4,
        }
    )


def as_bytes(result):
    return {name: part.to_parquet() for name, part in result.to_frames().items()}


@pytest.mark.parametrize("tables", [[["a", "b", "c"]], [["a", "b"], ["c", "b"], ["b"]]])
@pytest.mark.parametrize("seed", range(3))
def test_every_cell_equals_a_tabulation_by_dictionaries(seed, tables, monkeypatch):
    monkeypatch.setattr(rollup, "_CHUNK", 50)
    data = survey(seed)
    cells = defaultdict(lambda: defaultdict(list))
    for record in data.itertuples():
        above = {"a": {"Total", record.top, record.a}, "b": {"Total", record.b}, "c": {"Total", record.c}}
        spans = ([above[name] if name in table else ["Total"] for name in "abc"] for table in tables)
        for cell in {" ".join(codes) for span in spans for codes in itertools.product(*span)}:
            cells[cell][record.firm].append(record)
    built = build(data, tables=tables, **RICH)
    table, summary = built.table, built.table.summary
    assert sorted(built.names) == sorted(cells)
    for at, name in enumerate(built.names):
        firms = [(sum(r.x for r in own), own[0].w, all(r.waived for r in own)) for own in cells[name].values()]
        quarters = sorted((abs(x) for x, w, _ in firms for _ in range(int(4 * w))), reverse=True) + [0] * 12
        assert table.value[at] == pytest.approx(sum(x * w for x, w, _ in firms))
        assert summary.magnitude[at] == pytest.approx(sum(abs(x) * w for x, w, _ in firms))
        assert summary.contributors[at] == pytest.approx(sum(w for _, w, _ in firms))
        assert summary.largest[at] == pytest.approx(np.reshape(quarters[:12], (3, 4)).mean(axis=1))
        assert summary.unwaived[at] == pytest.approx(max((abs(x) for x, _, waived in firms if not waived), default=-1))
        assert (table.sole[at] >= 0) == (len(firms) == 1)
    assert table.additivity().passed


@pytest.mark.parametrize("changes", [{}, {"contributor": None}, {"contributor": None, "weight": None, "waiver": None}])
def test_the_order_of_the_rows_changes_no_byte(changes):
    data = survey(5, 2000)
    first, second = (build(rows, **RICH | changes) for rows in (data, data.sample(frac=1, random_state=0)))
    assert as_bytes(first.table) == as_bytes(second.table)
    assert as_bytes(first.primaries) == as_bytes(second.primaries)


@pytest.mark.parametrize("changes", [RICH, {"signed": True, "rules": [{"rule": "min_contributors", "n": 3}]}])
def test_a_table_and_its_primaries_survive_parquet(changes):
    built = build(survey(1), **changes)
    for result, kind in ((built.table, Table), (built.primaries, Primaries)):
        stored = as_bytes(result)
        loaded = kind.from_frames({name: pd.read_parquet(io.BytesIO(data)) for name, data in stored.items()})
        assert as_bytes(loaded) == stored


def test_decimals_add_up_exactly():
    built = build(frame("a x", ("1", 0.1), ("1", 0.2), ("2", -0.3)), signed=True)
    assert built.by_name(built.table.value) == {"Total": 0.0, "1": 0.3, "2": -0.3}


def test_records_are_counted_where_there_is_no_value():
    built = build(frame("a w", ("1", 2), ("1", 3), ("2", 1)), value=None)
    assert built.by_name(built.table.value) == {"Total": 3, "1": 2, "2": 1}
    assert build(frame("a w", ("1", 2), ("1", 3), ("2", 1)), value=None, weight="w").table.value.tolist() == [6, 5, 1]


def test_a_contributor_with_several_weights_has_their_mean_by_size():
    data = frame("a firm x w", ("1", "f", 30, 1), ("1", "f", 10, 5), ("2", "f", 40, 4))
    built = build(data, contributor="firm", weight="w")
    assert built.by_name(built.table.contributors) == {"Total": 3, "1": 2, "2": 4}


def test_cells_are_located_by_their_codes():
    table = build(frame("a b x", ("1", "p", 1), ("2", "q", 2))).table
    found = table.locate(frame("a b", ("2", "q"), ("2", "p"), ("9", "p"), ("Total", "Total")))
    assert found.tolist() == [table.size - 1, -1, -1, 0]
    assert table.describe(table.locate(frame("b", ("q",)))[0]) == "(a=Total, b=q)"


def test_memory_follows_the_non_empty_cells():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: rng.integers(0, 60, 3000).astype(str) for name in "abcde"}).assign(x=1.0)
    options = {"dimensions": {name: {} for name in "abcde"}}
    build(data.head(), **options)  # loads the libraries
    tracemalloc.start()
    problem = build(data, **options).problem
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    subsets = (list(names) for size in range(1, 6) for names in itertools.combinations("abcde", size))
    assert problem.size == 1 + sum(len(data.drop_duplicates(names)) for names in subsets)
    assert 61**5 > 800_000_000 > 10_000 * problem.size
    assert peak < 1000 * problem.size
    assert not (problem.equations @ problem.value).any()


def test_more_possible_cells_than_an_int64_holds():
    names = [f"d{number}" for number in range(8)]
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: rng.permutation(300).astype(str) for name in names}).assign(x=np.arange(300.0) + 1)
    table = build(data, dimensions={name: {} for name in names}).table
    assert 301**8 > 2**63
    assert table.size == 1 + 300 * 255
    assert np.array_equal(table.value[table.locate(data)], data.x)
    assert np.array_equal(np.lexsort(table.codes[::-1]), np.arange(table.size))
    assert table.additivity().passed


def test_keys_keep_their_order_past_int64():
    codes = np.random.default_rng(0).integers(0, 2**31 - 1, (5, 200)).astype(np.int32)
    codes[:3] = codes[:3, :4].repeat(50, axis=1)
    order = np.lexsort(codes[::-1])
    assert np.array_equal(np.argsort(keys(codes)), order)
    assert np.array_equal(find(codes[:, order[::-1]], codes[:, order]), np.arange(200)[::-1])


def test_too_many_cells_are_refused_before_they_are_built():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({f"d{number}": rng.integers(0, 9, 30).astype(str) for number in range(21)}).assign(x=1)
    with pytest.raises(SpecError, match="past the limit of 20"):
        build(data, dimensions={name: {} for name in data.columns[:21]})
    tracemalloc.start()
    with pytest.raises(InputError, match="past the limit of 20,000,000"):
        build(data, dimensions={name: {} for name in data.columns[:20]})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 << 20


@pytest.mark.parametrize(
    ("row", "options", "words"),
    [
        ((-7654321, 1, "no"), {}, "x is negative. If it may be, set signed: true"),
        ((7654321.5, 1, "no"), {"counts": True}, "not a whole number"),
        ((7654321e200, 1, "no"), {}, "past the limit"),
        ((7654321, 0, "no"), {"weight": "w"}, "w is below 0.001"),
        ((7654321, 1, "maybe"), {"waiver": "v"}, "v is neither true nor false"),
        ((7654321, 1, "no"), {"bounds": {"upper": "w"}}, "the bound w is below the value"),
    ],
)
def test_a_bad_record_is_named_and_not_quoted(row, options, words):
    with pytest.raises(InputError, match=f"row 2: .*{words}") as caught:
        build(frame("a x w v", ("1", 1, 1, "no"), ("1", *row)), **options)
    assert "654321" not in str(caught.value)
    assert caught.value.__context__ is None


def test_the_schemas_hold_for_a_frame_that_no_reader_cleaned():
    from pandera.config import config_context

    spec = build(frame("a x", ("1", 1))).spec
    faults = {"does not hold numbers": ("1", "7"), "x is missing": ("1", np.nan), "infinite": ("1", np.inf)}
    for words, row in (faults | {"a is missing": (None, 1)}).items():
        with config_context(validation_enabled=False), pytest.raises(InputError, match=words):
            validate_table(frame("a x", row), spec)
