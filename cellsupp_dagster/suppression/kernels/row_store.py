"""The store of witnesses, and of cuts: a sparse matrix that grows by rows and can be read by row or by cell.

The rows are compressed sparse rows. Each cell's entries are a dynamic array in one shared pool: when its stretch is
full it moves to the pool's end, with twice the room.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.problem import Floats, Ints
from cellsupp_dagster.suppression.kernels.compiling import Ids, Struct, inner


class RowStore(Struct):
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
def append(store: RowStore, cells: Ids, values: Floats, count: int) -> int:
    """Add a row with the first `count` entries, and return its number, or -1 if Python must make room first."""
    row = store.rows
    at, taken = store.start[row], store.taken
    for k in range(count):  # first see whether it all fits, so that a refusal changes nothing
        if store.end[cells[k]] == store.limit[cells[k]]:
            taken += 2 * (store.end[cells[k]] - store.first[cells[k]]) + 2
    if row == store.most_rows or at + count > store.most_entries or taken > store.most_taken:
        store.full = True
        return -1
    for k in range(count):
        cell = cells[k]
        if store.end[cell] == store.limit[cell]:
            old, new, size = store.first[cell], store.taken, store.end[cell] - store.first[cell]
            for moved in range(size):
                store.row_of[new + moved] = store.row_of[old + moved]
                store.value_of[new + moved] = store.value_of[old + moved]
            store.taken += 2 * size + 2
            store.first[cell], store.end[cell], store.limit[cell] = new, new + size, store.taken
        store.cell[at + k], store.value[at + k] = cell, values[k]
        store.row_of[store.end[cell]], store.value_of[store.end[cell]] = row, values[k]
        store.end[cell] += 1
    store.rows += 1
    store.start[row + 1] = at + count
    return row
