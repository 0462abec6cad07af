"""One figure, tabulated in every cell of a grid."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cellsupp_dagster.problem import Floats, Ints
from cellsupp_dagster.table.contributions import Contributions, Summary
from cellsupp_dagster.table.grid import codes_from_frame, codes_to_frame

_ENTRY_COLUMNS = ("cell", "who", "amount", "weight", "waived", "identity")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Variable:
    """Every array is indexed by cell."""

    name: str
    value: Floats
    summary: Summary
    sole: Ints  # the number of the cell's only contributor, or NOBODY
    extras: Mapping[str, Floats]  # as the spec asks: "cost", "floor", "ceiling", and what `given` and `request` read
    contributions: Contributions | None = None  # kept only where a later step reads them
    additive: bool = True  # False for a count of contributors of whom some are in several parts of a total

    @property
    def contributors(self) -> Floats | None:
        return self.summary.contributors


def variable_to_frames(variable: Variable) -> dict[str, pd.DataFrame]:
    summary = variable.summary
    tallies = () if summary.tallies is None else summary.tallies.T
    numbers = {
        "value": variable.value,
        "sole": variable.sole,
        "magnitude": summary.magnitude,
        "contributors": summary.contributors,
        "unwaived": summary.unwaived,
        **{f"largest {rank}": column for rank, column in enumerate(summary.largest.T)},
        **{f"tally {kind}": column for kind, column in enumerate(tallies)},
        **{f"extra {name}": column for name, column in variable.extras.items()},
    }
    frames = {"numbers": _frame(numbers)}
    if (entries := variable.contributions) is not None:
        frames["finest"] = codes_to_frame(entries.finest)
        frames["contributions"] = _frame({name: getattr(entries, name) for name in _ENTRY_COLUMNS})
        if entries.rest is not None:
            frames["rest"] = _frame({"rest": entries.rest})
    return frames


def variable_from_frames(frames: Mapping[str, pd.DataFrame], name: str, additive: bool) -> Variable:
    numbers = _columns(frames["numbers"])
    largest, tallies = (
        frames["numbers"].filter(regex=f"^{kind} ").to_numpy(np.float64) for kind in ("largest", "tally")
    )
    contributions = None
    if "contributions" in frames:
        columns = _columns(frames["contributions"]) | (_columns(frames["rest"]) if "rest" in frames else {})
        contributions = Contributions(codes_from_frame(frames["finest"]), **columns)
    return Variable(
        name=name,
        value=numbers["value"],
        summary=Summary(
            numbers["magnitude"],
            numbers.get("contributors"),
            largest,
            numbers.get("unwaived"),
            tallies if tallies.size else None,
        ),
        sole=numbers["sole"],
        extras={key.removeprefix("extra "): column for key, column in numbers.items() if key.startswith("extra ")},
        contributions=contributions,
        additive=additive,
    )


def _frame(columns: Mapping[str, np.ndarray | None]) -> pd.DataFrame:
    return pd.DataFrame({name: column for name, column in columns.items() if column is not None}, copy=False)


def _columns(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    return {str(name): column.to_numpy(copy=True) for name, column in frame.items()}
