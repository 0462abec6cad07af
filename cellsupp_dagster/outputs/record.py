"""The figures of a pattern, and the run record that keeps them."""

from __future__ import annotations

import hashlib
import platform
import sys
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

import numpy as np

from cellsupp_dagster.problem import Mask, Pattern, Problem
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.suppression import Suppression
from cellsupp_dagster.urls import without_passwords

_LIBRARIES = ("cellsupp-dagster", "numpy", "scipy", "pandas", "pyarrow", "pandera", "numba", "highspy", "pulp")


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


def run_record(spec: Spec, facts: Mapping[str, Any], files: Mapping[str, bytes]) -> dict[str, Any]:
    """`files` are the release's other files by suffix. Their hashes tie the record to them."""
    settings = spec.model_dump(mode="json")
    for release in settings["previous"]:
        release |= {key: without_passwords(url) for key, url in release.items() if isinstance(url, str)}
    return {
        "name": spec.name,
        "published_at": datetime.now(UTC).isoformat(timespec="seconds"),
        **facts,
        "files": {f"{spec.name}.{suffix}": hashlib.sha256(data).hexdigest() for suffix, data in files.items()},
        "spec": settings,
        "versions": {"python": platform.python_version(), **{name: _version(name) for name in _LIBRARIES}},
    }


def _version(library: str) -> str | None:
    if version := getattr(sys.modules.get(library), "__version__", None):  # reading the metadata takes longer
        return str(version)
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None
