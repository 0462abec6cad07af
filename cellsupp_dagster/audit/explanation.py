"""Why a cell of a published table is hidden, in codes and rules, and never in values."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cellsupp_dagster.audit.attacks import Attack, attack
from cellsupp_dagster.audit.naming import Namer, listing, name_with_sums
from cellsupp_dagster.audit.published import PublishedTable
from cellsupp_dagster.errors import InputError

_LISTED = 100  # primaries that rest on a secondary


def explain(published: PublishedTable, codes: Mapping[str, str]) -> str:
    """`codes` has one for each dimension."""
    table = published.table
    for dimension in table.dimensions:
        if codes[dimension.name] not in dimension.codes:
            raise InputError(f"{codes[dimension.name]} is not a code of {dimension.name}.")
    cell = int(table.locate(pd.DataFrame([codes]))[0])
    if cell < 0:
        name = ", ".join(f"{dimension}={code}" for dimension, code in codes.items())
        return f"({name}) is empty, or in none of the tables. Such a cell is never suppressed."
    return f"{table.describe(cell)} {_reason(published, cell)}"


def _reason(published: PublishedTable, cell: int) -> str:
    primaries, problem = published.primaries, published.reading.problem
    figures = np.arange(cell, published.own_cells, published.table.size)
    hidden, forced, movable = published.reading.hidden[figures], problem.forced[cell], problem.movable[figures]
    unprinted = hidden.all() and not published.table.printed[cell]
    if primaries.primary[cell]:
        state = " It has no row." if unprinted else "" if hidden.all() else " Yet it is published."
        return f"is primary, by {primaries.why(cell, published.spec)}.{state}"
    if unprinted:
        return "has no row, since the spec prints no such cell."
    if not hidden.any():
        if forced:
            return "is published, although an override or an earlier release requires it to be hidden."
        if movable.any():
            return "is published."
        why = "must be published, by an override" if primaries.must_publish[cell] else "is zero, or public already"
        return f"{why}: hiding it protects nothing."
    if primaries.must_hide[cell]:
        return "is hidden because an override says so."
    if forced:
        return "is hidden because an earlier release hid it."

    trial = published.reading.hidden.copy()
    trial[figures] = False
    old = _failures(published.attack(), published.name)
    new = _failures(attack(problem, trial, published.hints), published.name)
    lines = [f"{name} {fault}" for name, fault in new.items() if name not in old]
    if not lines:
        return "is a secondary, but no primary that holds needs it: it could be published."
    return f"is a secondary. If it were published:\n{listing(lines, len(lines), shown=_LISTED)}"


def _failures(result: Attack, name: Namer) -> dict[str, str]:
    name = name_with_sums(result, name)
    return {name(int(cell)): result.failures.describe(at) for at, cell in enumerate(result.failures.cell)}
