"""Releases that follow one another in one folder."""

import itertools
import shutil

import numpy as np
import pandas as pd
import pytest

from cellsupp_dagster import ProtectionError
from cellsupp_dagster.attacker import build_problem
from cellsupp_dagster.attacker.history import read_history
from cellsupp_dagster.audit import verify
from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.pipeline.review import beside_the_truth
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.storage.location import Location
from tests.support import shapes

RULES = [{"rule": "p_percent", "p": 10}, {"rule": "min_contributors", "n": 3}]
FIRMS = pd.DataFrame(
    [(trade, region, 400 + 37 * size) for trade, region in itertools.product("ABC", "NS") for size in range(6)],
    columns=["trade", "region", "v"],
).assign(firm=lambda rows: [f"F{number}" for number in rows.index], v=lambda rows: rows.v + rows.index * 3)
LATE = pd.concat([FIRMS, pd.DataFrame([("B", "N", 1234, "late")], columns=FIRMS.columns)], ignore_index=True)
ABOVE_LATE = {("B", "N"), ("B", "Total"), ("Total", "N"), ("Total", "Total")}


@pytest.fixture
def release(tmp_path):
    def publish(rows, **keys):
        usual = {"value": "v", "dimensions": {"trade": {}, "region": {}}, "rules": RULES}
        spec = load_spec({"name": "t", "input": {}, "outputs": {"republish": "protect"}} | usual | keys)
        return steps.run(spec, Location.of(tmp_path), rows).data

    return publish


def hidden(published):
    rows = published.public[published.public["suppressed"]]
    return set(zip(rows.iloc[:, 0], rows.iloc[:, 1], strict=True))


def warnings(published):
    return "\n".join(published.record["warnings"])


@pytest.mark.parametrize("keys", [{"contributor": "firm"}, {}], ids=["named", "nameless"])
@pytest.mark.parametrize("order", [(FIRMS, LATE), (LATE, FIRMS)], ids=["comes", "goes"])
def test_one_contributors_change_is_hidden(release, keys, order):
    assert hidden(release(order[0], **keys)) == set()
    second = release(order[1], **keys)
    assert hidden(second) == ABOVE_LATE
    assert "(trade=B, region=N)" in warnings(second)
    assert "1234" not in warnings(second)


def test_a_change_that_many_share_is_published_and_one_that_a_firm_dominates_is_not(release):
    release(FIRMS, contributor="firm")
    revised = FIRMS.assign(v=FIRMS.v + 10)
    second = release(revised, contributor="firm")
    assert (hidden(second), warnings(second)) == (set(), "")
    revised.loc[0, "v"] += 700  # little beside the change of the grand total, and much beside that of its own cell
    third = hidden(release(revised.assign(v=revised.v + 10), contributor="firm"))
    assert ("A", "N") in third
    assert ("Total", "Total") not in third


def test_the_change_of_a_cell_that_both_releases_hide_cannot_be_worked_out_either(release):
    rows = FIRMS.drop(range(1, 6))  # (A, N) is one firm's
    first = release(rows, contributor="firm")
    revised = rows.assign(v=rows.v + np.where(rows.index == 0, 90, np.where(rows.trade == "A", 0, 40)))
    assert ("A", "Total") not in hidden(first)
    assert ("A", "Total") in hidden(release(revised, contributor="firm"))


def test_a_change_is_only_named_on_request(release):
    keys = {"contributor": "firm", "outputs": {"republish": "protect", "changes": "warn"}}
    release(FIRMS, **keys)
    second = release(LATE, **keys)
    assert hidden(second) == set()
    assert "the change fails the rules" in warnings(second)
    assert warnings(second).count("(trade=") == len(ABOVE_LATE)


def test_a_change_that_must_be_published_is_named(release):
    keys = {"contributor": "firm", "overrides": [{"cell": {}, "status": "publish"}]}
    release(FIRMS, **keys)
    second = release(LATE, **keys)
    assert hidden(second) == set()
    assert "no pattern can protect them" in warnings(second)
    assert "the change of (trade=B, region=N)" in warnings(second)


