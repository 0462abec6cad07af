"""Codes of one dimension that add up to another."""

import numpy as np
import pandas as pd
import pytest
import yaml

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.table.stacked import REFUSED_FROM, find_stacked
from tests.support.surveys import seeds
from tests.support.tabulated import CELLS, build

SMALL = [{"rule": "small_count", "n": 5}]
SEX, RACE = ["Female", "Male"], ["Asian", "Black", "White"]


def schools(count, *breakdowns, total="All students", seed=0):
    rng, rows = np.random.default_rng(seed), []
    for school, pupils in enumerate(rng.integers(60, 400, count)):
        rows += [(str(school), total, pupils)] if total else []
        for codes in breakdowns:
            parts = rng.multinomial(pupils, rng.dirichlet([3] * max(len(codes), 2)))
            rows += [(str(school), code, part) for code, part in zip(codes, parts, strict=False)]
    return pd.DataFrame(rows, columns=["a", "b", "x"])


def refusal(data, **keys):
    with pytest.raises(InputError, match=r"in b, .* throughout") as caught:
        build(data, **{"input": CELLS, "rules": SMALL} | keys)
    return str(caught.value)


@pytest.mark.parametrize(
    ("data", "breakdowns"),
    [
        (schools(3, SEX, RACE), 2),
        (schools(1, SEX, RACE), 2),
        (schools(8, SEX, RACE, total="Enrolled"), 2),
        (schools(8, SEX, RACE, total=None), 2),
        (schools(4, SEX, ["Low income"]), 2),
        (schools(6, SEX, total="Enrolled"), 0),
        (schools(40, *([f"{kind}{number}" for number in range(5)] for kind in "pqrst")), 5),
    ],
)
def test_stacked_subgroups_are_refused_with_keys_that_give_the_true_total(data, breakdowns):
    pasted = yaml.safe_load(refusal(data).splitlines()[2])
    assert len(pasted["b"].get("breakdowns", ())) == breakdowns
    built = build(data, input=CELLS, rules=SMALL, dimensions={"a": {}} | pasted)
    assert built.table.value[0] == data.x[data.b.isin(SEX) | data.b.str.startswith("p")].sum()


@pytest.mark.parametrize("options", [{}, {"totals": "recompute"}, {"tolerance": 1}])
def test_a_declared_total_is_not_recomputed_from_stacked_subgroups(options):
    dimensions = {"a": {}, "b": {"total": "All students"}}
    assert "breakdowns" in refusal(schools(3, SEX, RACE), dimensions=dimensions, input=CELLS | options)


def test_cells_that_are_taken_for_records_are_refused_too():
    assert "input.kind: cells" in refusal(schools(3, SEX, RACE), input={})


@pytest.mark.parametrize(("regions", "years"), [(2, 4), (12, 3), (150, 3)])
def test_undeclared_subtotals_are_refused(regions, years):
    rng, rows = np.random.default_rng(1), []
    names = rng.permutation(4 * regions).reshape(regions, 4)
    for year in range(years):
        for own in names:
            towns = rng.integers(100, 9000, 3)
            rows += [(str(year), f"n{name}", x) for name, x in zip(own, [towns.sum(), *towns], strict=True)]
    assert "a hierarchy with each subtotal above its parts" in refusal(pd.DataFrame(rows, columns=["a", "b", "x"]))


def levels_in_one_column():
    towns = np.random.default_rng(0).integers(50, 900, (12, 4))
    columns = np.column_stack([towns.sum(axis=1), towns[:, :2].sum(axis=1), towns[:, 2:].sum(axis=1), towns])
    wide = pd.DataFrame(columns, columns=["All", "N", "S", "N1", "N2", "S1", "S2"])
    return wide.rename_axis("a").reset_index().melt("a", var_name="b", value_name="x")


def test_a_hierarchy_in_one_column_is_not_advised_to_become_breakdowns():
    assert "a hierarchy with each subtotal" in refusal(levels_in_one_column())


def test_breakdowns_of_which_one_refines_another_are_refused_until_they_say_so():
    def keys(**breakdowns):
        return {"dimensions": {"a": {}, "b": {"total": "All", "breakdowns": {"state": ["N", "S"], **breakdowns}}}}

    assert "with `of`" in refusal(levels_in_one_column(), **keys(town=["N1", "N2", "S1", "S2"]))
    nested = keys(**{state: {"codes": [f"{state}1", f"{state}2"], "of": state} for state in "NS"})
    assert build(levels_in_one_column(), input=CELLS, rules=SMALL, **nested).table.equations.shape[0] == 7 + 13 * 3


def ordinary(rng):
    """Codes x slices, of the kinds in which sums most easily coincide."""
    codes, slices = rng.choice([3, 4, 5, 6, 8, 12, 30]), rng.choice([1, 2, 3, 4, 6, 10, 40])
    across, down = rng.integers(1, 9, slices), rng.integers(1, 9, (codes, 1))
    return [
        lambda: rng.poisson(rng.choice([0.3, 1, 3, 10, 50]), (codes, slices)),
        lambda: rng.poisson(down * across),
        lambda: rng.poisson(10.0 * np.arange(1, codes + 1)[:, None] * np.ones(slices)),
        lambda: 5 * rng.poisson(down * across / 4),
        lambda: rng.lognormal(5, 2, (codes, slices)).round(rng.integers(0, 2)),
        lambda: 10 * down * rng.integers(1, 900, slices),
        lambda: 1000 + 10 * down + 37 * np.arange(slices),
    ][rng.integers(7)]().astype(float)


@pytest.mark.parametrize("seed", seeds(2))
def test_ordinary_tables_are_not_refused(seed):
    rng, warned = np.random.default_rng(seed), 0
    for _ in range(100):
        values = ordinary(rng)
        code, line = np.nonzero(values)
        found = find_stacked([f"c{number}" for number in range(len(values))], code, line, values[code, line])
        assert not found or found.evidence < REFUSED_FROM
        warned += found is not None
    assert warned <= 2


def test_a_sum_that_may_be_chance_gets_a_warning(caplog):
    data = pd.DataFrame({"a": list("111222"), "b": list("pqr") * 2, "x": [31, 40, 71, 27, 50, 77]})
    assert build(data, input=CELLS, rules=SMALL).table.value[0] == 296
    assert "p + q add up to r throughout" in caplog.text
