"""Run one peer on the problem in the working folder. This file runs in the peers' own environment.

Reads problem.npz, and writes answer.npz: the suppressed cells, and the seconds that the peer's own call took.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

Arrays = Mapping[str, np.ndarray]


def gconfid(problem: Arrays) -> tuple[np.ndarray, float]:
    """Both of its phases. It takes one level for a cell, and caps that at the cell's value."""
    from gconfid import Suppression

    level = np.maximum(problem["lower"], problem["upper"])
    cells = pd.DataFrame({"CellId": np.arange(1.0, len(level) + 1), "Type": "C", "TotalNoise": problem["value"]})
    cells["Sensitivity"] = np.where(level > 0, level, -1.0)
    cells["Status"] = np.select([level > 0, problem["forced"], ~problem["movable"]], ["S", "X", "P"], "V")
    terms = pd.DataFrame(problem["terms"] + [1.0, 1.0, 0.0], columns=["ConstraintId", "CellId", "Coefficient"])
    costs = {"cost_function1": "SIZE", "cost_function2": "INFORMATION"}
    if not np.array_equal(problem["cost"], problem["value"]):
        cells["Cost"], costs["cost_var1"] = problem["cost"], "Cost"
    started = time.perf_counter()
    answer = Suppression(incell=cells, inconstraint=terms, outsuppress="pandas", constraint_scale=1, **costs)
    seconds = time.perf_counter() - started
    return answer.outsuppress.set_index("CellId").OutStatus[cells.CellId].eq("X").to_numpy(), seconds


def tau_argus(problem: Arrays, method: str) -> tuple[np.ndarray, float]:
    """A batch job on a ready table whose statuses and levels are given. Codes are their numbers in the hierarchy."""
    from pytauargus import TableResult
    from pytauargus.engine import run_batch

    names = [f"d{axis}" for axis in range(len(problem["codes"]))]
    table = pd.DataFrame({name: map(_code, codes) for name, codes in zip(names, problem["codes"], strict=True)})
    metadata = ['<SEPARATOR> ","', '<SAFE> "S"', '<UNSAFE> "U"', '<PROTECT> "P"']
    for name, codes in zip(names, problem["codes"], strict=True):
        depth = problem[f"depth_{name}"]
        metadata += [name, "  <RECODEABLE>", f'  <TOTCODE> "{_code(0)}"']
        if depth.max() > 1:
            Path(f"{name}.hrc").write_text(
                "".join(f"{'@' * (depth[at] - 1)}{_code(at)}\n" for at in np.unique(codes)[1:])
            )
            metadata += ["  <HIERARCHICAL>", f'  <HIERCODELIST> "{name}.hrc"', '  <HIERLEADSTRING> "@"']
    places = 6 if (problem["value"] % 1).any() else 2
    rounded_up = {side: np.ceil(problem[side] * 10**places) / 10**places for side in ("lower", "upper")}
    columns = {
        "value": (problem["value"], f"<NUMERIC>\n  <DECIMALS> {places}"),
        "price": (problem["cost"], f"<NUMERIC> <COST>\n  <DECIMALS> {places}"),
        "firms": (10, "<FREQUENCY>"),  # enough that no cell counts as a singleton
        "state": (np.select([problem["forced"], ~problem["movable"]], ["U", "P"], "S"), "<STATUS>"),
        "down": (np.minimum(rounded_up["lower"], problem["value"]), "<NUMERIC> <LOWERPL>"),
        "up": (rounded_up["upper"], "<NUMERIC> <UPPERPL>"),
    }
    by_value = np.array_equal(problem["cost"], problem["value"])
    if by_value:
        del columns["price"]
    for name, (column, keywords) in columns.items():
        table[name] = column
        metadata += [name, f"  {keywords}"]
    table.to_csv("table.tab", header=False, index=False, float_format="%.10f")
    Path("table.rda").write_text("\n".join(metadata) + "\n")
    spanning, cost = "".join(f'"{name}"' for name in names), "" if by_value else '"price"'
    job = [
        '<OPENTABLEDATA> "table.tab"',
        '<OPENMETADATA> "table.rda"',
        f'<SPECIFYTABLE> {spanning}|"value"||{cost}',
        "<SAFETYRULE> MAN(10)",
        "<READTABLE> 1T",
        f"<SUPPRESS> {method}",
        '<WRITETABLE> (1,5,SO+,"answer.tab")',
    ]
    Path("job.arb").write_text("\n".join(job) + "\n")
    started = time.perf_counter()
    run_batch(Path("job.arb").absolute())
    seconds = time.perf_counter() - started
    status = pd.DataFrame(TableResult("answer.tab", names, "value").rows).set_index(names).status
    return table.join(status, on=names).status.isin(["U", "M"]).to_numpy(), seconds


def _code(number: int) -> str:
    return f"c{number:07}" if number else "Total"


PEERS: dict[str, Callable[[Arrays], tuple[np.ndarray, float]]] = {
    "gconfid": gconfid,
    "tau-modular": lambda problem: tau_argus(problem, "MOD(1,5,0,0,0)"),  # 5 minutes a subtable, no singleton rules
    "tau-optimal": lambda problem: tau_argus(problem, "OPT(1,1)"),  # 1 minute
}

if __name__ == "__main__":
    hidden, seconds = PEERS[sys.argv[1]](dict(np.load("problem.npz")))
    np.savez("answer.npz", hidden=hidden, seconds=seconds)
