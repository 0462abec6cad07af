"""One test for each kind of fault that users of other suppression tools report."""

import itertools
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import yaml

from cellsupp_dagster import InputError, ProtectionError, protect
from cellsupp_dagster.cli import main
from tests.support.attacker import Attacker
from tests.support.surveys import FEW, P_PERCENT, hidden_cells, setting, survey, two_way

OUTSIDERS = {"insiders": "none"}
ONE_PRIMARY = {"r": [[40, 10], 30, 400], "s": [20, 60, 700], "t": [900, 800, 600]}


def attacked(records, spec, **suppression):
    return Attacker(records, spec, protect(records, setting(spec, **suppression)))


def with_totals(inner):
    """A two-way table as cell input, whose first cell is primary."""
    wide = pd.DataFrame(inner, index=["r", "s", "t"], columns=["b0", "b1", "b2"])
    wide.loc["Total"] = wide.sum()
    wide["Total"] = wide.sum(axis=1)
    cells = wide.rename_axis(index="a", columns="b").stack().rename("x").reset_index()
    spec = {"input": {"kind": "cells"}, "value": "x", "contributor_count": "n", "rules": [FEW]}
    return cells.assign(n=[2] + [9] * 15), spec | {"dimensions": {"a": {}, "b": {}}}


@pytest.mark.parametrize("method", ["auto", "exact", "h1", "h2", "h3", "h4"])
def test_a_leaf_and_its_single_child_ancestors_share_a_status(method):
    records, spec = two_way(ONE_PRIMARY, suppression={"method": method})
    records = records.assign(top=records.a.map({"r": "R2", "s": "S2", "t": "T"}), mid=records.a.str.upper() + "1")
    spec["dimensions"]["a"] = {"levels": ["top", "mid", "a"]}
    hidden = hidden_cells(protect(records, spec))
    assert hidden == set(itertools.product(["r", "R1", "R2", "s", "S1", "S2"], ["b0", "b1"]))


def test_linked_tables_are_one_system():
    records, spec = two_way({"r": [[40, 10], []], "s": [[10] * 6, []], "t": [[90] * 6, [80] * 6]})
    records["c"] = np.where(records.a == "r", "c0", np.where(records.index % 2, "c0", "c1"))
    spec = spec | {"dimensions": {"a": {}, "b": {}, "c": {}}, "tables": [["a", "b"], ["a", "c"]]}
    attacker = attacked(records, spec)
    assert ("r", "Total", "Total") in attacker.hidden
    assert not attacker.as_outsider()
    # The secondaries of the table by b would not be enough on their own.
    attacker.hidden = {cell for cell in attacker.hidden if cell[2] == "Total" or cell in attacker.levels}
    assert attacker.as_outsider()


def test_overlapping_subtotals_fit_in_one_dimension():
    records, spec = two_way(ONE_PRIMARY)
    records = records.assign(
        one=records.a.replace({"r": "rs", "s": "rs"}), two=records.a.replace({"s": "st", "t": "st"})
    )
    spec["dimensions"]["a"] = {"levels": [["one", "a"], ["two", "a"]]}
    attacker = attacked(records, spec)
    assert {a for a, _ in attacker.cells} == {"Total", "rs", "st", "r", "s", "t"}
    assert not attacker.as_outsider()


def test_float_noise_passes_and_a_real_mismatch_names_its_total_and_dimension():
    cells, spec = with_totals([[0.1, 0.2, 0.3], [0.7, 1.1, 1e9 + 0.1], [2.2, 3.3, 0.6]])
    cells["x"] = cells.x.round(1)
    assert protect(cells, spec).suppressed.sum() == 4
    cells.loc[(cells.a == "r") & (cells.b == "b0"), "x"] += 0.1
    with pytest.raises(InputError, match=r"\(a=r, b=Total\).* along b|\(a=Total, b=b0\).* along a"):
        protect(cells, spec)


