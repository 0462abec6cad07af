"""Each guarantee on random tables: the attack fails with the option on, and succeeds on some table with it off."""

import numpy as np
import pandas as pd
import pytest

from cellsupp_dagster import InputError, ProtectionError, protect
from tests.support.attacker import Attacker
from tests.support.surveys import FEW, P_PERCENT, hidden_cells, seeds, setting, survey

METHODS = ["auto", "h2", "auto", "h3", "auto", "exact", "auto", "h4", "auto", "h1"]


def surveys(count, shape=(4, 4), **options):
    for seed in seeds(count):
        yield survey(seed, shape, wide=seed % 3 == 2, method=METHODS[seed % len(METHODS)], **options)


def attacked(records, spec, protected_as=None):
    """The attacker that `spec` describes, on a release made under `protected_as`."""
    return Attacker(records, spec, protect(records, protected_as or spec))


def test_no_insider_computes_a_primary():
    leaks = 0
    for records, spec in surveys(6):
        attacker = attacked(records, setting(spec, insiders="exact"))
        assert not attacker.breaks("exact")
        leaks += len(attacked(records, spec).computed_by_insiders())
    assert leaks


def test_cleanup_is_minimal_against_insiders():
    for records, spec in surveys(2, insiders="exact"):
        assert not attacked(records, spec).needless("exact")


def test_at_full_no_insider_gets_within_the_levels_and_no_dominated_sum_shows():
    narrowed = revealed = 0
    for records, spec in surveys(6):
        attacker = attacked(records, setting(spec, insiders="full"))
        assert not attacker.as_outsider()
        assert not attacker.narrowed_by_insiders()
        assert not attacker.dominated_sums()
        weaker = attacked(records, setting(spec, insiders="exact"))
        narrowed += len(weaker.narrowed_by_insiders())
        revealed += len(weaker.dominated_sums())
    assert narrowed
    assert revealed


def test_rounding_an_interval_of_counts_reveals_nothing():
    leaks = 0
    for records, spec in surveys(4):
        counts = {key: spec[key] for key in ("dimensions", "suppression")} | {"rules": [FEW]}
        for whole in (True, False):
            attacker = attacked(records, counts, counts | {"counts": whole})
            attacker.levels = {
                cell: (min(1, attacker.value[cell] - attacker.floor[cell]), 1) for cell in attacker.levels
            }
            assert not (whole and attacker.as_outsider())
        small = counts | {"rules": [{"rule": "small_count", "n": 5}]}
        assert not attacked(records, small).as_outsider()
        leaks += len(attacked(records, small, counts | {"rules": [FEW | {"n": 5}], "counts": False}).as_outsider())
    assert leaks


@pytest.mark.parametrize("insiders", ["none", "full"])
def test_a_signed_variable(insiders):
    leaks = 0
    for records, spec in surveys(3, insiders=insiders):
        sign = records.firm.map(lambda firm: -1 if int(firm[1:]) % 3 == 0 else 1)
        profits, signed = records.assign(x=records.x * sign), spec | {"signed": True}
        assert not attacked(profits, signed).breaks(insiders)
        with pytest.raises(InputError, match="signed"):
            protect(profits, spec)
        # Declaring it wrongly gives up the bound at zero, which the attacker then has.
        leaks += len(attacked(records, spec, signed).as_outsider())
    assert leaks


def test_bounds_known_beforehand():
    leaks = 0
    for records, spec in surveys(5):
        bounded = spec | {"bounds": {"percent": 30}}
        assert not attacked(records, bounded).as_outsider()
        leaks += len(attacked(records, bounded, spec).as_outsider())
    assert leaks


