"""Real tables, attacked by a judge that shares no code with the product."""

import json
import subprocess
import sys

import pytest

CASES = [
    *(("insee_2d", method, ["--minimal"]) for method in ("auto", "h1", "h2", "h3", "h4")),
    *((case, "auto", []) for case in ("eia", "insee_linked", "ssb_counts")),
    ("insee_insiders", "auto", ["--insiders"]),
]


@pytest.mark.parametrize(("case", "method", "options"), CASES, ids=[f"{case}-{method}" for case, method, _ in CASES])
def test_the_judge_passes_the_release(cellsupp, shared, case, method, options):
    spec, published = shared / "cases" / f"{case}.yaml", f"out/public/{case}.parquet"
    assert cellsupp("run", spec, "--out", "out", "--set", f"suppression.method={method}").status == 0
    judged = subprocess.run(
        [sys.executable, "-B", shared / "judge" / "judge.py", spec, published, *options], capture_output=True, text=True
    )
    assert judged.returncode == 0, judged.stdout + judged.stderr
    with open(f"out/confidential/{case}.run.json") as file:
        record, verdict = json.load(file), json.loads(judged.stdout)
    assert record["secondaries"] == verdict["secondaries"]
    assert record["objective"] == pytest.approx(verdict["secondary_value"])
    assert cellsupp("audit", spec, published).status == 0
