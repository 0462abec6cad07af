"""The tau-Argus rows of docs/migrating.md, against the primaries of pytauargus on random tables."""

import pandas as pd
import pytest

from cellsupp_dagster.interop.argus import import_job
from cellsupp_dagster.spec import load_spec
from tests.support.files import put
from tests.support.peers import needs_peers, primaries_of, random_records, run_peer

pytestmark = needs_peers

SEEDS = range(3)
LINE = "%s%s%9.2f%9.2f%4.1f%s%s\n"
RDA = """\
region 1 2\n<RECODEABLE>\n<TOTCODE> "Total"\n<HIERARCHICAL>\n<HIERLEVELS> 1 1
size 3 1 "6"\n<RECODEABLE>\n<TOTCODE> "Total"
turnover 4 9\n<NUMERIC>\n<DECIMALS> 2
staff 13 9\n<NUMERIC>\n<DECIMALS> 2
weight 22 4\n<WEIGHT>\n<DECIMALS> 1
holding 26 2\n<HOLDING>
request 28 1\n<REQUEST> "1" "2"
"""
RECODES = {"sizes.grc": "1: -2\n2: 3,5\n", "overlap.grc": "1: 1-4\n2: 3-\n", "tree.grc": "<TREERECODE>\n1\n3\n"}


def job(rules, figures='"turnover"||', recode=""):
    return f'<SPECIFYTABLE> "region""size"|{figures}\n<SAFETYRULE> {rules}\n<READMICRODATA>\n{recode}\n'


SAME = {
    "p": job("P(20,1)"),
    "pq": job("P(10,50,2)"),
    "nk": job("NK(2,80)"),
    "freq": job("FREQ(3,30)"),
    "weighted_freq": job("FREQ(4,30)|WGT(1)"),
    "holding_p": job("P(0,0)|P(0,0)|P(20,1)"),
    "holding_nk": job("NK(0,0)|NK(0,0)|NK(2,85)"),
    "holding_freq": job("FREQ(0,0)|FREQ(3,20)"),
    "zero": job("NK(1,90)|ZERO(5)"),
    "request": job("REQ(50,70,0,15)"),
    "shadow": job("P(20,1)", '"turnover"|"staff"|'),
    "shadow_with_zeros": job("NK(1,70)", '"staff"|"turnover"|'),
    "level": job("P(20,1)", recode="<RECODE> 1,region,1"),
    "ranges": job("P(20,1)", recode='<RECODE> 1,size,"sizes.grc"'),
    "overlapping_ranges": job("P(20,1)", recode='<RECODE> 1,size,"overlap.grc"'),
    "tree": job("P(20,1)", recode='<RECODE> 1,region,"tree.grc"'),
}
MORE = {
    "weighted": job("P(40,1)|NK(1,50)|WGT(1)"),
    "request_of_few": job("NK(1,95)|REQ(50,70,3,15)"),
}
# WGT(2) is pytauargus's own. With it, the weights count when a cell is judged, and not only in its level.
JOBS = SAME | MORE | {"judged_by_weight": job("P(40,1)|NK(1,50)|WGT(2)")}
RUN = """
import json, sys
from pytauargus.engine import run_batch
for name in json.load(sys.stdin):
    run_batch(name)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tau")
    for name, text in {"firms.rda": RDA, **RECODES}.items():
        put(folder / name, text)
    for seed in SEEDS:
        put(folder / f"{seed}.asc", "".join(LINE % record for record in random_records(seed).itertuples(index=False)))
        for name, text in JOBS.items():
            files = f'<OPENMICRODATA> "{seed}.asc"\n<OPENMETADATA> "firms.rda"\n'
            put(folder / f"{name}{seed}.arb", f'{files}{text}<WRITETABLE> (1,5,SO+,"{name}{seed}.tab")\n')
    run_peer(RUN, [path.name for path in folder.glob("*.arb")], folder)
    return folder


def both(folder, out, ours, theirs=None):
    """The cells of every seed's table, with the same codes and values in both tools."""
    pairs = []
    for seed in SEEDS:
        cells = primaries_of(load_spec(import_job(folder / f"{ours}{seed}.arb", out / f"{seed}.yaml").spec))
        table = pd.read_csv(folder / f"{theirs or ours}{seed}.tab", sep=";", header=None, dtype={0: str, 1: str})
        table = table.set_index([0, 1]).iloc[:, [0, -3, -1]].set_axis(["value", "status", "upper"], axis=1)
        table = table[table["status"] != "E"].sort_index()
        assert list(cells.index) == list(table.index)
        assert cells["value"].tolist() == pytest.approx(table["value"].tolist(), abs=0.011)
        pairs.append(cells.assign(theirs=(table["status"] == "U").to_numpy(), their_upper=table["upper"].to_numpy()))
    cells = pd.concat(pairs)
    assert 0 < cells["theirs"].sum() < len(cells)
    assert (cells["upper"] >= cells["their_upper"] - 0.011).all()
    return cells


@pytest.mark.parametrize("name", SAME)
def test_the_primaries_are_the_same(folder, tmp_path, name):
    cells = both(folder, tmp_path, name)
    assert cells["primary"].equals(cells["theirs"])
    levelled = cells[cells["primary"] & (cells["value"] > 0)]
    assert levelled["upper"].tolist() == pytest.approx(levelled["their_upper"].tolist(), abs=0.011)


@pytest.mark.parametrize("name", MORE)
def test_their_primaries_are_among_ours(folder, tmp_path, name):
    cells = both(folder, tmp_path, name)
    assert cells["primary"][cells["theirs"]].all()
    if name == "request_of_few":  # the others are those of a requester whose value is zero
        assert set(cells["rule"][cells["primary"] & ~cells["theirs"]]) == {"request"}


def test_weights_count_in_the_rules(folder, tmp_path):
    cells = both(folder, tmp_path, "weighted", "judged_by_weight")
    assert cells["primary"].equals(cells["theirs"])