@pytest.mark.parametrize("keys", [{}, {"weight": "w"}], ids=["plain", "weighted"])
def test_without_the_earlier_records_a_change_by_one_contributor_is_named(release, keys):
    release(FIRMS.assign(w=7.5), contributor="firm", outputs={}, **keys)
    second = release(LATE.assign(w=7.5), contributor="firm", **keys)
    assert hidden(second) == set()
    assert "contributors changed by at most 2" in warnings(second)
    assert warnings(second).count("(trade=") == len(ABOVE_LATE)


def test_contributors_that_were_renamed_do_not_drown_a_change(release):
    release(FIRMS, contributor="firm")
    assert "(trade=B, region=N)" in warnings(release(LATE.assign(firm="x" + LATE.firm), contributor="firm"))


def test_a_sole_contributor_with_a_weight_knew_the_earlier_value(release, tmp_path):
    rows, keys = FIRMS.drop(range(1, 6)).assign(w=1.5), {"contributor": "firm", "weight": "w"}
    release(rows, **keys)
    earlier = list(Location.of(tmp_path).releases("t").values())
    base = {"name": "t", "input": {}, "value": "v", "dimensions": {"trade": {}, "region": {}}, "rules": RULES}
    spec = load_spec(base | keys | {"previous": earlier})
    table = steps.validated_table(spec, steps.raw_table(spec, rows.assign(v=rows.v + 50 * (rows.index == 0)))).data
    heirs = read_history(table, spec).heir
    assert [table.describe(cell) for cell in heirs[heirs >= 0]] == ["(trade=A, region=N)"]


def square(values, **columns):
    cells = pd.DataFrame(itertools.product("ABC", "NSW"), columns=["trade", "region"])
    return cells.assign(v=values, **columns)


@pytest.mark.parametrize(("changed", "exposed"), [(120, 1), (101, 0)])
def test_replacing_a_release_counts_what_the_two_expose_together(release, changed, exposed):
    keys = {"input": {"kind": "cells"}, "rules": [{"rule": "given", "lower": "l", "upper": "l"}], "outputs": {}}
    levels = [5, *[0] * 8]
    first = release(square([50, 100, 300, 100, 100, 900, 110, 105, 900], l=levels), **keys)
    assert "exposed_with_replaced" not in first.record
    second = release(square([50, 100, 300, 100, changed, 900, 110, 105, 900], l=levels), **keys)
    assert second.record["exposed_with_replaced"] == exposed
    assert f"they expose {exposed} primar" in warnings(second)


def test_replacing_a_release_of_another_table_says_that_nothing_could_be_counted(release):
    release(FIRMS, outputs={})
    second = release(FIRMS.rename(columns={"v": "other"}), value="other", outputs={})
    assert second.record["exposed_with_replaced"] is None
    assert "could not be counted" in warnings(second)


def test_a_figure_that_was_signed_can_be_followed_by_one_that_is_not(release):
    rows = FIRMS.drop(range(1, 6))
    first = hidden(release(rows.assign(v=rows.v.mask(rows.index == 0, -50)), signed=True))
    assert hidden(release(rows)) >= first


def under(n):
    return {"input": {"kind": "cells"}, "rules": [{"rule": "small_count", "n": n}]}


COUNTS = under(3)
ONES = square([1, 1, 20, 9, 8, 30, 12, 15, 25])
RECTANGLE = {("A", "N"), ("A", "S"), ("B", "N"), ("B", "S")}


def without_floors(folder, rows=ONES, cells=RECTANGLE):
    """A public file as a tool writes it that takes a hidden count to be anything from 0."""
    table = rows.pivot_table("v", "trade", "region", "sum", margins=True, margins_name="Total").stack().astype(float)
    table[list(cells)] = np.nan
    table.rename("v").reset_index().to_csv(folder / "old.csv", index=False)
    return str(folder / "old.csv")


