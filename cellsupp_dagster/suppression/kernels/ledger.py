"""A sparse matrix that grows by rows and can be read by row or by cell at any time."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.problem import Floats, Ints
from cellsupp_dagster.suppression.kernels.structs import Ids, Struct, inner


class Ledger(Struct):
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

    most_rows: int
    most_entries: int
    most_taken: int
    full: bool  # an `append` was refused

    def __init__(self, cells: int) -> None:
        super().__init__()
        self.allocate(cells, "first end limit")
        self.grow()

    @property
    def entries(self) -> int:
        return int(self.start[self.rows])

    def grow(self) -> None:
        """Make room for as much again, and for any one row."""
        cells, entries = len(self.first), self.entries if self.rows else 0
        if self.most_rows < 1.5 * self.rows + 1:
            self.most_rows = 2 * self.rows + 4096
            self.allocate(self.most_rows + 1, "start")
        if self.most_entries < 1.5 * entries + cells + 1:
            self.most_entries = 2 * entries + cells + 65536
            self.allocate(self.most_entries, "cell value")
        if self.most_taken < self.taken + 2 * (entries + cells) + 1:
            self.most_taken = self.taken + 3 * (entries + cells) + 65536
            self.allocate(self.most_taken, "row_of value_of")
        self.full = False

    def clear(self) -> None:
        self.rows = self.taken = 0
        self.first[:] = self.end[:] = self.limit[:] = 0

    def matrix(self) -> sp.csr_matrix:
        arrays = self.value[: self.entries], self.cell[: self.entries], self.start[: self.rows + 1]
        return sp.csr_matrix(arrays, shape=(self.rows, len(self.first)), dtype=np.float64, copy=True)


@inner
def append(ledger: Ledger, cells: Ids, values: Floats, count: int) -> int:
    """Add a row with the first `count` entries, and return its number, or -1 if Python must make room first."""
    row = ledger.rows
    at, taken = ledger.start[row], ledger.taken
    for k in range(count):
        if ledger.end[cells[k]] == ledger.limit[cells[k]]:
            taken += 2 * (ledger.end[cells[k]] - ledger.first[cells[k]]) + 2
    if row == ledger.most_rows or at + count > ledger.most_entries or taken > ledger.most_taken:
        ledger.full = True
        return -1
    for k in range(count):
        cell = cells[k]
        if ledger.end[cell] == ledger.limit[cell]:
            old, new, size = ledger.first[cell], ledger.taken, ledger.end[cell] - ledger.first[cell]
            for moved in range(size):
                ledger.row_of[new + moved] = ledger.row_of[old + moved]
                ledger.value_of[new + moved] = ledger.value_of[old + moved]
            ledger.taken += 2 * size + 2
            ledger.first[cell], ledger.end[cell], ledger.limit[cell] = new, new + size, ledger.taken
        ledger.cell[at + k], ledger.value[at + k] = cell, values[k]
        ledger.row_of[ledger.end[cell]], ledger.value_of[ledger.end[cell]] = row, values[k]
        ledger.end[cell] += 1
    ledger.rows += 1
    ledger.start[row + 1] = at + count
    return row