def test_overrides_are_honoured_or_the_table_cannot_be_protected():
    honoured = 0
    for records, spec in surveys(6):
        plain = attacked(records, spec)
        shown = [cell for cell in plain.cells if cell not in plain.hidden]
        if not plain.secondaries or len(shown) < 2:
            continue
        keep, hide, raised = max(plain.secondaries), shown[0], shown[-1]
        level = plain.value[raised] / 2
        decisions = {keep: {"status": "publish"}, hide: {"status": "hide"}}
        decisions[raised] = {"status": "unsafe", "lower": level, "upper": level}
        entries = [{"cell": dict(zip("ab", cell, strict=True)), **entry} for cell, entry in decisions.items()]
        overridden = spec | {"overrides": entries}
        without = attacked(records, overridden, spec)
        assert raised in without.as_outsider()
        try:
            attacker = attacked(records, overridden)
        except ProtectionError:
            without.hidden = set(without.cells) - {keep}
            assert without.as_outsider()
            continue
        assert not attacker.as_outsider()
        assert {hide, raised} <= attacker.hidden
        assert keep not in attacker.hidden
        honoured += 1
    assert honoured


@pytest.mark.parametrize("insiders", ["none", "exact"])
def test_zeros_with_few_contributors(insiders):
    for records, spec in surveys(3, insiders=insiders):
        zeroed = ((records.a == "a0") & (records.b == "b0")) | ((records.a == "a2") & (records.b == "b1"))
        records = records.assign(x=records.x.mask(zeroed, 0.0))
        protected, published = setting(spec, zero_margin=records.x.median()), setting(spec, zeros="publish")
        attacker = attacked(records, protected)
        assert not attacker.breaks(insiders)
        assert all(attacker.value[cell] for cell in attacker.secondaries)
        attacker = attacked(records, published)
        assert not attacker.breaks(insiders)
        assert all(attacker.value[cell] for cell in attacker.hidden)
        assert ("a0", "b0") in attacked(records, protected, published).as_outsider()


def stacked(records, specs, names):
    """One file from releases that were protected in turn. A cell is hidden only if all that have it hide it."""
    frames = [
        protect(records, spec).assign(**{n: "Total" for n in names if n not in spec["dimensions"]}) for spec in specs
    ]
    return pd.concat(frames).sort_values("suppressed").drop_duplicates(names)


def test_several_hierarchies_over_one_dimension():
    leaks = 0
    for records, spec in surveys(4, (6, 3), insiders="exact"):
        leaf = records.a.str[1:].astype(int)
        records = records.assign(half=np.where(leaf < 3, "low", "high"), parity=np.where(leaf % 2, "odd", "even"))
        trees = [["half", "a"], ["parity", "a"]]
        both, *single = (spec | {"dimensions": {"a": {"levels": levels}, "b": {}}} for levels in (trees, *trees))
        assert not attacked(records, both).breaks("exact")
        leaks += len(Attacker(records, both, stacked(records, single, ["a", "b"])).as_outsider())
    assert leaks


def test_linked_tables():
    leaks = 0
    for records, spec in surveys(3, (4, 3, 2), crowd=3, insiders="exact"):
        records = records[(records.a != "a0") | (records.index == 0)]  # a primary that two of the tables share
        tables = [["a", "b"], ["a", "c"], ["b", "c"]]
        linked = spec | {"tables": tables, "rules": [P_PERCENT]}
        assert not attacked(records, linked).breaks("exact")
        single = [
            linked | {"dimensions": {n: spec["dimensions"][n] for n in table}, "tables": [table]} for table in tables
        ]
        leaks += len(Attacker(records, linked, stacked(records, single, ["a", "b", "c"])).as_outsider())
    assert leaks


def test_a_margin_of_zero_leaves_no_primary_computable():
    for records, spec in surveys(4, insiders="exact"):
        bare = spec | {"rules": [FEW | {"margin": 0}]}
        public = protect(records, bare)
        assert ("a0", "b0") in hidden_cells(public)
        assert not Attacker(records, bare, public).breaks("exact")


def test_a_cell_that_equals_an_unprinted_one_is_not_hidden_for_its_sake():
    """School A has no low-income pupils, so the rest, which is never printed, is all of them."""
    rows = pd.DataFrame({"school": ["A", "B", "B"], "group": ["Total", "Total", "poor"], "n": [40, 50, 20]})
    dimensions = {"school": {}, "group": {"breakdowns": {"income": {"codes": ["poor"], "complete": False}}}}
    keys = {"input": {"kind": "cells"}, "value": "n", "rules": [{"rule": "small_count", "n": 5}]}
    assert not protect(rows, keys | {"dimensions": dimensions}).suppressed.any()
