import subprocess
import sys

import pandas as pd
import pytest

import cellsupp_dagster
from cellsupp_dagster import InputError, ProtectionError, SpecError, protect
from tests.support.releases import PATTERN, SPEC, firms, hidden_cells, write_spec

MAPPING = {key: SPEC[key] for key in ("value", "dimensions", "rules")}


def test_a_frame_goes_in_and_the_public_table_comes_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = firms()
    public = protect(data, MAPPING)
    assert hidden_cells(public) == PATTERN
    assert data.equals(firms())
    assert list(tmp_path.iterdir()) == []
    pd.testing.assert_frame_equal(protect(data, write_spec(tmp_path), out="out"), public)
    pd.testing.assert_frame_equal(pd.read_parquet("out/public/sales.parquet"), public)


@pytest.mark.parametrize(
    ("data", "changes", "error"),
    [
        ([1, 2], {}, InputError),
        (firms().drop(columns="size"), {}, InputError),
        (firms(), {"rule": []}, SpecError),
        (firms(), {"outputs": {"republish": "protect"}}, SpecError),
        (firms(), {"checks": {"max_share_cells_hidden": 0}}, ProtectionError),
    ],
)
def test_failures_are_the_packages_own_errors(data, changes, error):
    with pytest.raises(error):
        protect(data, MAPPING | changes)


@pytest.mark.parametrize("outputs", [{"excel": True, "mark": "0"}, {"excel": True, "mark": " "}, {"mark": ".."}])
def test_a_mark_that_would_mislead_or_go_unused_is_refused(outputs):
    with pytest.raises(SpecError, match="mark"):
        protect(firms(), MAPPING | {"outputs": outputs})


def test_dagster_is_imported_only_for_the_names_that_need_it():
    code = "import sys; from cellsupp_dagster import protect; sys.exit('dagster' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    assert all(getattr(cellsupp_dagster, name) for name in cellsupp_dagster.__all__)
    assert not hasattr(cellsupp_dagster, "nonesuch")
