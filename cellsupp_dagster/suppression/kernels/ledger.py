"""A sparse matrix that grows by rows and can be read by row or by cell at any time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cellsupp_dagster.problem import Floats, Ints
from cellsupp_dagster.suppression.kernels.structs import Ids, grown, inner, kernel, to_struct


@dataclass
class Ledger:
    """Row i is at `start[i]` up to `start[i + 1]`. Cell j is at `first[j]` up to `end[j]`, oldest row first."""

    rows: int
    start: Ints
    cell: Ids
    value: Floats
    first: Ints
    end: Ints
    limit: Ints  # where the cell's stretch is full, and must move
    taken: int
    row_of: Ids
    value_of: Floats


def new_ledger(cells: int) -> Ledger:
    return to_struct(
        Ledger(
            rows=0,
            start=np.zeros(1, np.int64),
            cell=np.empty(0, np.int32),
            value=np.empty(0),
            first=np.zeros(cells, np.int64),
            end=np.zeros(cells, np.int64),
            limit=np.zeros(cells, np.int64),
            taken=0,
            row_of=np.empty(0, np.int32),
            value_of=np.empty(0),
        )
    )


@inner
def append(ledger: Ledger, cells: Ids, values: Floats, count: int) -> int:
    """Add a row with the first `count` entries, and return its number."""
    row = ledger.rows
    at = ledger.start[row]
    if row + 2 > len(ledger.start):
        ledger.start = grown(ledger.start, row + 2)
    if at + count > len(ledger.cell):
        ledger.cell = grown(ledger.cell, at + count)
        ledger.value = grown(ledger.value, at + count)
    for k in range(count):
        cell = cells[k]
        ledger.cell[at + k] = cell
        ledger.value[at + k] = values[k]
        if ledger.end[cell] == ledger.limit[cell]:
            _move(ledger, cell)
        ledger.row_of[ledger.end[cell]] = row
        ledger.value_of[ledger.end[cell]] = values[k]
        ledger.end[cell] += 1
    ledger.rows += 1
    ledger.start[row + 1] = at + count
    return row


@inner
def _move(ledger: Ledger, cell: int) -> None:
    old, new = ledger.first[cell], ledger.taken
    count = ledger.end[cell] - old
    ledger.taken += 2 * count + 2
    if ledger.taken > len(ledger.row_of):
        ledger.row_of = grown(ledger.row_of, ledger.taken)
        ledger.value_of = grown(ledger.value_of, ledger.taken)
    for k in range(count):
        ledger.row_of[new + k] = ledger.row_of[old + k]
        ledger.value_of[new + k] = ledger.value_of[old + k]
    ledger.first[cell], ledger.end[cell], ledger.limit[cell] = new, new + count, ledger.taken


@kernel
def contents(ledger: Ledger) -> tuple[Floats, Ids, Ints]:
    """The three arrays of a CSR matrix, not copied."""
    size = ledger.start[ledger.rows]
    return ledger.value[:size], ledger.cell[:size], ledger.start[: ledger.rows + 1]