@pytest.mark.parametrize("rows", [ONES, square([1, 1, 20, 9, 8, 30, 12, 15, 45])], ids=["same", "revised"])
def test_counts_that_their_floor_gave_away_are_named_and_republished(release, tmp_path, rows):
    published = release(rows, previous=without_floors(tmp_path), suppression={"insiders": "none"}, **under(2))
    assert hidden(published) == RECTANGLE
    assert published.record["given_away_earlier"] == 2
    assert "gave away 2 primaries" in warnings(published)
    assert "(trade=A, region=S)" in warnings(published)


def test_a_stricter_rule_than_the_earlier_release_met_is_still_refused(release, tmp_path):
    with pytest.raises(ProtectionError, match="cannot be protected"):
        release(ONES, previous=without_floors(tmp_path), **under(5))


def test_an_earlier_count_of_one_stays_incomputable_when_it_is_revised(release, tmp_path):
    rows = square([1, 7, 20, 9, 8, 30, 12, 15, 25])
    base = {"name": "t", "value": "v", "dimensions": {"trade": {}, "region": {}}} | COUNTS
    spec = load_spec(base | {"previous": without_floors(tmp_path, rows)})
    table = steps.validated_table(spec, steps.raw_table(spec, square([6, 7, 20, 9, 8, 30, 12, 15, 25])))
    problem = build_problem(table.data, steps.primary_cells(spec, table).data, spec)
    assert (problem.value[-1], problem.room_below[-1]) == (1, 0)
    assert problem.upper[-1] > 0
    assert ((problem.lower > 0) | (problem.upper > 0)).sum() == len(RECTANGLE)


def test_the_record_counts_the_primaries_that_are_proven_in_whole_numbers(release):
    assert release(ONES, **COUNTS).record["proven_in_whole_numbers"] == 2
    assert "proven_in_whole_numbers" not in release(FIRMS, outputs={}).record


def test_merging_codes_does_not_publish_a_sum_that_undoes_the_earlier_release(release):
    rows = square([2, 7, 20, 9, 8, 30, 12, 15, 25])
    assert hidden(release(rows, **COUNTS)) == RECTANGLE
    merged = {"trade": {}, "region": {"recode": {"NW": ["N", "W"]}}}
    assert {("A", "NW"), ("B", "NW")} <= hidden(release(rows, dimensions=merged, **COUNTS))


def test_splitting_codes_does_not_publish_the_parts_of_an_earlier_primary(release):
    rows, merged = square([1, 7, 2, 9, 8, 30, 12, 15, 25]), {"trade": {}, "region": {"recode": {"NW": ["N", "W"]}}}
    assert hidden(release(rows, dimensions=merged, **under(5))) == {("A", "NW"), ("A", "S"), ("B", "NW"), ("B", "S")}
    today = hidden(release(rows, **under(5)))
    assert today & {("B", "N"), ("B", "W")}


ZEROS = {"input": {"kind": "cells"}, "rules": [{"rule": "small_count", "n": 3, "zeros": True}]}
WITH_A_ZERO = square([9, 7, 20, 9, 8, 30, 0, 15, 25])


@pytest.mark.parametrize("order", [("ABC", "AB"), ("AB", "ABC")], ids=["closes", "opens"])
def test_a_code_with_a_hidden_zero_can_come_or_go(release, order):
    first, second = (hidden(release(WITH_A_ZERO[WITH_A_ZERO.trade.isin(list(codes))], **ZEROS)) for codes in order)
    assert ("Total", "N") in first | second  # shown twice with one value, it would tell that (C, N) is zero


