"""Decisions about single cells."""

import pytest

from cellsupp_dagster.errors import InputError, ProtectionError
from tests.support.tabulated import build, frame

# (1, p) is the one primary. Row 3 has one cell, which is therefore its own total.
DATA = frame("a b x", ("1", "p", 100), *[("1", "q", 50), ("2", "p", 50), ("2", "q", 50), ("3", "q", 50)] * 4)


def overridden(*overrides, **options):
    entries = [{"cell": dict(zip("ab", cell.split(), strict=False)), **says} for cell, says in overrides]
    return build(DATA, overrides=entries, **options)


def test_any_cell_can_be_addressed_and_a_dimension_left_out_is_at_its_total():
    built = overridden(("", {"status": "publish"}), ("2", {"status": "hide"}), ("Total q", {"cost": 0.5}))
    assert built.where(~built.problem.movable) == {"Total Total"}
    assert built.where(built.problem.forced) == {"1 p", "2 Total"}
    assert built.where(built.problem.sensitive) == {"1 p"}
    assert built.by_name(built.problem.cost)["Total q"] == 0.5


def test_own_levels_replace_the_rules_and_make_a_cell_primary():
    built = overridden(
        ("1 p", {"upper": 3}), ("2 p", {"lower": 999}), ("2 q", {"status": "unsafe"}), override_margin=15
    )
    assert built.levels == {"1 p": (10, 3), "2 p": (200, 0), "2 q": (30, 30)}
    assert [built.by_name(built.primaries.rule)[cell] for cell in ("1 p", "2 p")] == ["p_percent", "override"]


def test_a_primary_cannot_be_published_until_it_is_declared_safe():
    with pytest.raises(ProtectionError, match=r"\(a=1, b=p\) is primary, but must be published"):
        _ = overridden(("1 p", {"status": "publish"})).problem
    assert not overridden(("1 p", {"status": "publish"}), ("1 p", {"status": "safe"})).problem.forced.any()


def test_identical_cells_share_a_status():
    hidden = overridden(("3 q", {"status": "hide"}))
    assert hidden.where(hidden.primaries.must_hide) == {"3 q", "3 Total"}
    assert overridden(("3", {"upper": 7})).levels == {"1 p": (10, 10), "3 q": (0, 7), "3 Total": (0, 7)}
    assert build(DATA.iloc[[0, 2, 2, 2, 2]], overrides=[{"cell": {"a": "1"}, "status": "safe"}]).levels == {}


def test_files_and_inline_overrides_are_merged_and_a_later_number_wins(tmp_path):
    (tmp_path / "o.csv").write_text("a,b,status,cost\n2,p,hide,4\n2,q,,5\n3,p,publish,\n")
    inline = [{"cell": {"a": "2", "b": code}, "cost": 9} for code in "pq"]
    built = build(DATA, overrides=[inline[0], str(tmp_path / "o.csv"), inline[1]])
    assert built.where(built.primaries.must_hide) == {"2 p"}
    assert built.primaries.cost[built.mask("2 p", "2 q")].tolist() == [4, 9]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ([("9 p", {"cost": 1})], "overrides, entry 1: 9 is no code of a"),
        ([("3 p", {"status": "hide"})], r"\(a=3, b=p\) is empty"),
        ([("2 p", {"status": "hide"}), ("2 p", {"status": "publish"})], "both publish and hide"),
        ([("2 p", {"status": "safe", "upper": 1})], "both safe and unsafe"),
    ],
)
def test_an_override_that_cannot_be_honoured_is_refused(overrides, words):
    with pytest.raises(InputError, match=words):
        _ = overridden(*overrides).primaries


@pytest.mark.parametrize("name", ["status", "lower"])
def test_a_dimension_may_have_the_name_of_an_override_s_key(name):
    data = frame(f"{name} x", *[("1", 5), ("2", 5)] * 4)
    built = build(data, dimensions={name: {}}, overrides=[{"cell": {name: "2"}, "status": "unsafe"}])
    assert built.levels == {"2": (2, 2)}
