"""The figures that describe a pattern, and which of them a log may show."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from cellsupp_dagster.problem import Mask, Pattern, Problem
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table

FEWEST = 3  # a sum over fewer cells than this is too close to being a cell's value


def shares_hidden(spec: Spec, table: Table, hidden: Mask) -> dict[str, float]:
    """Of the printed cells. With several figures, the share of the value is that of the figure that loses most."""
    rows = hidden[table.printed]
    weights = (np.abs(table.variables[name].value[table.printed]) for name in spec.protected_values)
    return {
        "share_cells_hidden": float(rows.mean()),
        "share_value_hidden": max(float(weight[rows].sum() / (weight.sum() or 1.0)) for weight in weights),
    }


def pattern_figures(spec: Spec, table: Table, primary: Mask, problem: Problem, pattern: Pattern) -> dict[str, Any]:
    """Of the printed cells. Each that is suppressed and not primary is a secondary, also if the search had no say."""
    cells, settings = table.size, spec.suppression
    hidden, cost = pattern.hidden[:cells], problem.cost[:cells]
    secondary = hidden & ~primary & table.printed
    objective = float(cost[secondary].sum())
    bound = objective if pattern.optimal else None
    if bound is None and pattern.lower_bound is not None:
        bound = min(objective, float(pattern.lower_bound + cost[problem.forced[:cells] & secondary].sum()))
    return {
        "method": settings.method,
        "solver": settings.solver,
        "effort": settings.effort,
        "insiders": settings.insiders,
        "cells": int(table.printed.sum()),
        "primaries": int(primary[table.printed].sum()),
        "secondaries": int(secondary.sum()),
        "unprinted_primaries": int(primary[~table.printed].sum()),
        "objective": objective,
        "lower_bound": bound,
        "gap": None if bound is None else (objective - bound) / (objective or 1.0),
        "optimal": bool(pattern.optimal),
        "time_limited": bool(pattern.time_limited),
        "minimal": bool(pattern.minimal),
        "witnesses": int(pattern.witnesses.shape[0]),
        **shares_hidden(spec, table, hidden),
    }


def quotable(figures: Mapping[str, Any]) -> dict[str, Any]:
    """`figures` without the sums over one or two cells: for a terminal, a log and Dagster's metadata."""
    secondaries = figures.get("secondaries", 0)
    summed = [
        (secondaries, {"objective", "objective_before_cleanup", "lower_bound", "gap"}),
        (figures.get("secondaries_before_cleanup", 0), {"objective_before_cleanup"}),
        (secondaries + figures.get("primaries", 0), {"share_value_hidden"}),
    ]
    withheld = {key for cells, keys in summed if 0 < cells < FEWEST for key in keys}
    return {key: figure for key, figure in figures.items() if key not in withheld}