@pytest.mark.parametrize("remedy", [{"tolerance": 2}, {"totals": "recompute"}])
def test_rounded_totals_pass_with_a_tolerance_or_are_recomputed(remedy):
    cells, spec = with_totals([[10.4, 20.4, 30.4], [40.4, 50.4, 60.4], [70.4, 80.4, 90.4]])
    cells["x"] = cells.x.round()
    with pytest.raises(InputError, match="recompute"):
        protect(cells, spec)
    public = protect(cells, spec | {"input": {"kind": "cells", **remedy}}).set_index(["a", "b"]).x
    assert public["t", "Total"] == 70 + 80 + 90
    assert np.isnan(public["r", "b0"])


def test_one_firm_does_not_dominate_the_sum_of_the_hidden_cells():
    rows = {"r": [[100, 5], [91, 3], 400], "s": [500, 600, 700], "t": [900, 800, 600]}
    records, spec = two_way(rows, rules=[P_PERCENT])
    records.loc[records.x == 91, "firm"] = "f0"
    assert attacked(records, spec, insiders="exact").dominated_sums()
    assert not attacked(records, spec, insiders="full").dominated_sums()


@pytest.mark.parametrize("singles", [2, 3, 4])
def test_sole_contributors_do_not_uncover_their_neighbours(singles):
    # One firm has all of the row's single cells but the first, so that it is one unknown away however many there are.
    records, spec = two_way({"r": [*[[50]] * singles, 400], "s": [300] * singles + [700], "t": [900] * (singles + 1)})
    records.loc[1 : singles - 1, "firm"] = "chain"
    assert attacked(records, spec, insiders="none").computed_by_insiders()
    assert not attacked(records, spec).computed_by_insiders()


def test_two_hidden_counts_that_sum_to_two_are_not_both_known_to_be_one():
    counts = {("r", "b0"): 1, ("r", "b1"): 1, ("r", "b2"): 9, ("s", "b0"): 7, ("s", "b1"): 8, ("s", "b2"): 9}
    records = pd.DataFrame([cell for cell, count in counts.items() for _ in range(count)], columns=["a", "b"])
    spec = {"dimensions": {"a": {}, "b": {}}, "rules": [{"rule": "small_count", "n": 3}], "suppression": OUTSIDERS}
    attacker = attacked(records, spec)
    assert attacker.can_move([("r", "b0")], 2, attacker.rooms())
    assert ("r", "b2") in attacker.hidden


@pytest.mark.parametrize("method", ["auto", "exact", "h2"])
def test_three_hidden_counts_that_sum_to_three_are_not_each_known_to_be_one(method, tmp_path):
    counts = pd.DataFrame([[1, 1, 1, 20], [7, 8, 9, 30], [15, 16, 17, 40]], index=list("rst"), columns=list("wxyz"))
    cells = counts.rename_axis(index="a", columns="b").stack().rename("n").reset_index()
    spec = {"name": "t", "input": {"kind": "cells"}, "value": "n", "dimensions": {"a": {}, "b": {}}}
    spec |= {"rules": [{"rule": "small_count", "n": 3}], "suppression": OUTSIDERS | {"method": method}}
    public = protect(cells, spec)
    assert not Attacker(cells, spec, public).as_outsider()

    cells.to_csv(tmp_path / "cells.csv", index=False)
    (tmp_path / "spec.yaml").write_text(yaml.safe_dump(spec | {"input": {"kind": "cells", "path": "cells.csv"}}))
    protect(cells, spec | {"counts": False}).to_csv(tmp_path / "no_floor.csv", index=False)
    assert main(["audit", str(tmp_path / "spec.yaml"), str(tmp_path / "no_floor.csv"), "--out", str(tmp_path)]) == 1


def test_negative_values_flag_only_concentrated_cells():
    rows = {"r": [[-500, 10, 5], -30, [40, -40, 35, -35, 30]], "s": [-20, 60, -700], "t": [900, -800, 600]}
    records, spec = two_way(rows, rules=[P_PERCENT], signed=True)
    attacker = attacked(records, spec)
    assert ("r", "b0") in attacker.levels
    assert attacker.hidden == {("r", "b0"), ("r", "b1"), ("s", "b0"), ("s", "b1")}


