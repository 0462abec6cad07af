import sys

import pandas as pd
import pytest

from benchmarks import run
from benchmarks.measure import measure


def test_a_generated_table_is_measured_against_the_best_known(tmp_path, capsys):
    best, out = tmp_path / "best.csv", tmp_path / "out.csv"
    best.write_text("case,value\ntiny,1000\n")
    run.main(["tiny", "--no-warm-up", "--best-known", str(best), "--csv", str(out)])
    (row,) = pd.read_csv(out).itertuples()
    assert row.secondaries > 0
    assert row.above_best == pytest.approx(row.objective / 1000 - 1)
    assert "| tiny | cellsupp | none |" in capsys.readouterr().out


def test_peak_memory_is_the_commands_own(tmp_path):
    small, large = (measure([sys.executable, "-c", f"b'x' * {size}"], tmp_path, 60) for size in (1, 10**8))
    assert small.megabytes < 50 < 100 < large.megabytes


def test_a_command_is_stopped_at_the_cap(tmp_path):
    assert measure([sys.executable, "-c", "import time; time.sleep(600)"], tmp_path, 0.2).status is None
