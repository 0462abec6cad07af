"""`cellsupp run`, and what it lets out when it fails."""

import json
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest

from cellsupp_dagster import CellsuppError
from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.storage.location import Location
from tests.support import faults
from tests.support.faults import contents
from tests.support.releases import CELLS, OBJECTIVE, PATTERN, PLANTED, TRACES, firms, hidden_cells, write_spec

MUST_PUBLISH = [
    {"cell": {"activity": "A", **at}, "status": "publish"} for at in ({}, {"size": "medium"}, {"size": "small"})
]


def assert_no_value_in(text):
    secrets = [*TRACES, *(str(each * times) for cell, each in CELLS.items() for times in (1, 4) if cell in PATTERN)]
    assert [secret for secret in [*secrets, str(OBJECTIVE), str(PLANTED // 10)] if secret in text] == []


def test_a_run_shows_its_progress_and_says_where_the_files_are(cellsupp, tmp_path):
    status, out, err = cellsupp("run", write_spec(tmp_path), "--out", "out", "--set", "outputs.csv=true", "name=other")
    assert status == 0
    assert "Published other: 16 cells, 1 primaries, 3 secondaries" in out
    assert str(tmp_path / "out" / "public" / "other.csv") in out
    assert "suppression_pattern: " in err
    assert hidden_cells(pd.read_parquet("out/public/other.parquet")) == PATTERN
    assert cellsupp("run", "sales.yaml", "--public", "www", "--confidential", "vault", "--quiet").err == ""
    assert os.listdir("www") == ["sales.parquet"]


def test_settings_may_come_before_the_spec(cellsupp, tmp_path):
    arguments = ["--set", "name=other", "--set", "outputs.csv=true", "outputs.excel=true", write_spec(tmp_path)]
    assert cellsupp("run", *arguments, "--out", "out").status == 0
    assert sorted(os.listdir("out/public")) == ["other.csv", "other.parquet", "other.xlsx"]


@pytest.mark.parametrize("folders", [[], ["--out", "firms.csv"], ["--public", "firms.csv", "--confidential", "vault"]])
def test_an_unusable_output_folder_exits_2(cellsupp, tmp_path, folders):
    status, _, err = cellsupp("run", write_spec(tmp_path), *folders)
    assert "suppression_pattern" not in err
    assert status == 2
    assert ("firms.csv" if folders else "give an output folder") in err


def test_no_value_reaches_the_terminal_or_a_public_file(cellsupp, tmp_path):
    _, out, err = cellsupp("run", write_spec(tmp_path, outputs={"csv": True, "excel": True}), "--out", "out")
    assert_no_value_in(out + err)
    public = tmp_path / "out" / "public"
    tables = [pd.read_parquet(public / "sales.parquet"), pd.read_excel(public / "sales.xlsx", engine="openpyxl")]
    assert_no_value_in("".join(table.to_csv() for table in tables) + (public / "sales.csv").read_text())
    assert pd.Series([PLANTED], dtype=float).to_numpy().tobytes() not in (public / "sales.parquet").read_bytes()
    assert str(PLANTED) in pd.read_parquet("out/confidential/sales.cells.parquet").to_csv()


def with_wrong_total():
    cells = firms().groupby(["activity", "size"], as_index=False).agg(sales=("sales", "sum"), n=("sales", "size"))
    return pd.concat([cells, pd.DataFrame([["A", "Total", PLANTED, 9]], columns=cells.columns)])


CELL_INPUT = {
    "input": {"path": "firms.csv", "kind": "cells"},
    "contributor_count": "n",
    "rules": [{"rule": "min_contributors", "n": 3}],
}
FAILURES = {
    "unknown key": (None, {"supression": {}}, 2, "Did you mean suppression"),
    "no file": (None, {"input": {"path": "absent.csv"}}, 2, "absent.csv"),
    "not a number": (firms().astype({"sales": str}).replace(str(PLANTED), f"{PLANTED}k"), {}, 2, "row 2"),
    "negative": (firms().replace(PLANTED, -PLANTED), {}, 2, "signed"),
    "wrong total": (with_wrong_total(), CELL_INPUT, 2, "sales.additivity.csv"),
    "blocked": (None, {"overrides": MUST_PUBLISH}, 1, "(activity=A, size=large) cannot be protected"),
    "bounds": (None, {"bounds": {"percent": 1}}, 1, "(activity=A, size=large)"),
    "too much hidden": (None, {"checks": {"max_share_cells_hidden": 0.1}}, 1, "share_hidden"),
}


@pytest.mark.parametrize("failure", FAILURES)
def test_a_failure_names_its_cause_quotes_no_value_and_keeps_the_earlier_release(cellsupp, tmp_path, failure):
    data, changes, expected, cause = FAILURES[failure]
    cellsupp("run", write_spec(tmp_path), "--out", "out")
    before, record = contents(tmp_path / "out" / "public"), (tmp_path / "out/confidential/sales.run.json").read_text()
    status, out, err = cellsupp("run", write_spec(tmp_path, data, **changes), "--out", "out")
    assert status == expected
    assert cause in err
    assert "Traceback" not in err
    assert_no_value_in(out + err)
    assert contents(tmp_path / "out" / "public") == before
    assert (tmp_path / "out/confidential/sales.run.json").read_text() == record


def test_the_cells_in_a_primarys_way_are_named(cellsupp, tmp_path):
    err = cellsupp("run", write_spec(tmp_path, overrides=MUST_PUBLISH), "--out", "out").err
    assert any(f"\n  (activity=A, size={size})" in err for size in ("Total", "medium", "small"))
    assert not (tmp_path / "out" / "public").exists()


def test_mismatched_totals_go_to_a_confidential_file_until_they_are_mended(cellsupp, tmp_path):
    file = tmp_path / "out" / "confidential" / "sales.additivity.csv"
    spec = write_spec(tmp_path, with_wrong_total(), **CELL_INPUT)
    for settings, status in (("input.totals=check", 2), ("input.totals=recompute", 0)):
        assert cellsupp("run", spec, "--out", "out", "--set", settings).status == status
        assert str(PLANTED) in file.read_text()
        assert file.stat().st_mode & 0o777 == 0o600
    assert cellsupp("run", write_spec(tmp_path), "--out", "out").status == 0
    assert not file.exists()


def test_an_unexpected_exception_keeps_its_message_to_the_confidential_folder(cellsupp, tmp_path, monkeypatch):
    monkeypatch.setattr(steps, "find_primaries", lambda table, spec: {}[PLANTED])
    status, _, err = cellsupp("run", write_spec(tmp_path), "--out", "out")
    assert status == 3
    assert "Unexpected KeyError" in err
    assert "in primary_cells" in err
    assert_no_value_in(err)
    assert str(PLANTED) in (tmp_path / "out" / "confidential" / "sales.error.txt").read_text()

    for command in (["compare", "sales.yaml"], ["audit", "sales.yaml", "x.csv"], ["explain", "sales.yaml", "x.csv"]):
        status, out, err = cellsupp(*command)
        assert status == 3
        assert_no_value_in(out + err)
    with pytest.raises(CellsuppError) as caught:
        steps.run(load_spec("sales.yaml"), None)
    assert caught.value.__context__ is caught.value.__cause__ is None


def test_a_full_disk_is_reported_and_a_rerun_recovers(cellsupp, tmp_path, monkeypatch):
    cellsupp("run", write_spec(tmp_path), "--out", "out")
    before = contents(tmp_path / "out")
    write_spec(tmp_path, firms().replace(PLANTED, PLANTED + 1))
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", faults.fill_disk_after(2))
        status, _, err = cellsupp("run", "sales.yaml", "--out", "out")
    assert status == 2
    assert "No space left on device" in err
    assert contents(tmp_path / "out") == before
    assert cellsupp("run", "sales.yaml", "--out", "out").status == 0
    assert contents(tmp_path / "out" / "public")["sales.parquet"] != before["public/sales.parquet"]


KILLED = """
import os, signal, sys
from cellsupp_dagster import cli
from cellsupp_dagster.pipeline import assembly, steps
from tests.support import faults

def run(name):
    setattr(assembly if name == "report" else steps, name, lambda *_: os.kill(os.getpid(), signal.SIGKILL))
    cli.main(["run", sys.argv[1], "--out", sys.argv[2], "--quiet"])

for name in sys.argv[3:]:
    print(faults.wait(faults.start(lambda: run(name))))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_kill_in_any_step_leaves_the_old_release_and_a_rerun_recovers(tmp_path, pytestconfig):
    out, spec = tmp_path / "out", write_spec(tmp_path)
    steps.run(load_spec(spec), Location.of(out))
    before = contents(out)
    write_spec(tmp_path, firms().replace(PLANTED, PLANTED + 1))
    within_each_step = ["read_input", "validate_table", "find_primaries", "suppress", "clean", "report"]
    command = [sys.executable, "-c", KILLED, spec, out, *within_each_step]
    killed = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True, check=True)
    assert killed.stdout.split() == [str(-signal.SIGKILL)] * 6
    assert contents(out) == before
    steps.run(load_spec(spec), Location.of(out))
    assert contents(out)["public/sales.parquet"] != before["public/sales.parquet"]


def test_the_command_loads_neither_dagster_nor_what_it_does_not_need(tmp_path):
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "cellsupp_dagster",
        "run",
        write_spec(tmp_path),
        "--out",
        "out",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "pandas" in loaded
    assert not loaded & {"dagster", "pulp", "openpyxl"}
    assert json.loads((tmp_path / "out/confidential/sales.run.json").read_text())["secondaries"] == 3


def test_init_drafts_a_spec_that_runs_and_overwrites_nothing(cellsupp, tmp_path):
    write_spec(tmp_path)
    assert "dimensions:" in cellsupp("init", "firms.csv").out
    assert cellsupp("init", "firms.csv", "--out", "draft.yaml").status == 0
    assert cellsupp("run", "draft.yaml", "--out", "out").status == 0
    assert "exists already" in cellsupp("init", "firms.csv", "--out", "draft.yaml").err
    assert "dimensions" in json.loads(cellsupp("schema").out)["properties"]


def test_a_problem_goes_through_the_jj_commands(cellsupp, tmp_path):
    spec = write_spec(tmp_path, suppression={"insiders": "none"})
    assert cellsupp("jj", "export", spec, "bare.jj").status == 0
    assert cellsupp("jj", "audit", "bare.jj").status == 1
    assert cellsupp("jj", "solve", "bare.jj", "solved.jj", "--set", "suppression.method=h2").status == 0
    assert cellsupp("jj", "audit", "solved.jj").status == 0


def test_a_cache_that_numba_cannot_write_exits_2(tmp_path):
    (tmp_path / "file").touch()
    only_there = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": f"{tmp_path}/file/cache",
    }
    command = [sys.executable, "-m", "cellsupp_dagster", "run", write_spec(tmp_path), "--out", tmp_path / "out"]
    done = subprocess.run(command, env=os.environ | only_there, capture_output=True, text=True)
    assert done.returncode == 2
    assert "Set NUMBA_CACHE_DIR" in done.stderr
