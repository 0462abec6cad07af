"""Running pytauargus and gconfid in the interpreter that CELLSUPP_PEERS_PYTHON names, and records to run them on."""

from __future__ import annotations

import json
import os
import subprocess

import numpy as np
import pandas as pd
import pytest

from cellsupp_dagster.inputs.reading import read_input
from cellsupp_dagster.sensitivity import find_primaries
from cellsupp_dagster.table import validate_table

PYTHON = os.environ.get("CELLSUPP_PEERS_PYTHON")
needs_peers = pytest.mark.skipif(not PYTHON, reason="CELLSUPP_PEERS_PYTHON names no interpreter that has the peers")


def run_peer(script, argument, folder):
    """The script gets the argument as JSON on its standard input."""
    done = subprocess.run(
        [PYTHON, "-c", script], input=json.dumps(argument), cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-2000:]


def random_records(seed, count=90):
    """Records of a 9 x 6 table with small cells. A quarter are zeros, and the weights are whole or fractional."""
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "region": random.choice(["11", "12", "13", "21", "22", "31", "32", "33", "99"], count),
            "size": random.choice(list("123456"), count),
            "turnover": random.lognormal(5, 1, count).round(2) * (random.random(count) > 0.25),
            "staff": random.lognormal(3, 1, count).round(2),
            "weight": random.choice([1, 1, 1.5, 2, 2.5, 4], count),
            "holding": np.sort(random.integers(10, 50, count)).astype(str),
            "request": random.choice(list("00012"), count),
        }
    )


def primaries_of(spec):
    """The printed cells by their codes: the value, whether it is primary, and its upper level."""
    table = validate_table(read_input(spec), spec)
    found = find_primaries(table, spec)
    codes = [np.asarray(dimension.codes)[at] for dimension, at in zip(table.dimensions, table.codes, strict=True)]
    cells = {"value": table.value, "primary": found.primary, "upper": found.upper, "rule": found.rule}
    return pd.DataFrame(cells, index=pd.MultiIndex.from_arrays(codes))[table.printed].sort_index()
