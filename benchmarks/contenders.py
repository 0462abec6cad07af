"""One row of results for one tool on one spec."""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.measure import Measurement, measure
from cellsupp_dagster.attacker import build_problem
from cellsupp_dagster.audit import attack
from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.suppression import find_witnesses

HERE = Path(__file__).absolute().parents[1]
_AS_MAIN = "runpy.run_module('cellsupp_dagster', run_name='__main__')"
FIGURES = ("cells", "primaries", "secondaries", "objective", "lower_bound", "minimal", "insiders")


def product(
    spec: Path, settings: Sequence[str], folder: Path, cap: float, audit: bool = False, tree: Path = HERE
) -> dict:
    """`seconds` is the whole command, start-up to proof. `search_seconds` is suppression and cleanup alone."""
    command = [sys.executable, "-c", f"import runpy, sys; sys.path.insert(0, {str(tree)!r}); {_AS_MAIN}"]
    options = [word for setting in settings for word in ("--set", setting)]
    run = measure([*command, "run", spec, "--out", folder, *options], folder, cap)
    if run.status != 0:
        return _failure(run, cap)
    record = json.loads(next(folder.glob("confidential/*.run.json")).read_text())
    row = {name: record[name] for name in FIGURES} | {"seconds": run.seconds, "peak_mb": run.megabytes}
    row["search_seconds"] = record["seconds"]["suppression_pattern"] + record["seconds"]["cleaned_pattern"]
    if audit:
        published = folder / "public" / f"{record['name']}.parquet"
        check = measure([*command, "audit", spec, published, *options], folder, cap)
        row |= {"audit_ratio": check.seconds / run.seconds} if check.status == 0 else _failure(check, cap, "audit: ")
    return row


class Peers:
    """Gives each peer the product's cells, primaries and levels, and attacks its pattern as an outsider."""

    def __init__(self, spec: Path, settings: Sequence[str], python: Path) -> None:
        self.spec, self.python = load_spec(spec, settings), python
        table = steps.validated_table(self.spec, steps.raw_table(self.spec))
        problem = build_problem(table.data, steps.primary_cells(self.spec, table).data, self.spec)
        self.table, self.problem = table.data, replace(problem, insiders=None, revealed_sums=None)
        self.cells = np.flatnonzero(problem.value != 0)

    def run(self, peer: str, folder: Path, cap: float) -> dict:
        """`seconds` is the peer's own call: not its start-up, nor the tabulation."""
        if reason := self._obstacle(peer):
            return {"note": f"not run: {reason}"}
        self._export(folder / "problem.npz")
        run = measure([self.python, "-I", Path(__file__).with_name("peers.py"), peer], folder, cap)
        if run.status != 0:
            return _failure(run, cap)
        problem, answer = self.problem, np.load(folder / "answer.npz")
        hidden = np.zeros(problem.size, bool)
        hidden[self.cells] = answer["hidden"]
        secondary = hidden & ~problem.sensitive
        return {
            "cells": problem.size,
            "primaries": int(problem.sensitive.sum()),
            "secondaries": int(secondary.sum()),
            "objective": float(problem.cost[secondary].sum()),
            "insiders": "none",
            "short": len(attack(problem, hidden, find_witnesses(problem, hidden)).failures.cells),
            "seconds": float(answer["seconds"]),
            "peak_mb": run.megabytes,
        }

    def _obstacle(self, peer: str) -> str | None:
        spec, problem = self.spec, self.problem
        if spec.signed or spec.bounds or spec.previous or (problem.value[problem.forced] == 0).any():
            return "signed values, bounds, earlier releases or protected zeros"
        trees = max(max(len(dimension.files), len(dimension.level_lists)) for dimension in spec.dimensions.values())
        if peer.startswith("tau") and (len(spec.linked_tables) > 1 or trees > 1):
            return "linked tables or several hierarchies"
        return None

    def _export(self, file: Path) -> None:
        equations = self.problem.equations[:, self.cells]
        terms = equations[equations.getnnz(axis=1) > 0].tocoo()
        per_cell = ("value", "cost", "lower", "upper", "forced", "movable")
        np.savez(
            file,
            terms=np.c_[terms.row, terms.col, terms.data],
            codes=self.table.codes[:, self.cells],
            **{name: getattr(self.problem, name)[self.cells] for name in per_cell},
            **{f"depth_d{axis}": dimension.depth for axis, dimension in enumerate(self.table.dimensions)},
        )


def _failure(run: Measurement, cap: float, prefix: str = "") -> dict:
    cause = f"no result in {cap:g} s" if run.status is None else f"exit {run.status}: {run.last_line[:80]}"
    return {"note": prefix + cause}
