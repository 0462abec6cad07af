"""Input that is already a table."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cellsupp_dagster.errors import InputError
from tests.support.tabulated import CELLS, FEW, build, frame

INNER = [("1", "p", 10), ("1", "q", 20), ("2", "p", 30), ("2", "q", 7654321)]


def cells(*rows, **options):
    data = frame("a b x", *rows).assign(n=5)
    return build(data, input=CELLS | options, contributor_count="n", rules=FEW)


def test_absent_totals_are_computed_and_stated_ones_keep_their_statistics():
    rows = [("1", "p", 10, 2, 6, 4), ("1", "q", 20, 4, 9, 5), ("2", "p", 3, 1, 3, None), ("Total", "p", 13, 2, 9, 4)]
    data = frame("a b x n x1 x2", *rows, ("2", "q", 0, 0, 0, 0))
    built = build(data, input=CELLS, contributor_count="n", largest=["x1", "x2"])
    facts = built.by_name(np.column_stack([built.table.value, built.table.contributors, built.table.summary.largest]))
    assert facts["1 Total"] == [30, 6, 9, 6]
    assert facts["Total p"] == [13, 2, 9, 4]
    assert "2 q" not in facts


def test_a_computed_total_has_no_more_contributors_than_a_stated_one_above_it():
    data = frame("a b x n", ("1", "p", 1, 2), ("1", "q", 1, 2), ("Total", "Total", 2, 2))
    built = build(data, input=CELLS, contributor_count="n", rules=FEW)
    assert built.primaries.primary.all()


def test_float_noise_passes():
    built = cells(("1", "p", 1 / 3), ("1", "q", 1e12 / 7), ("1", "Total", float(f"{1 / 3 + 1e12 / 7:.13g}")))
    assert built.table.adjusted.empty
    assert built.table.additivity().passed


def test_a_whole_unit_is_never_noise():
    with pytest.raises(InputError, match="not the sum"):
        cells(("1", "p", 1e13), ("1", "q", 1e13), ("1", "Total", 2e13 + 1))


def test_a_mismatch_names_its_total_and_dimension_and_lists_the_values_apart():
    with pytest.raises(InputError) as caught:
        cells(*INNER, ("Total", "p", 40), ("2", "Total", 7654353), ("1", "Total", 31))
    message = str(caught.value)
    assert "row 7: (a=1, b=Total) is not the sum of its parts along b." in message
    assert "1 more total does not add up: see confidential/t.additivity.csv" in message
    assert "input.totals: recompute" in message
    assert "76543" not in message
    assert caught.value.details["additivity.csv"].to_numpy().tolist() == [
        ["1", "Total", "b", 31, 30, 1],
        ["2", "Total", "b", 7654353, 7654351, 2],
    ]


def test_a_total_with_no_parts_is_a_mismatch():
    with pytest.raises(InputError, match=r"\(a=3, b=Total\) is not the sum of its parts along b"):
        cells(*INNER, ("3", "Total", 5))


def test_recomputing_does_not_drop_a_total_that_has_no_parts():
    with pytest.raises(InputError, match=r"row 5: \(a=3, b=Total\) has a value, but no rows under it"):
        cells(*INNER, ("3", "Total", 5), totals="recompute")


@pytest.mark.parametrize("row", [("3", "Total", 5), ("1", "Total", 15), ("1", "Total", 45)])
def test_recomputing_is_not_advised_where_rounding_cannot_be_the_cause(row):
    with pytest.raises(InputError, match="not the sum") as caught:
        cells(*INNER, row)
    assert "recompute" not in str(caught.value)


@pytest.mark.parametrize("options", [{"tolerance": 2}, {"totals": "recompute"}])
def test_totals_that_may_differ_are_replaced_so_that_the_published_numbers_add_up(options):
    built = cells(*INNER, ("1", "Total", 32), **options)
    assert built.by_name(built.table.value)["1 Total"] == 30
    assert built.table.adjusted["difference"].tolist() == [2]
    assert not (built.table.equations @ built.table.value).any()


def test_a_recomputed_total_is_at_least_as_concentrated_as_its_parts():
    data = frame("a x x1 x2", ("1", 100, 100, 0), ("2", 6, 2, 2), ("Total", 50, 10, 10))
    built = build(data, input=CELLS | {"totals": "recompute"}, largest=["x1", "x2"])
    assert built.levels["Total"] == (6, 6)


def test_past_the_tolerance_every_mismatch_is_listed():
    with pytest.raises(InputError, match=r"\(a=1, b=Total\)") as caught:
        cells(*INNER, ("1", "Total", 33), ("Total", "p", 41), tolerance=2)
    assert len(caught.value.details["additivity.csv"]) == 2


def test_the_additivity_check_fails_on_a_tampered_table():
    table = cells(*INNER).table
    outcome = replace(table, value=table.value + (np.arange(table.size) == table.size - 2)).additivity()
    assert (outcome.passed, outcome.equations, outcome.mismatches) == (False, 6, 2)
    assert outcome.message == "(a=Total, b=p) is not the sum of its parts along a."


def test_a_duplicate_names_both_rows():
    with pytest.raises(InputError, match=r"row 5: \(a=1, b=q\) is a duplicate of row 2"):
        cells(*INNER, ("1", "q", 1))


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ((10, 0, 5, 5), "n is zero, but x is not"),
        ((10, 2, 4, 6), "x2 is above x1"),
        ((10, 3, 6, None), "x2 is missing"),
        ((10, 2, 8, 3), "add up to more than x"),
        ((10, -1, 5, 5), "n is negative"),
    ],
)
def test_statistics_that_cannot_be_true_are_refused(row, words):
    with pytest.raises(InputError, match=words):
        build(frame("a x n x1 x2", ("1", *row)), input=CELLS, contributor_count="n", largest=["x1", "x2"])


def linked(*rows):
    data = frame("a b c x", *rows).assign(n=5)
    return build(data, input=CELLS, contributor_count="n", rules=FEW, tables=[["a", "b"], ["a", "c"]])


def test_linked_tables_may_be_given_crossed_or_one_by_one():
    crossed = linked(("1", "p", "u", 1), ("1", "q", "u", 2), ("1", "q", "v", 4))
    apart = linked(("1", "p", "Total", 1), ("1", "q", "Total", 6), ("1", "Total", "u", 3), ("1", "Total", "v", 4))
    assert crossed.by_name(crossed.table.value) == apart.by_name(apart.table.value)
    assert crossed.table.size == 10
    assert (crossed.table.equations != apart.table.equations).nnz == 0


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([("1", "Total", "u", 2)], "linked tables disagree"),
        ([("1", "Total", "u", 1), ("Total", "p", "u", 1)], "in none of the tables"),
        ([], "no non-empty cell with a leaf in each of a, c"),
    ],
)
def test_linked_tables_that_do_not_fit_are_refused(rows, words):
    with pytest.raises(InputError, match=words):
        linked(("1", "p", "Total", 1), ("1", "Total", "v", 0) if rows else ("Total", "Total", "v", 0), *rows)


@pytest.mark.parametrize("signed", [False, True])
def test_finest_cells_give_the_same_protection_as_their_records(signed):
    rng = np.random.default_rng(3)
    records = pd.DataFrame({name: rng.integers(0, 4, 150).astype(str) for name in "abc"})
    records["x"] = rng.lognormal(3, 2, 150).round(2)
    top = records.sort_values("x", ascending=False).groupby(list("abc")).x
    data = top.agg(x="sum", n="size", x1="first", x2=lambda x: x.iloc[1:].max()).reset_index()
    options = {"suppression": {"insiders": "full"}, "signed": signed}
    ours = build(data, input=CELLS, contributor_count="n", largest=["x1", "x2"], **options).problem
    theirs = build(records, **options).problem
    np.testing.assert_allclose(ours.upper, theirs.upper)
    assert np.array_equal(ours.insiders.owner, theirs.insiders.owner)
    if not signed:
        np.testing.assert_allclose(ours.insiders.shares.toarray(), theirs.insiders.shares.toarray())
    sums = [problem.revealed_sums(problem.forced) for problem in (ours, theirs)]
    assert len(sums[0].upper) > 5
    np.testing.assert_allclose(sums[0].upper, sums[1].upper)
