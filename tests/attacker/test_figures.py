"""Several figures, cells that are not printed, and what the file itself says of a cell."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cellsupp_dagster.attacker import cell_namer
from cellsupp_dagster.attacker.reach import reachable
from cellsupp_dagster.errors import ProtectionError
from tests.support.problems import plain_problem
from tests.support.tabulated import CELLS, FEW, build, frame

SMALL = [{"rule": "small_count", "n": 4}]
FIRMS = frame("a firm x y", ("1", "f", 100, 5), *(("2", firm, 30, 1) for firm in "ghi"), ("2", "j", 30, 90))


def test_each_figure_has_its_own_requirements_and_all_share_the_pattern():
    built = build(FIRMS, value=None, values={"x": {}, "y": {}, "n": {"count": "records", "public": True}})
    problem = built.problem
    assert problem.value.tolist() == [220, 100, 120, 98, 5, 93]
    assert problem.sensitive.tolist() == [False, True, False, True, True, True]
    assert problem.forced.all()
    assert problem.ties.tolist() == [0, 1, 2, 0, 1, 2]
    assert problem.equations.toarray().tolist() == [[-1, 1, 1, 0, 0, 0], [0, 0, 0, -1, 1, 1]]
    assert problem.insiders.owner.tolist() == [-1, 0, -1, -1, 1, -1]
    assert cell_namer(built.table, built.spec)(4) == "y in (a=1)"


def test_a_revealed_sum_is_judged_by_the_shadow():
    data = frame("a x y", ("1", 100, 1), ("2", 50, 2), *[("3", 50, 2)] * 5)
    values = {"x": {}, "y": {"shadow": "x"}}
    problem = build(data, value=None, values=values, suppression={"insiders": "full"}).problem
    sums = problem.revealed_sums(problem.forced)
    assert (sums.parts @ problem.value).tolist() == [150, 3]
    assert sums.upper.tolist() == pytest.approx([10, 0.2])


def test_a_cell_that_is_not_printed_is_hidden_for_nothing_and_has_no_floor_of_its_own():
    data = frame("a x", ("Total", 9), ("poor", 8))
    breakdown = {"a": {"breakdowns": {"income": {"codes": ["poor"], "complete": False}}}}
    problem = build(data, input=CELLS, rules=SMALL, dimensions=breakdown).problem
    assert problem.value.tolist() == [9, 8, 1]
    assert problem.forced.tolist() == problem.sensitive.tolist() == [False, False, True]
    assert problem.cost.tolist() == [9, 8, 0]
    assert problem.room_below.tolist() == [8, 7, 1]
    assert problem.lower.tolist() == [0, 0, 1]


def test_no_part_of_a_count_of_contributors_may_pass_its_total():
    data = frame("a firm", *(("1", firm) for firm in "fghi"), *(("2", firm) for firm in "fg"))
    built = build(data, value=None, values={"n": {"count": "contributors"}}, contributor="firm", rules=SMALL)
    problem = built.problem
    assert problem.room_below.tolist() == [3, 2, 0]
    assert not problem.lower.any()  # both firms of the second part are known to be in the first too

    data = pd.concat([data, frame("a firm", ("3", "f"), ("3", "g"))])
    problem = build(data, value=None, values={"n": {"count": "contributors"}}, contributor="firm", rules=SMALL).problem
    assert problem.value.tolist() == [4, 4, 2, 2, 0, 2, 2]  # the total less each part
    assert problem.room_below[4:].tolist() == [0, 2, 2]


def deaths(*rows, **keys):
    values = {"x": {"at_most": "people"}, "people": {"public": True}}
    return build(frame("a x people", *rows), input=CELLS, value=None, values=values, **({"rules": SMALL} | keys))


def test_an_upper_level_stops_at_the_public_figure_that_bounds_it(caplog):
    built = deaths(("1", 1, 2), ("2", 0, 50), ("3", 1, 1000))
    assert built.by_name(built.problem.upper) == {"Total": 2, "1": 1, "2": 0, "3": 3}
    assert built.by_name(built.problem.room_above)["Total"] == 1000
    assert "In 1 primaries" in caplog.text


def test_one_death_among_one_person_can_be_hidden_only_together_with_the_zeros():
    rows = ("1", 1, 1), ("2", 9, 50)
    with pytest.raises(ProtectionError, match=r"\(a=1\) is primary.*zeros: true"):
        deaths(*rows).problem  # noqa: B018
    assert deaths(*rows, rules=[SMALL[0] | {"zeros": True}]).problem.room_below.tolist() == [10, 1, 9]


def test_marks_put_the_small_counts_below_n_and_the_others_at_n_or_above():
    data, marks = frame("a x", ("1", 2), ("2", 9)), {"small_mark": "<4"}
    problem = build(data, input=CELLS, rules=[SMALL[0] | {"protection": "exact"}], outputs=marks).problem
    assert problem.room_below.tolist() == [6, 1, 5]
    assert problem.room_above.tolist() == [np.inf, 1, np.inf]
    with pytest.raises(ProtectionError, match="small_mark"):
        build(data[:1].assign(x=1), input=CELLS, rules=[SMALL[0] | {"n": 2}], outputs={"small_mark": "<2"}).problem  # noqa: B018


def test_in_cell_input_a_count_of_one_shows_the_insiders_of_the_other_figures():
    data = frame("a x n", ("1", 70.5, 1), ("2", 30.5, 9))
    values = {"n": {"rules": SMALL}, "x": {"shadow": "n"}}
    assert build(data, input=CELLS, value=None, values=values, rules=FEW).problem.insiders.owner.tolist() == [
        -1,
        0,
        -1,
        -1,
        1,
        -1,
    ]


def test_whoever_is_alone_in_a_total_knows_its_hidden_zeros():
    data = frame("a b", ("1", "p"), ("2", "q"), *[("3", "p"), ("3", "r")] * 5)
    built = build(data, value=None, rules=[SMALL[0] | {"zeros": True}])
    owner = built.problem.insiders.owner
    assert built.where(owner == built.by_name(owner)["1 p"]) == {"1 Total", "1 p", "1 r"}
    assert built.where(built.primaries.primary & ~built.problem.sensitive) == {"1 q"}  # both insiders know it
    assert built.by_name(built.problem.upper)["1 q"] == 4


def test_no_deaths_among_nobody_are_no_secret():
    built = deaths(("1", 0, 0), ("2", 0, 7), ("3", 9, 50), rules=[SMALL[0] | {"zeros": True}])
    assert built.where(built.problem.sensitive) == built.where(built.problem.upper) == {"2"}


def test_a_level_stops_at_the_contributors_that_are_known_to_be_in_both_parts():
    visits = frame("a b who", *(("1", b, who) for b in "uv" for who in "fg"), *(("2", "u", who) for who in "hij"))
    built = build(visits, value=None, values={"people": {"count": "contributors"}}, contributor="who", rules=SMALL)
    lower = built.by_name(built.problem.lower)
    assert (lower["1 u"], lower["1 Total"], lower["2 u"]) == (0, 0, 1)


def test_propagation_cuts_a_level_without_the_lp():
    """The total of two parts, of which one can fall by 1 and one by 2."""
    value, lower = np.array([9.0, 4, 5]), np.array([5.0, 0, 0])
    problem = plain_problem(np.array([[-1, 1, 1]]), value, lower, np.zeros(3))
    problem = replace(problem, room_below=np.array([9.0, 1, 2]), unit=1.0)
    assert [reachable(problem, by_lp=by_lp)[0][0] for by_lp in (False, True)] == [3, 3]
