"""The G-Confid rows of docs/migrating.md, against the sensitive cells of gconfid on random tables."""

import numpy as np
import pandas as pd
import pytest
import yaml

from cellsupp_dagster.spec import load_spec
from tests.support.files import put
from tests.support.peers import needs_peers, primaries_of, random_records, run_peer

pytestmark = needs_peers

SEEDS = range(3)
PQ, P_PERCENT = {"s_rule": "pq 0.2"}, [{"rule": "p_percent", "p": 20}]
NK = {"s_rule": "nk 1 60 2 85"}
DOMINANCE = [{"rule": "dominance", "n": 1, "k": 60}, {"rule": "dominance", "n": 2, "k": 85}]
FEW = {
    "rules": [*P_PERCENT, {"rule": "min_contributors", "n": 4, "weighted": False, "count_zeros": False}],
    "suppression": {"zeros": "publish"},
}
WEIGHT, WAIVER, MULTIPLIED = {"weight": "weight"}, {"waiver": "waived"}, {"value": "multiplied"}

# Each case has gconfid's arguments, and the keys of the spec.
SAME = {
    "pq": (PQ, {"rules": P_PERCENT}),
    "nk": (NK, {"rules": DOMINANCE}),
    "min_resp": (PQ | {"min_resp": 4}, FEW),
    "min_resp_with_weights": (PQ | WEIGHT | {"min_resp": 4}, FEW | WEIGHT),
    "p_waiver": (PQ | {"p_waiver": "waived", "min_resp": 4}, FEW | WAIVER),
    "waiver": (PQ | {"waiver": "firm_waived"}, {"rules": P_PERCENT, "waiver": "firm_waived"}),
    "negative": (
        PQ | {"var": "profit", "accept_negative": True, "additive_noise": False},
        {"rules": P_PERCENT, "value": "profit", "signed": True},
    ),
    "shadow": (PQ | {"shadow": "staff"}, {"rules": P_PERCENT}),
    "exact_pq": (PQ | WEIGHT | {"weight_prot_level": "EXACT"}, {"rules": P_PERCENT} | MULTIPLIED),
    "exact_nk": (NK | WEIGHT | {"weight_prot_level": "EXACT"}, {"rules": DOMINANCE} | MULTIPLIED),
}
MORE = {
    "multiplied_pq": (PQ | WEIGHT, {"rules": P_PERCENT} | MULTIPLIED),
    "multiplied_nk": (NK | WEIGHT, {"rules": DOMINANCE} | MULTIPLIED),
    "multiplied_step": (PQ | WEIGHT | {"weight_prot_level": "STEP"}, {"rules": P_PERCENT} | MULTIPLIED),
    "p_waiver_nk": (NK | {"p_waiver": "waived"}, {"rules": DOMINANCE} | WAIVER),
    "anonymous": (
        PQ | {"unit_id": "named"},
        {"rules": P_PERCENT, "contributor": "named", "input": {"missing_contributors": "anonymous"}},
    ),
}
FEWER = {
    "weighted_pq": (PQ | WEIGHT, {"rules": P_PERCENT} | WEIGHT),
    "weighted_nk": (NK | WEIGHT, {"rules": DOMINANCE} | WEIGHT),
    "min_resp_by_default": (PQ | {"min_resp": 4}, FEW | {"rules": [*P_PERCENT, {"rule": "min_contributors", "n": 4}]}),
}
CASES = SAME | MORE | FEWER
RUN = """
import json, logging, sys
import gconfid, pandas as pd
for name, seed, arguments in json.load(sys.stdin):
    codes = dict.fromkeys(["region", "size", "holding", "named"], str)
    records = pd.read_csv(f"{seed}.csv", dtype=codes | {"waived": float, "firm_waived": float}, keep_default_na=False)
    gconfid.sensitiv(
        indata=records, outcell="pandas", outconstraint="pandas", dimension="region size", m=0, trace=logging.ERROR,
        hierarchy="0 11 12 13 21 22 31 32 33 99; 0 1 2 3 4 5 6;", capture=True,
        **{"unit_id": "holding", "var": "turnover"} | arguments,
    ).outcell.to_csv(f"{name}{seed}.out", index=False)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gconfid")
    for seed in SEEDS:
        records = random_records(seed, 160)
        records["waived"] = (records["request"] == "1").astype(int)
        firms = records.groupby("holding")
        records["weight"], records["firm_waived"] = (firms[name].transform("first") for name in ("weight", "waived"))
        records["multiplied"] = records["turnover"] * records["weight"]
        records["profit"] = records["turnover"] * np.random.default_rng(seed).choice([1, 1, -1], len(records))
        records["named"] = records["holding"].where(records["request"] != "2", "")
        records.to_csv(folder / f"{seed}.csv", index=False)
    run_peer(RUN, [(name, seed, case[0]) for name, case in CASES.items() for seed in SEEDS], folder)
    return folder


def both(folder, name):
    """The cells of every seed's table. gconfid has none where every value is zero."""
    pairs = []
    for seed in SEEDS:
        spec = {"name": "a", "value": "turnover", "contributor": "holding", **CASES[name][1]}
        spec["input"] = {"path": f"{seed}.csv", **spec.get("input", {})}
        spec["dimensions"] = {"region": {"total": "0"}, "size": {"total": "0"}}
        cells = primaries_of(load_spec(put(folder / "spec.yaml", yaml.safe_dump(spec))))
        table = pd.read_csv(folder / f"{name}{seed}.out", dtype={"region": str, "size": str})
        table = table[table["Type"] == "C"].set_index(["region", "size"])
        assert table.index.isin(cells.index).all()
        table = table.reindex(cells.index)
        pairs.append(cells.assign(theirs=table["Status"] == "S", their_upper=table["Sensitivity"]))
    cells = pd.concat(pairs)
    assert 0 < cells["theirs"].sum() < len(cells)
    return cells


@pytest.mark.parametrize("name", SAME)
def test_the_primaries_are_the_same(folder, name):
    cells = both(folder, name)
    assert cells["primary"].equals(cells["theirs"])
    if "min_resp" not in CASES[name][0]:  # which gives a level of 1
        levelled = cells[cells["primary"]]
        assert levelled["upper"].tolist() == pytest.approx(levelled["their_upper"].tolist())


@pytest.mark.parametrize("name", MORE)
def test_their_primaries_are_among_ours(folder, name):
    cells = both(folder, name)
    assert cells["primary"][cells["theirs"]].all()
    assert cells["primary"].sum() > cells["theirs"].sum()


@pytest.mark.parametrize("name", FEWER)
def test_they_find_primaries_that_we_do_not(folder, name):
    cells = both(folder, name)
    assert cells["theirs"][cells["primary"]].all()
    assert cells["primary"].sum() < cells["theirs"].sum()