@pytest.mark.parametrize("order", [("ABC", "AB"), ("AB", "ABC")], ids=["closes", "opens"])
def test_so_can_one_beside_a_linked_table_that_lacks_its_dimension(release, order):
    rows = pd.concat([WITH_A_ZERO.assign(year="1"), WITH_A_ZERO.assign(year="2", v=WITH_A_ZERO.v * 2)])
    keys = {"dimensions": {"trade": {}, "region": {}, "year": {}}, "tables": [["trade", "region"], ["region", "year"]]}
    first, second = (release(rows[rows.trade.isin(list(codes))], **ZEROS, **keys).public for codes in order)
    both = first.merge(second, on=list(keys["dimensions"])).dropna().query("trade == 'Total' and region == 'N'")
    assert "Total" not in set(both.year)
    assert len(both) < 2


def test_a_hidden_zero_cannot_lose_its_row_while_its_codes_stay(release):
    release(WITH_A_ZERO, **ZEROS)
    with pytest.raises(ProtectionError, match=r"\(trade=C, region=N\) of the earlier release"):
        release(WITH_A_ZERO[WITH_A_ZERO.v > 0], **COUNTS)


def survey():
    rng = np.random.default_rng(3)
    rows = pd.DataFrame({"trade": rng.choice(list("ABCD"), 70), "district": rng.choice(["N1", "N2", "S1", "S2"], 70)})
    amounts = {name: rng.lognormal(5, 1, 70).round() * (rng.random(70) < 0.8) for name in ("v", "staff")}
    return rows.assign(
        region=rows.district.str[0], firm=rng.integers(0, 60, 70), year=rng.integers(1, 3, 70), **amounts
    )


def pupils():
    rng = np.random.default_rng(2)
    rows = []
    for school, result in itertools.product("ABC", ("pass", "fail")):
        girls, boys = rng.integers(1, 30, 2)
        groups = {"Girls": girls, "Boys": boys, "Poor": rng.integers(1, girls + boys)}
        rows += [(school, result, group, count) for group, count in groups.items()]
    return pd.DataFrame(rows, columns=["school", "result", "group", "v"])


TREE = {"trade": {}, "area": {"levels": ["region", "district"]}}
GROUPS = {"breakdowns": {"sex": ["Girls", "Boys"], "income": {"codes": ["Poor"], "complete": False}}}
PUBLICATIONS = {
    "figures": (
        survey,
        {"value": None, "values": {"v": {}, "staff": {}, "firms": {"count": "contributors", "rules": []}}}
        | {"contributor": "firm", "dimensions": TREE, "derived": {"each": {"ratio": ["v", "staff"], "decimals": 1}}},
    ),
    "down_to": (
        survey,
        {"dimensions": TREE, "tables": [["area"], {"dimensions": ["area", "trade"], "down_to": {"area": 1}}]}
        | {"rules": [{"rule": "dominance", "n": 1, "k": 40}]},
    ),
    "nested": (
        survey,
        {
            "dimensions": {"trade": {}, "region": {}, "district": {}},
            "tables": [["trade", "region"], ["trade", "district"]],
        },
    ),
    "years": (survey, {"dimensions": {"trade": {}, "district": {}, "year": {"publish_total": False}}}),
    "zeros": (
        survey,
        {"value": None, "dimensions": TREE | {"year": {}}, "rules": [{"rule": "small_count", "n": 3, "zeros": True}]},
    ),
    "breakdowns": (
        pupils,
        COUNTS
        | {"dimensions": {"school": {}, "result": {}, "group": GROUPS}, "rules": [{"rule": "small_count", "n": 5}]},
    ),
    "marks": (
        lambda: square([2, 3, 20, 3, 2, 30, 12, 15, 25]),
        COUNTS | {"rules": [{"rule": "small_count", "n": 5}], "outputs": {"small_mark": "<5"}},
    ),
}


