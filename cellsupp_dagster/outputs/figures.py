"""The figures that describe a pattern, and which of them a log may show."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from cellsupp_dagster.problem import Mask, Pattern, Problem
from cellsupp_dagster.spec.suppression import Suppression

FEWEST = 3  # a sum over fewer cells than this is too close to being a cell's value


def shares_hidden(value: np.ndarray, hidden: Mask) -> dict[str, float]:
    weight = np.abs(value)
    return {
        "share_cells_hidden": float(hidden.mean()),
        "share_value_hidden": float(weight[hidden].sum() / (weight.sum() or 1.0)),
    }


def pattern_figures(problem: Problem, primary: Mask, pattern: Pattern, settings: Suppression) -> dict[str, Any]:
    """Every suppressed cell that is not primary counts as a secondary, also where the search had no say in it."""
    cells = len(primary)
    hidden, cost = pattern.hidden[:cells], problem.cost[:cells]
    objective = float(cost[hidden & ~primary].sum())
    bound = objective if pattern.optimal else None
    if bound is None and pattern.lower_bound is not None:
        bound = min(objective, float(pattern.lower_bound + cost[problem.forced[:cells] & ~primary].sum()))
    return {
        "method": settings.method,
        "solver": settings.solver,
        "effort": settings.effort,
        "insiders": settings.insiders,
        "cells": cells,
        "primaries": int(primary.sum()),
        "secondaries": int((hidden & ~primary).sum()),
        "objective": objective,
        "lower_bound": bound,
        "gap": None if bound is None else (objective - bound) / (objective or 1.0),
        "optimal": bool(pattern.optimal),
        "time_limited": bool(pattern.time_limited),
        "minimal": bool(pattern.minimal),
        "witnesses": int(pattern.witnesses.shape[0]),
        **shares_hidden(problem.value[:cells], hidden),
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
