"""Bounds, insiders and revealed sums."""

import numpy as np
import pytest

from cellsupp_dagster.errors import ProtectionError
from tests.support.tabulated import CELLS, FEW, build, frame

FULL = {"insiders": "full"}
TWO = frame("a x low high", ("1", 100, 60, None), ("2", 30, None, 35), ("2", 30, 20, 35), ("2", 30, 20, 35))


def rooms(**options):
    problem = build(TWO, **options).problem
    return problem.room_below.tolist(), problem.room_above.tolist()


def test_rooms_follow_what_the_attacker_knows():
    assert rooms() == ([190, 100, 90], [np.inf] * 3)
    assert rooms(signed=True) == ([np.inf] * 3, [np.inf] * 3)
    assert rooms(bounds={"percent": 50}) == ([95, 50, 45], [95, 50, 45])
    assert rooms(bounds={"percent": 200}) == ([190, 100, 90], [380, 200, 180])
    assert rooms(bounds={"percent": 25}, counts=True) == ([47, 25, 22], [47, 25, 22])
    assert rooms(bounds={"lower": "low", "upper": "high"}) == ([90, 40, 50], [np.inf, np.inf, 15])


def test_bounds_inside_the_levels_are_refused_at_once():
    with pytest.raises(ProtectionError, match=r"\(a=1\) is primary, but the attacker's bounds"):
        rooms(bounds={"percent": 5})


def test_a_fall_to_zero_is_within_what_the_parts_can_give():
    rng = np.random.default_rng(0)
    data = frame("a firm x", *((str(code), "f", x) for code, x in enumerate(rng.random(500))))
    problem = build(data, contributor="firm", rules=[FEW[0] | {"margin": 100}]).problem
    assert problem.value[0] * (1 - 1e-10) < problem.lower[0] < np.sort(problem.room_below[1:]).cumsum()[-1]


def owned(built):
    """The sets of cells that one insider knows."""
    owner = built.problem.insiders.owner
    return sorted(sorted(built.where(owner == insider)) for insider in range(owner.max() + 1))


def test_an_insider_owns_all_their_cells_and_a_holding_is_one_insider():
    data = frame("a b firm group x", ("1", "p", "f", "G", 5), ("2", "q", "g", "G", 6), ("2", "p", "h", "H", 7))
    assert owned(build(data, contributor="firm")) == [["1 Total", "1 p"], ["2 p"], ["2 q", "Total q"]]
    assert owned(build(data, holding="group")) == [["1 Total", "1 p", "2 q", "Total q"], ["2 p"]]
    assert build(data, suppression={"insiders": "none"}).problem.insiders is None


def test_published_zeros_do_not_count_against_ownership_but_primary_ones_do():
    data = frame("a x", ("1", 5), ("2", 0), ("2", 0))
    assert owned(build(data)) == [["1", "Total"]]
    assert owned(build(data, rules=FEW)) == [["1"]]


def test_what_one_linked_table_shows_of_ownership_holds_in_the_other():
    built = build(frame("a b x", ("1", "p", 5), ("1", "q", 0)), tables=[["a"], ["b"]])
    assert owned(built) == [["1 Total", "Total Total", "Total p"]]


def test_cell_input_shows_one_contributor_in_several_cells_through_their_total():
    rows = [("1", "p", 5, 1), ("1", "q", 6, 1), ("1", "Total", 11, 1), ("2", "p", 7, 1), ("2", "q", 9, 4)]
    built = build(frame("a b x n", *rows), input=CELLS, contributor_count="n", rules=FEW)
    assert owned(built) == [["1 Total", "1 p", "1 q"], ["2 p"]]


def test_without_a_count_of_contributors_the_largest_or_a_count_of_one_shows_an_insider():
    data = frame("a b x", ("1", "p", 1), ("1", "q", 0), ("2", "p", 0), ("2", "q", 1)).assign(x1=[1, 0, 0, 1])
    expected = [["1 Total", "1 p", "Total p"], ["2 Total", "2 q", "Total q"]]
    assert owned(build(data, input=CELLS, rules=[{"rule": "small_count", "n": 3}])) == expected
    assert owned(build(data, input=CELLS, largest=["x1"], rules=[{"rule": "dominance", "n": 1, "k": 80}])) == expected


def test_an_insider_s_share_counts_the_cells_that_they_share_with_others():
    data = frame("a firm x", ("1", "f", 5), ("2", "f", 3), ("2", "g", 9))
    assert build(data, contributor="firm", suppression=FULL).problem.insiders.shares.toarray().tolist() == [
        [8],
        [5],
        [3],
    ]
    assert build(data, contributor="firm", suppression=FULL, signed=True).problem.insiders.shares is None
    assert build(data, contributor="firm").problem.insiders.shares is None


def revealed(built, *hidden):
    sums = built.problem.revealed_sums(built.mask(*hidden))
    return {
        " + ".join(sorted(built.where(row))): level for row, level in zip(sums.parts.toarray(), sums.upper, strict=True)
    }


def crowd(*codes):
    return [(*codes, f"{codes}{number}", 100) for number in range(5)]


def test_a_sum_fails_when_its_contributors_are_merged():
    data = frame("a firm x", ("1", "f", 100), ("2", "f", 50), ("2", "g", 40), ("2", "h", 9), *crowd("3"), *crowd("4"))
    built = build(data, contributor="firm", suppression=FULL)
    assert revealed(built, "1", "2") == {"1 + 2": 6}
    assert revealed(built, "1", "3") == {}
    assert revealed(build(data, suppression=FULL), "1", "2") == {}
    assert build(data).problem.revealed_sums is None
    assert build(data, rules=FEW, suppression=FULL).problem.revealed_sums is None


def test_a_sum_is_followed_down_through_hidden_subtotals():
    data = frame("top a firm x", ("A", "1", "f", 100), *crowd("A", "2"), ("B", "3", "g", 20), *crowd("B", "4"))
    built = build(data, dimensions={"a": {"levels": ["top", "a"]}}, contributor="firm", suppression=FULL)
    assert revealed(built, "A", "1", "B", "3") == {"1 + 3": 10}


def test_all_the_parts_of_a_total_are_no_new_sum():
    assert revealed(build(frame("a x", ("1", 100), ("2", 5)), suppression=FULL), "1", "2", "Total") == {}
