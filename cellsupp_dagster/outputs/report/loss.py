"""Where the loss lies: by level, and in the codes that cause it. Only printed cells count."""

from __future__ import annotations

from typing import Any

import numpy as np

from cellsupp_dagster.outputs.cells import Outcome
from cellsupp_dagster.problem import Floats, Mask
from cellsupp_dagster.table import Table

_CODES = 5  # that are listed for each dimension


def loss_by_level(outcome: Outcome) -> list[dict[str, Any]]:
    """The cells and the value that are published, primary and secondary."""
    table = outcome.table
    status, weight = outcome.status[table.printed], np.abs(table.value[table.printed])
    rows = []
    for dimension, codes in zip(table.dimensions, table.codes, strict=True):
        levels = int(dimension.depth.max()) + 1
        key = dimension.depth[codes[table.printed]] * 3 + status
        cells, value = (np.bincount(key, w, levels * 3).reshape(levels, 3).tolist() for w in (None, weight))
        rows += [
            {"dimension": dimension.name, "level": level, "cells": cells[level], "value": value[level]}
            for level in range(levels)
            if any(cells[level])
        ]
    return rows


def loss_by_code(outcome: Outcome, blame: Floats) -> list[dict[str, Any]]:
    """The finest codes whose primaries, with the secondaries that these need (`blame`), hide most."""
    table = outcome.table
    primary, rows = np.flatnonzero(outcome.primaries.primary & table.printed), []
    for number, codes in enumerate(table.codes):
        size = len(table.dimensions[number].codes)
        cells = np.bincount(codes[table.printed], minlength=size)
        primaries, secondaries = (np.bincount(codes[primary], w, size) for w in (None, blame[primary]))
        loss = (primaries + secondaries) * finest_printed(table, number)
        rows += [
            {
                "dimension": number,
                "code": code,
                "cells": int(cells[code]),
                "primaries": int(primaries[code]),
                "secondaries": float(secondaries[code]),
            }
            for code in np.argsort(-loss, kind="stable")[:_CODES].tolist()
            if loss[code] > 0
        ]
    return rows


def finest_printed(table: Table, number: int) -> Mask:
    """The codes of one dimension that have a row in the public table, while none of their parts has."""
    dimension = table.dimensions[number]
    used = np.bincount(table.codes[number][table.printed], minlength=len(dimension.codes)) > 0
    return np.asarray(used & (dimension.ancestors[np.flatnonzero(used)].getnnz(axis=0) == 1))
