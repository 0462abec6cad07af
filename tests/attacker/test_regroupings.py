"""Two releases of the same records, one by district and one by state."""

import numpy as np
import pandas as pd
import pytest

from cellsupp_dagster import protect
from tests.support.tabulated import frame

STATES = {"d1": "N", "d2": "N", "d3": "S", "d4": "S", "d5": "W", "d6": "W"}
# By district, d1 and d3 protect each other. By state, N less d2 is d1.
COUNTS = {"d1": (2, 31), "d2": (140, 253), "d3": (12, 17), "d4": (371, 197), "d5": (433, 529), "d6": (611, 289)}
ROWS = frame(
    "district state kind n",
    *((code, STATES[code], kind, n) for code, own in COUNTS.items() for kind, n in zip("uv", own, strict=True)),
)


def release(rows, column, name, **keys):
    cells = rows.groupby([column, "kind"], as_index=False).n.sum().rename(columns={column: name})
    spec = {"input": {"kind": "cells"}, "value": "n", "dimensions": {name: {}, "kind": {}}}
    spec |= {"rules": [{"rule": "small_count", "n": 5}]} | keys.pop("spec", {"outputs": {"republish": "protect"}})
    return protect(cells, spec, **keys).set_index([name, "kind"]).n


def d1_is_computable(districts, states):
    return not np.isnan(states["N", "u"] - districts["d2", "u"])


@pytest.mark.parametrize("names", [("district", "state"), ("region", "region")], ids=["two names", "one name"])
def test_the_states_do_not_undo_the_districts(names, tmp_path):
    districts = release(ROWS, "district", names[0], out=tmp_path)
    assert d1_is_computable(districts, release(ROWS, "state", names[1], spec={}))
    assert not d1_is_computable(districts, release(ROWS, "state", names[1], out=tmp_path))


@pytest.mark.parametrize("revised", [0, 40])
def test_the_districts_are_protected_within_the_states_that_went_out(revised, tmp_path):
    states = release(ROWS, "state", "state", out=tmp_path)
    rows = ROWS.assign(n=ROWS.n + revised * (ROWS.kind == "v"))
    assert not d1_is_computable(release(rows, "district", "district", out=tmp_path), states)


def test_a_dimension_that_is_renamed_keeps_its_hidden_cells(tmp_path):
    first = release(ROWS, "district", "district", out=tmp_path)
    cheap = {"outputs": {"republish": "protect"}, "overrides": [{"cell": {"area": "d3", "kind": "u"}, "cost": 1e6}]}
    second = release(ROWS, "district", "area", out=tmp_path, spec=cheap)
    assert second.isna().tolist() == first.isna().tolist()


def test_the_public_file_alone_is_enough_where_it_shows_the_sums(tmp_path):
    states = release(ROWS, "state", "state", out=tmp_path)
    earlier = {"published": str(tmp_path / "public" / "table.parquet"), "dimensions": {"state": {}}}
    assert not d1_is_computable(release(ROWS, "district", "district", spec={"previous": [earlier]}), states)


@pytest.mark.parametrize("one_dimension", [False, True])
def test_many_districts_in_no_order_are_warned_of_unless_one_dimension_has_both_levels(one_dimension, tmp_path, caplog):
    rng = np.random.default_rng(0)
    more = frame("district state kind", *((f"e{at}", f"s{at % 4}", kind) for at in range(30) for kind in "uv"))
    rows = pd.concat([ROWS, more.assign(n=rng.integers(500, 9000, len(more)))], ignore_index=True)
    districts = release(rows, "district", "district", out=tmp_path)
    if one_dimension:
        keys = {"input": {"kind": "cells"}, "value": "n", "rules": [{"rule": "small_count", "n": 5}]}
        keys |= {"dimensions": {"district": {"levels": ["state", "district"]}, "kind": {}}}
        keys |= {"tables": [{"dimensions": ["district", "kind"], "down_to": {"district": "state"}}]}
        states = protect(rows, keys | {"outputs": {"republish": "protect"}}, out=tmp_path)
        assert not d1_is_computable(districts, states.set_index(["district", "kind"]).n)
    else:
        release(rows, "state", "state", out=tmp_path)
    assert ("state today and district in" in caplog.text) != one_dimension
