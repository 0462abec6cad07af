"""On arbitrary patterns, the audit finds what the separate attacker finds: no less, and no more."""

import numpy as np
import pytest

from cellsupp_dagster.attacker import build_problem
from cellsupp_dagster.audit import attack
from cellsupp_dagster.inputs.reading import conform_input
from cellsupp_dagster.sensitivity import find_primaries
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.table import validate_table
from tests.support.attacker import Attacker
from tests.support.surveys import seeds, survey

VARIANTS = {
    "plain": {},
    "bounds": {"bounds": {"percent": 40}},
    "signed": {"signed": True},
    "linked": {"tables": [["a", "b"], ["a", "c"], ["b", "c"]]},
}


@pytest.mark.parametrize("insiders", ["exact", "full"])
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("seed", seeds(2))
def test_the_same_primaries_fail(seed, variant, insiders):
    shape, crowd = ((4, 3, 2), 2) if variant == "linked" else ((4, 4), 5)
    records, mapping = survey(seed, shape, wide=seed % 2 == 1, crowd=crowd, insiders=insiders)
    mapping, rng = mapping | VARIANTS[variant], np.random.default_rng(seed)
    if variant == "signed":
        records["x"] *= rng.choice([-1, 1], len(records))
    spec = load_spec({"name": "table", "input": {}, **mapping})
    table = validate_table(conform_input(records, spec), spec)
    problem = build_problem(table, find_primaries(table, spec), spec)
    hidden = problem.forced | (rng.random(table.size) < rng.uniform(0.6, 1))

    attacker = Attacker(records, mapping, table.labels().astype(str).assign(x=np.where(hidden, np.nan, table.value)))
    expected = attacker.as_outsider() | attacker.computed_by_insiders()
    if insiders == "full":
        expected |= attacker.narrowed_by_insiders()
    failing = attack(problem, hidden).failures.cells
    assert set(table.labels(failing[failing < table.size]).itertuples(index=False, name=None)) == expected
    if insiders == "full" and attacker.dominated_sums():
        assert len(failing)
