"""Small inputs, taken as far as the problem."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cellsupp_dagster.attacker import build_problem
from cellsupp_dagster.inputs.reading import conform_input
from cellsupp_dagster.problem import Problem
from cellsupp_dagster.sensitivity import Primaries, find_primaries
from cellsupp_dagster.spec import Spec, load_spec
from cellsupp_dagster.table import Table, validate_table

CELLS = {"kind": "cells"}
FEW = [{"rule": "min_contributors", "n": 3, "margin": 10}]


@dataclass
class Built:
    """Cells are named by their codes with spaces between: "A Total"."""

    spec: Spec
    table: Table

    @cached_property
    def primaries(self) -> Primaries:
        return find_primaries(self.table, self.spec)

    @cached_property
    def problem(self) -> Problem:
        return build_problem(self.table, self.primaries, self.spec)

    @cached_property
    def names(self) -> list[str]:
        return [" ".join(codes) for codes in self.table.labels().itertuples(index=False)]

    def by_name(self, column: Any) -> dict[str, Any]:
        return dict(zip(self.names, np.asarray(column).tolist(), strict=False))

    def where(self, mask: Any) -> set[str]:
        return {name for name, marked in self.by_name(mask).items() if marked}

    def mask(self, *names: str) -> np.ndarray:
        return np.isin(self.names, names)

    @property
    def levels(self) -> dict[str, tuple[float, float]]:
        """Each primary's lower and upper level."""
        pairs = self.by_name(np.column_stack([self.primaries.lower, self.primaries.upper]).round(9))
        return {name: tuple(pairs[name]) for name in self.where(self.primaries.primary)}


def frame(columns: str, *rows: tuple) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=columns.split())


def build(data: pd.DataFrame, **keys: Any) -> Built:
    """By default the value is x, the rule is p % at 10, and the columns a, b and c are flat dimensions."""
    dimensions = {name: {} for name in "abc" if name in data}
    defaults = {"name": "t", "input": {}, "value": "x", "dimensions": dimensions}
    spec = load_spec(defaults | {"rules": [{"rule": "p_percent", "p": 10}]} | keys)
    return Built(spec, validate_table(conform_input(data, spec), spec))
