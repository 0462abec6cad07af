"""Each primary has one reason, and the status codes follow from it."""

import numpy as np
import pytest

from cellsupp_dagster.sensitivity import Primaries, Reason
from tests.support.tabulated import FEW, build, frame

ONE, TWO = {"rule": "dominance", "n": 1, "k": 80}, {"rule": "dominance", "n": 2, "k": 90}
SIZES = {"few": [90, 10], "one": [85, 14, 0.5, 0.5], "two": [50, 45, 3, 2], "p": [50, 39, 6, 5], "ok": [300] * 6}


def firms():
    return frame("a x", *((code, size) for code, sizes in SIZES.items() for size in sizes))


@pytest.mark.parametrize("order", [1, -1])
def test_the_codes_go_a_o_t_m_whichever_level_is_largest(order):
    built = build(firms(), rules=[{"rule": "p_percent", "p": 30}, TWO, ONE, *FEW][::order])
    marks = built.primaries
    letters = built.by_name(marks.sdmx_status(marks.primary))
    assert letters == {"Total": "F", "few": "A", "one": "O", "two": "T", "p": "M", "ok": "F"}
    assert built.levels["one"] == (24.5, 24.5)  # p %'s level
    assert marks.why(built.names.index("two"), built.spec) == "the rule dominance (n: 2, k: 90)"


def test_tau_argus_numbers():
    statuses = {"one": "safe", "two": "unsafe", "p": "hide", "Total": "publish"}
    overrides = [{"cell": {"a": code}, "status": status} for code, status in statuses.items()]
    built = build(firms(), rules=[ONE, *FEW], overrides=overrides)
    hidden, forced = built.mask("few", "two", "p", "ok"), built.mask("few", "two", "p")
    numbers = built.by_name(built.primaries.argus_status(hidden, forced))
    assert numbers == {"Total": 10, "few": 5, "one": 2, "two": 9, "p": 12, "ok": 11}
    assert built.by_name(built.primaries.sdmx_status(hidden))["ok"] == "D"


def test_a_total_that_cancels_blames_no_rule():
    built = build(frame("a x", ("1", 5), ("2", -5)), rules=[ONE], signed=True)
    assert built.primaries.rule[0] == "cancels"
    assert built.primaries.sdmx_status(built.primaries.primary)[0] == "C"
    assert "min_contributors" not in built.primaries.why(0, built.spec)


def test_the_stored_primaries_of_version_1_keep_their_reasons():
    stored = build(firms()).primaries.to_frames()["primaries"].drop(columns="reason")
    stored = stored.assign(
        rule=["", "zero", "dominance", "dominance", "dominance", "given"], dominant=[0, 0, 1, 2, 3, 0]
    )
    names = [Reason(reason).name for reason in Primaries.from_frames({"primaries": stored}).reason]
    assert names == ["NONE", "ZERO", "DOMINANCE_BY_ONE", "DOMINANCE_BY_TWO", "DOMINANCE", "GIVEN"]


def figures(**values):
    rows = [("1", 90, 10), ("1", 5, 10), ("1", 5, 10), ("2", 10, 45), ("2", 10, 3), ("2", 10, 2), *[("3", 50, 50)] * 4]
    return build(frame("a x y", *rows), value=None, values=values, rules=[ONE])


def test_each_figure_has_its_own_rules_and_levels_and_a_cell_is_primary_for_any():
    built = figures(x={}, y={"rules": [ONE | {"k": 75}]}, firms={"count": "contributors"})
    marks = Primaries.from_frames(built.primaries.to_frames())
    assert built.where(marks.primary) == {"1", "2"}
    assert marks.of("x").upper.tolist() == [0, 12.5, 0, 0]
    assert marks.of("y").upper.tolist() == pytest.approx([0, 0, 10, 0])
    assert not marks.of("firms").primary.any()
    assert marks.why(2, built.spec) == "the rule dominance (n: 1, k: 75), on y"


def test_a_shadow_sets_the_primaries_and_the_levels_in_proportion():
    built = figures(x={"publish": False}, y={"shadow": "x"})
    assert built.levels == {"1": (3.75, 3.75)}
    assert built.primaries.why(1, built.spec).endswith("on x")


def test_a_public_figure_makes_no_primary():
    assert np.flatnonzero(figures(x={"public": True}, y={}).primaries.primary).tolist() == [2]
