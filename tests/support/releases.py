"""A small survey whose unsafe cells are known by construction."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd
import pytest
import yaml

from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.spec import Spec, load_spec
from cellsupp_dagster.storage.location import Location

PLANTED = 7_654_321  # the value of the one firm in (activity=A, size=large), the only primary
TRACES = ("7654321", "7,654,321", "7.654321", "7.65432e")

# The cheapest protection is the rectangle of A and B with large and medium.
CELLS = {
    ("A", "medium"): 2_000_003,
    ("A", "small"): 9_000_011,
    ("B", "large"): 3_000_017,
    ("B", "medium"): 4_000_037,
    ("B", "small"): 9_500_021,
    ("C", "large"): 20_000_003,
    ("C", "medium"): 30_000_001,
    ("C", "small"): 40_000_003,
}
PATTERN = {("A", "large"), ("A", "medium"), ("B", "large"), ("B", "medium")}
OBJECTIVE = 4 * (2_000_003 + 3_000_017 + 4_000_037)

SPEC: dict[str, Any] = {
    "name": "sales",
    "input": {"path": "firms.csv"},
    "value": "sales",
    "dimensions": {"activity": {}, "size": {}},
    "rules": [{"rule": "p_percent", "p": 10}],
}


def firms() -> pd.DataFrame:
    """Four equal firms in each safe cell."""
    rows = [("A", "large", PLANTED), *((*cell, each) for cell, each in CELLS.items() for _ in range(4))]
    return pd.DataFrame(rows, columns=["activity", "size", "sales"])


def write_spec(folder: Path, data: pd.DataFrame | None = None, **changes: Any) -> Path:
    (firms() if data is None else data).to_csv(folder / "firms.csv", index=False)
    (folder / "sales.yaml").write_text(yaml.safe_dump(SPEC | changes, sort_keys=False))
    return folder / "sales.yaml"


def first_steps(spec: Spec, location: Location | None = None) -> tuple[Any, Any, Any]:
    """The table, its primaries and the cleaned pattern: what publishing takes."""
    table = steps.validated_table(spec, steps.raw_table(spec))
    primaries = steps.primary_cells(spec, table)
    chosen = steps.suppression_pattern(spec, table, primaries, location)
    return table, primaries, steps.cleaned_pattern(spec, table, primaries, chosen)


def hidden_cells(public: pd.DataFrame) -> set[tuple[str, str]]:
    return set(public[public["suppressed"]].set_index(["activity", "size"]).index)


EVERYTHING = {"csv": True, "excel": True, "mark": "..", "status_codes": ["sdmx", "tau_argus"]}


@pytest.fixture
def location(tmp_path):
    return Location.of(tmp_path / "out")


@pytest.fixture
def spec(tmp_path):
    return load_spec(write_spec(tmp_path, outputs=EVERYTHING))
