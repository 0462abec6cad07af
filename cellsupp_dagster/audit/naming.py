"""Cells and failures as messages name them, and our columns' names beside the user's. No value is quoted."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any

import numpy as np

from cellsupp_dagster.audit.verdict import Verdict

Namer = Callable[[int], str]

LISTED = 10  # cells that a message names


def counted(count: int, one: str, several: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else several or f'{one}s'}"


def listing(lines: Iterable[str], count: int, shown: int = LISTED) -> str:
    """The first few of `count` lines, indented."""
    rest = [f"and {count - shown:,} more"] if count > shown else []
    return "\n".join(f"  {line}" for line in [*islice(lines, shown), *rest])


def name_with_sums(verdict: Verdict, name: Namer) -> Namer:
    """Name the revealed sums that a verdict numbers after the cells, too."""

    def named(cell: int) -> str:
        if verdict.sums is None or cell < len(verdict.reach_below):
            return name(cell)
        parts = verdict.sums.parts[cell - len(verdict.reach_below)].indices
        rest = [f"{len(parts) - 3} more"] if len(parts) > 3 else []
        return f"the sum {' + '.join([*map(name, parts[:3].tolist()), *rest])}"

    return named


def list_failures(verdict: Verdict, name: Namer) -> str:
    cells, first = np.unique(verdict.failures.cell, return_index=True)
    name = name_with_sums(verdict, name)
    lines = (f"{name(int(cell))} {verdict.failures.describe(at)}" for cell, at in zip(cells, first, strict=True))
    return listing(lines, len(cells))


def beside(theirs: dict[str, Any], ours: dict[str, Any]) -> dict[str, Any]:
    """The user's columns, then ours, each with as many underscores appended as its name needs to be free."""
    columns = dict(theirs)
    for name, column in ours.items():
        while name in columns:
            name += "_"
        columns[name] = column
    return columns