@pytest.mark.parametrize("method", ["auto", "exact", "h1", "h2", "h3", "h4"])
def test_must_publish_cells_in_the_way_are_named(method):
    keep = [{"cell": {"a": "r", "b": b}, "status": "publish"} for b in ("b1", "b2", "Total")]
    records, spec = two_way(ONE_PRIMARY, overrides=keep, suppression={"method": method})
    with pytest.raises(ProtectionError) as refusal:
        protect(records, spec)
    primary, *blockers = re.findall(r"\(a=(\w+), b=(\w+)\)", str(refusal.value))
    assert primary == ("r", "b0")
    assert blockers
    assert set(blockers) <= {("r", "b1"), ("r", "b2"), ("r", "Total")}


def test_an_override_can_address_a_total():
    records, spec = two_way(ONE_PRIMARY, overrides=[{"cell": {}, "lower": 100, "upper": 100}])
    attacker = attacked(records, spec)
    assert ("Total", "Total") in attacker.hidden
    assert not attacker.as_outsider()


def test_ragged_trees_work_and_a_real_clash_is_named(tmp_path):
    records, spec = two_way(dict(zip(["1", "2.10.3", "20"], ONE_PRIMARY.values(), strict=True)))
    tree = tmp_path / "tree.csv"
    spec["dimensions"]["a"] = {"hierarchy": str(tree)}
    tree.write_text("code,parent\n1,Total\n2,Total\n2.10,2\n2.10.3,2.10\n20,2\n")
    assert protect(records, spec).a.unique().tolist() == ["Total", "1", "2", "2.10", "2.10.3", "20"]
    tree.write_text(tree.read_text() + "Total,2.10\n")
    with pytest.raises(InputError, match="Total"):
        protect(records, spec)


@pytest.mark.parametrize("method", ["auto", "h2"])
def test_the_same_records_in_any_order_give_the_same_bytes(method, tmp_path):
    records, spec = survey(3, (6, 5, 2), cost="count", method=method, insiders="exact")
    for name, rows in (("first", records), ("second", records.sample(frac=1, random_state=0))):
        protect(rows, spec, out=tmp_path / name)
    first, second = (file.read_bytes() for file in tmp_path.glob("*/public/table.parquet"))
    assert first == second


def test_a_margin_of_zero_still_gets_secondaries():
    attacker = attacked(*two_way(ONE_PRIMARY, rules=[FEW | {"margin": 0}]))
    assert len(attacker.secondaries) == 3
    assert not attacker.as_outsider()


@pytest.mark.parametrize("method", ["auto", "exact", "h1", "h2", "h3", "h4"])
@pytest.mark.parametrize("corner", [0, 1])
def test_ties_go_to_inner_cells(method, corner):
    rows = {"r": [[40, 10], 30], "s": [20, 60]} if corner else {"r": [60, 30], "s": [20, [40, 10]]}
    records, spec = two_way(rows, suppression={"method": method, "cost": "count"})
    assert hidden_cells(protect(records, spec)) == set(itertools.product("rs", ["b0", "b1"]))


def test_memory_follows_the_non_empty_cells():
    def table(codes):
        cells = pd.DataFrame(
            {name: np.random.default_rng(ord(name)).permutation(codes).astype(str) for name in "abcde"}
        )
        records = cells.loc[[0, *np.repeat(np.arange(1, codes), 3)]].assign(x=10.0)
        return records, {"value": "x", "dimensions": {name: {} for name in "abcde"}, "rules": [FEW]}

    protect(*table(3))  # imports and compiled kernels are not the table's memory
    tracemalloc.start()
    public = protect(*table(50))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(public) == 50 * 31 + 1
    assert peak < 50**5 / 4  # far less than a byte for each possible cell


def test_the_audit_has_an_exit_code(tmp_path):
    records, spec = two_way(ONE_PRIMARY)
    records.to_csv(tmp_path / "firms.csv", index=False)
    (tmp_path / "spec.yaml").write_text(yaml.safe_dump(spec | {"name": "t", "input": {"path": "firms.csv"}}))
    public = protect(records, spec)
    command = ["audit", str(tmp_path / "spec.yaml"), str(tmp_path / "shown.csv"), "--out", str(tmp_path)]
    public.to_csv(tmp_path / "shown.csv", index=False)
    assert main(command) == 0
    public.loc[(public.a == "s") & (public.b == "b1"), ["x", "suppressed"]] = 60, False
    public.to_csv(tmp_path / "shown.csv", index=False)
    assert main(command) == 1
