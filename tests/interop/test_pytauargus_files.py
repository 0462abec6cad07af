"""The jobs, tables and JJ files that pytauargus writes now."""

import numpy as np
import pandas as pd
import pytest

from cellsupp_dagster.cli import main
from cellsupp_dagster.formats.argus.jj import read_jj
from tests.support.files import put
from tests.support.peers import needs_peers, run_peer

pytestmark = needs_peers

RULES = {
    "mixed": "P(15,1)|NK(1,70)|FREQ(3,30)|MAN(25)",
    "coalition": "P(10,50,2)",
}
WRITE_JOBS = """
import json, sys
from pytauargus.arb import micro_arb
from pytauargus.engine import run_batch
from pytauargus.hrc import write_hrc
from pytauargus.micro import micro_asc_rda

records, rules = json.load(sys.stdin)
write_hrc(records, ["region", "zone"], hrc_filename="region.hrc")
micro_asc_rda(
    records, "firms.asc", "firms.rda", weight_var="weight", holding_var="holding", totcode="Total",
    hrc={"region": "region.hrc", "activity": "2 1"}, hierleadstring="@",
)
for name, rule in rules.items():
    micro_arb(
        f"{name}.arb", "firms.asc", "firms.rda", [["region", "activity"]], "turnover", safety_rules=rule,
        suppress="MOD(1,1,0,0,0)", output_names=[f"{name}.tab"], output_type="5", apriori=["firms.hst"],
    )
    with open(f"{name}.arb", "a") as job:
        print(f'<WRITETABLE> (1,3,FL+,"{name}.csv")', file=job)
    run_batch(f"{name}.arb")._tau.write_jj_format(0, f"{name}.jj", 0, 1e6)

described = open("firms.rda").read()
open("whole.rda", "w").write(described.replace("<DECIMALS> 2", "<DECIMALS> 0"))
job = [line for line in open("mixed.arb") if not line.startswith(("<SUPPRESS>", "<WRITETABLE>"))]
open("rounded.arb", "w").write("".join(job).replace("firms.rda", "whole.rda"))
run_batch("rounded.arb")._tau.write_jj_format(0, "rounded.jj", 0, 1e6)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, generator, count = tmp_path_factory.mktemp("peer"), np.random.default_rng(3), 70
    region = generator.choice(["N1", "N2", "S1", "S2", "S3"], count).tolist()
    activity = generator.choice(["011", "012", "021", "022"], count).tolist()
    records = pd.DataFrame({"region": region, "zone": [code[0] for code in region], "activity": activity})
    records["turnover"] = generator.lognormal(5, 0.8, count).round(2)
    records["weight"] = generator.choice([1, 1, 1, 2], count)
    records["holding"] = [f"{at // 3:02}" for at in range(count)]
    put(folder / "firms.hst", "N,01,u\n")
    run_peer(WRITE_JOBS, [records.to_dict("list"), RULES], folder)
    return folder


def ours(folder, name):
    assert main(["import", str(folder / f"{name}.arb")]) == 0
    quickly = ["--set", "suppression.effort=standard", "-q"]
    assert main(["run", str(folder / f"{name}.yaml"), "--out", str(folder), *quickly]) == 0
    cells = pd.read_parquet(folder / "confidential" / f"{name}.cells.parquet").astype({"region": str, "activity": str})
    return cells.set_index(["region", "activity"]).sort_index()


def theirs(folder, name):
    table = pd.read_csv(folder / f"{name}.tab", sep=";", header=None, dtype={0: str, 1: str}).set_index([0, 1])
    table = table.iloc[:, [0, -3, -1]].set_axis(["value", "status", "upper"], axis=1)
    return table[table["value"] > 0].sort_index()


@pytest.mark.parametrize("name", RULES)
def test_an_imported_job_finds_the_same_cells_and_primaries(folder, name):
    cells, expected = ours(folder, name), theirs(folder, name)
    assert list(cells.index) == list(expected.index)
    assert cells["turnover"].tolist() == pytest.approx(expected["value"].tolist())
    primary = (expected["status"] == "U").to_numpy()
    assert 1 < primary.sum() < len(primary)
    assert (cells["status"] == "primary").tolist() == primary.tolist()
    if name != "mixed":  # where several rules fire, we take the largest level
        assert cells["upper"][primary].tolist() == pytest.approx(expected["upper"][primary].tolist(), abs=0.011)
    assert (cells["upper"].to_numpy() >= expected["upper"].to_numpy() - 0.011).all()


def test_their_table_file_is_read_with_its_statuses(folder):
    names = ["region", "activity", "turnover", "n", "shadow", "cost", "x1", "x2", "state", "down", "up"]
    tags = {"region": '<RECODEABLE> <HIERCODELIST> "region.hrc"', "activity": "<RECODEABLE> <HIERLEVELS> 2 1"}
    tags |= {"n": "<FREQUENCY>", "x1": "<MAXSCORE>", "x2": "<MAXSCORE>"}
    tags |= {"state": "<STATUS>", "down": "<LOWERPL>", "up": "<UPPERPL>"}
    put(folder / "table.rda", '<SEPARATOR> ";"\n' + "".join(f"{n}\n{tags.get(n, '<NUMERIC>')}\n" for n in names))
    job = '<OPENTABLEDATA> "mixed.tab"\n<OPENMETADATA> "table.rda"\n<SPECIFYTABLE> "region""activity"|"turnover"||'
    put(folder / "table.arb", job)
    cells, expected = ours(folder, "table"), theirs(folder, "mixed")
    primary = (expected["status"] == "U").to_numpy()
    assert (cells["status"] == "primary").tolist() == primary.tolist()
    assert cells["upper"][primary].tolist() == pytest.approx(expected["upper"][primary].tolist())


def test_their_published_table_is_audited(folder, tmp_path):
    spec, published = str(tmp_path / "job.yaml"), folder / "coalition.csv"
    assert main(["import", str(folder / "coalition.arb"), "--out", spec]) == 0
    outsiders = ["--out", str(tmp_path), "--set", "suppression.insiders=none"]
    assert main(["audit", spec, str(published), *outsiders]) == 0
    assert main(["audit", spec, str(published), *outsiders, "rules.0.p=45"]) == 1


def test_their_jj_file_is_solved_and_audited(folder):
    theirs = (folder / "mixed.jj").read_text()
    bare, solved = put(folder / "bare.jj", theirs.replace(" m ", " s ")), folder / "solved.jj"
    assert (read_jj(bare).status == "u").any()
    assert main(["jj", "audit", str(bare)]) == 1
    assert main(["jj", "solve", str(bare), str(solved), "-q"]) == 0
    assert main(["jj", "audit", str(solved)]) == 0


def test_their_jj_file_of_rounded_values_is_solved(folder, caplog):
    bare = put(folder / "bare.jj", (folder / "rounded.jj").read_text())
    assert main(["jj", "solve", str(bare), str(folder / "solved.jj"), "-q"]) == 0
    assert "rounded" in caplog.text
    assert main(["jj", "audit", str(folder / "solved.jj")]) == 0
