"""What a reader learns from the shape of the data: sums that the spec does not state, and uniform groups."""

from __future__ import annotations

from typing import Any

import numpy as np

from cellsupp_dagster.outputs.report.loss import finest_printed
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table

_EQUATIONS, _TERMS = 200, 12  # that are spelt out, and the cells on one side of each
_EXAMPLES = 5  # of the uniform groups along one dimension


def found_equations(table: Table) -> dict[str, Any]:
    """How many there are between which dimensions, and the cells on either side of the first few."""
    implied = table.grid.implied
    if not implied.shape[0]:
        return {"count": 0, "kinds": [], "listed": []}
    codes, starts = table.codes[:, implied.indices], implied.indptr[:-1]
    differ = np.minimum.reduceat(codes, starts, axis=1) != np.maximum.reduceat(codes, starts, axis=1)
    kinds, kind, counts = np.unique(differ.T, axis=0, return_inverse=True, return_counts=True)
    some_of_each = [np.flatnonzero(kind.ravel() == at)[: max(_EQUATIONS // len(kinds), 1)] for at in range(len(kinds))]
    listed = []
    for row in np.concatenate(some_of_each)[:_EQUATIONS].tolist():
        terms = slice(*implied.indptr[row : row + 2])
        sides = (np.sort(implied.indices[terms][implied.data[terms] * sign > 0]) for sign in (-1, 1))
        listed.append([{"cells": cells[:_TERMS].tolist(), "count": len(cells)} for cells in sides])
    named = [[dimension.name for dimension, own in zip(table.dimensions, it, strict=True) if own] for it in kinds]
    return {"count": implied.shape[0], "kinds": list(zip(named, counts.tolist(), strict=True)), "listed": listed}


def uniform_groups(spec: Spec, table: Table) -> list[dict[str, Any]]:
    """In a table of counts without a `group` rule: for each dimension, the totals that are all in one of its codes.

    Suppression does not hide that, since the other codes have no rows. Only the user knows if it is sensitive.
    """
    counts = [name for name in spec.protected_values if spec.for_value(name).whole_units]
    if spec.group_rules or not counts:
        return []
    value, found = table.variables[counts[0]].value, []
    for number, (name, options) in enumerate(spec.dimensions.items()):
        finest = finest_printed(table, number)
        if options.breakdowns or not options.publish_total or finest.sum() < 2:
            continue
        axis, codes = next(axis for axis in table.axes if axis.dimension == number), table.codes[number]
        cells = np.flatnonzero(finest[codes] & table.printed & (value > 0))
        group = cells.copy()
        while len(climbing := np.flatnonzero(axis.above[group] >= 0)):
            group[climbing] = axis.above[group[climbing]]
        whole = (value[group] == value[cells]) & (codes[group] == 0)
        cells = cells[whole][np.unique(group[whole], return_index=True)[1]]
        if len(cells):
            largest = cells[np.argsort(-value[cells], kind="stable")[:_EXAMPLES]]
            found.append({"dimension": name, "groups": len(cells), "examples": largest.tolist()})
    return found