@pytest.mark.parametrize("kind", PUBLICATIONS)
def test_any_publication_passes_its_audit_and_can_follow_itself(kind, tmp_path):
    make, keys = PUBLICATIONS[kind]
    rows = make()
    rows.to_csv(tmp_path / "rows.csv", index=False)
    spec = {"name": "t", "value": "v", "dimensions": {"trade": {}, "region": {}}, "rules": RULES} | keys
    spec["input"] = spec.get("input", {}) | {"path": str(tmp_path / "rows.csv")}
    spec["outputs"] = spec.get("outputs", {}) | {"csv": True, "republish": "protect"}
    first = steps.run(load_spec(spec), Location.of(tmp_path / "out")).data
    assert first.record["primaries"]
    shutil.copy(tmp_path / "out/public/t.csv", tmp_path / "old.csv")

    published = beside_the_truth(load_spec(spec), str(tmp_path / "old.csv"))
    assert published.verdict(published.attack()).startswith("Safe: ")
    dearer = spec | {"suppression": {"cost": "count"}}
    for again, folder in ((dearer, "out"), (dearer | {"previous": str(tmp_path / "old.csv")}, "new")):
        second = steps.run(load_spec(again), Location.of(tmp_path / folder)).data
        pd.testing.assert_frame_equal(second.public, first.public)
        assert second.record["warnings"] == first.record["warnings"]

    revised = rows.iloc[:-1] if make is survey else rows.assign(v=rows.v + 3 * (rows.v == rows.v.max()))
    revised.to_csv(tmp_path / "rows.csv", index=False)
    third = steps.run(load_spec(spec), Location.of(tmp_path / "out")).data
    both = first.public.merge(third.public, on=list(spec["dimensions"]))
    assert (both["suppressed_y"] | ~both["suppressed_x"]).all()


def test_the_refusal_after_a_release_with_marks_names_them(release):
    rows = square([2, 7, 20, 9, 8, 30, 12, 15, 25])
    release(rows, outputs={"republish": "protect", "small_mark": "<5"}, **under(5))
    with pytest.raises(ProtectionError, match=r"earlier release's marks.*protection: exact"):
        release(rows, **under(5))
    assert hidden(release(rows, **under(5) | {"rules": [{"rule": "small_count", "n": 5, "protection": "exact"}]}))


def test_a_count_of_contributors_that_stays_the_same_does_not_give_a_new_part_away(release):
    """The one firm of trade D is in trade A too, so no total above D changes."""
    keys = {"value": None, "values": {"firms": {"count": "contributors"}}, "contributor": "firm"}
    release(FIRMS, **keys)
    assert ("D", "N") in hidden(release(pd.concat([FIRMS, FIRMS[:1].assign(trade="D")], ignore_index=True), **keys))


@pytest.mark.parametrize("values", [None, {"x": {}, "y": {}}])
def test_the_witnesses_of_a_dense_release_prove_its_revision(tmp_path, values):
    figures = {"values": values} if values else {"value": "x"}
    usual = {"name": "t", "input": {}, "dimensions": {name: {} for name in "abc"}, "rules": shapes.AMOUNT_RULES}
    outputs = {"republish": "protect", "changes": "warn"}
    spec = load_spec(usual | figures | {"outputs": outputs, "suppression": {"insiders": "none"}})
    rows, location = shapes.records(1, (6, 5, 4)), Location.of(tmp_path)
    with shapes.tuned(**shapes.WAYS["boxes"]):
        first = steps.run(spec, location, rows).data.public
        alone = rows.groupby(list("abc")).x.transform("size") == 1
        rows.loc[alone.idxmax(), "x"] += 0.001
        table = steps.validated_table(spec, steps.raw_table(spec, rows))
        problem = steps.suppression_pattern(spec, table, steps.primary_cells(spec, table), location).data.problem
    assert problem.size > len(spec.protected_values) * len(first)
    assert problem.layout.codes.shape[1] == problem.size
    failures = verify(problem, problem.with_ties(problem.forced), problem.hints).failures
    assert problem.sensitive[failures.cells].sum() < problem.sensitive.sum() / 10
