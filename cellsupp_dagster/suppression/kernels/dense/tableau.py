"""The changes that keep every sum within a *box* of cells, as a dense simplex tableau.

All other cells stand still. Each column is a non-basic cell and each row a basic one, so a column is a fundamental
circuit: what the basic cells must do if that cell alone rises by 1. The basis is kept the cheapest, by the greedy
exchange that is optimal for any matroid. So no circuit has a dearer cell than its own, and an LP that picks cheap
columns gets cheap witnesses, without the hundreds of pivots that it would need to find the circuits.

Cells in the box go by their *member* number.
"""

from __future__ import annotations

import numpy as np

from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels.basis import Basis
from cellsupp_dagster.suppression.kernels.compiling import Ids, Struct, inner
from cellsupp_dagster.suppression.kernels.model import Model
from cellsupp_dagster.suppression.kernels.ordering import noise

DROPPED = 1 << 30  # in `where`: the member is fixed at zero for good
DEEPEST = 64  # totals of totals
CANCELLED = 1e-12  # a smaller entry is rounding error
_LEAST_PIVOT = 1e-7


class Tableau(Struct):
    model: Model
    basis: Basis  # the sparse LP's, which counts the work
    total_of: Ids  # by equation: the cell that it defines as the sum of its others, or -1; they form no cycle
    is_total: Mask

    members: int
    member_of: Ids  # by cell, or -1

    # by member
    cell: Ids
    rank: Floats  # the basis prefers low ones; a member that costs nothing has a negative rank
    where: Ids  # its row, or -1 - its column, or DROPPED

    rows: int
    columns: int
    stride: int
    entries: Floats  # column after column, `stride` apart
    row_member: Ids
    column_member: Ids

    # scratch
    order: Ints
    sample: Floats  # by member: a random change that meets the equations so far
    nonzero: Ids
    stack_member: Ids
    stack_value: Floats
    stamp: int
    seen: Ints  # by equation

    def __init__(self, model: Model, basis: Basis, total_of: Ints, most: int) -> None:
        super().__init__(model=model, basis=basis, total_of=total_of)
        self.allocate(model.cells if most else 0, "member_of", -1)
        self.allocate(model.cells if most else 0, "is_total")
        self.is_total[total_of[total_of >= 0]] = True
        self.allocate(DEEPEST * (1 + np.diff(model.column_start).max() if most else 0), "stack_member stack_value")
        self.allocate(len(model.row_start) if most else 0, "seen")
        self.allocate(most + 1, "cell rank where row_member column_member order sample nonzero")
        self.allocate((most + 17) * most, "entries")  # the system hands out only the pages that are touched


@inner
def clear(tableau: Tableau) -> None:
    for member in range(tableau.members):
        tableau.member_of[tableau.cell[member]] = -1
    tableau.members = 0


@inner
def add_member(tableau: Tableau, cell: int) -> None:
    if tableau.member_of[cell] < 0:
        tableau.member_of[cell], tableau.cell[tableau.members] = tableau.members, cell
        tableau.members += 1


@inner
def build(tableau: Tableau) -> None:
    """From the members, their ranks, and their `order` by falling rank."""
    model, members = tableau.model, tableau.members
    tableau.rows = tableau.columns = 0
    tableau.stride = 8 * (members // 8 + 1 | 1)  # a spare row, and an odd number of cache lines against conflicts
    for member in range(members):  # start with the totals basic, which takes no elimination
        tableau.sample[member] = 0.0
        if tableau.is_total[tableau.cell[member]]:
            tableau.where[member], tableau.row_member[tableau.rows] = tableau.rows, member
            tableau.rows += 1
        else:
            tableau.where[member], tableau.column_member[tableau.columns] = -1 - tableau.columns, member
            tableau.columns += 1
    for column in range(tableau.columns):
        _write_column(tableau, column)

    tableau.stamp += 1
    for member in range(members):
        cell = tableau.cell[member]
        for entry in range(model.column_start[cell], model.column_start[cell + 1]):
            if tableau.seen[model.column_row[entry]] != tableau.stamp:
                tableau.seen[model.column_row[entry]] = tableau.stamp
                _impose(tableau, model.column_row[entry])
    for turn in range(members - 1, -1, -1):
        make_basic_if_cheaper(tableau, tableau.order[turn])


@inner
def _write_column(tableau: Tableau, column: int) -> None:
    """A finest cell rises by 1, and with it each total that is defined by it, depth first."""
    model, base, member = tableau.model, column * tableau.stride, tableau.column_member[column]
    for row in range(tableau.rows):
        tableau.entries[base + row] = 0.0
    amount = tableau.sample[member] = 1 + noise(member, 0)
    tableau.stack_member[0], tableau.stack_value[0], height = member, 1.0, 1
    while height:
        height -= 1
        cell, value = tableau.cell[tableau.stack_member[height]], tableau.stack_value[height]
        for entry in range(model.column_start[cell], model.column_start[cell + 1]):
            total = tableau.total_of[model.column_row[entry]]
            if total >= 0 and total != cell and tableau.member_of[total] >= 0:
                member, change = tableau.member_of[total], value * model.column_coefficient[entry]
                tableau.entries[base + tableau.where[member]] += change
                tableau.sample[member] += amount * change
                tableau.stack_member[height], tableau.stack_value[height] = member, change
                height += 1
        tableau.basis.work += 8
    tableau.basis.work += tableau.rows // 8


@inner
def _impose(tableau: Tableau, equation: int) -> None:
    """Make one more equation hold, at the cost of a column. Most hold already, which the random sample shows."""
    model, row, stride = tableau.model, tableau.rows, tableau.stride
    first, end = model.row_start[equation], model.row_start[equation + 1]
    residual = size = 0.0
    for entry in range(first, end):
        member = tableau.member_of[model.row_cell[entry]]
        if member >= 0:
            residual += model.row_coefficient[entry] * tableau.sample[member]
            size += abs(tableau.sample[member])
    tableau.basis.work += end - first
    if abs(residual) <= 1e-9 * (1 + size):
        return
    for column in range(tableau.columns):  # the equation's left side, as one more row
        tableau.entries[column * stride + row] = 0.0
    for entry in range(first, end):
        member = tableau.member_of[model.row_cell[entry]]
        if member >= 0 and tableau.where[member] < 0:
            tableau.entries[(-1 - tableau.where[member]) * stride + row] += model.row_coefficient[entry]
        elif member >= 0:
            own, coefficient = tableau.where[member], model.row_coefficient[entry]
            for column in range(tableau.columns):
                tableau.entries[column * stride + row] += coefficient * tableau.entries[column * stride + own]
            tableau.basis.work += tableau.columns
    column = _cheapest_column(tableau, row)
    if column >= 0:
        step = residual / tableau.entries[column * stride + row]
        tableau.sample[tableau.column_member[column]] -= step
        for other in range(row):
            tableau.sample[tableau.row_member[other]] -= step * tableau.entries[column * stride + other]
        tableau.row_member[row] = tableau.members  # a spare number, for the left side
        tableau.rows += 1
        _exchange(tableau, row, column)
        _drop_column(tableau, column)


@inner
def _cheapest_column(tableau: Tableau, row: int) -> int:
    """Among the row's entries that make a stable pivot, by threshold pivoting. -1 if the row is zero."""
    largest, best, lowest = 0.0, -1, np.inf
    for column in range(tableau.columns):
        largest = max(largest, abs(tableau.entries[column * tableau.stride + row]))
    least = max(tuning.PIVOT_THRESHOLD * largest, _LEAST_PIVOT)
    for column in range(tableau.columns if largest > least else 0):
        rank = tableau.rank[tableau.column_member[column]]
        if rank < lowest and abs(tableau.entries[column * tableau.stride + row]) > least:
            best, lowest = column, rank
    tableau.basis.work += tableau.columns
    return best


@inner
def make_basic_if_cheaper(tableau: Tableau, member: int) -> None:
    """Exchange a non-basic member for the dearest one in its circuit, if that is dearer."""
    if tableau.where[member] >= 0:
        return
    column = -1 - tableau.where[member]
    base, largest, best, rank = column * tableau.stride, 0.0, -1, tableau.rank[member]
    for row in range(tableau.rows):
        largest = max(largest, abs(tableau.entries[base + row]))
    least = max(tuning.EXCHANGE_THRESHOLD * largest, _LEAST_PIVOT)
    for row in range(tableau.rows):
        if abs(tableau.entries[base + row]) > least and tableau.rank[tableau.row_member[row]] > rank:
            best, rank = row, tableau.rank[tableau.row_member[row]]
    tableau.basis.work += tableau.rows
    if best >= 0:
        _exchange(tableau, best, column)


@inner
def drop(tableau: Tableau, member: int) -> None:
    """Fix a member at zero for good. The tableau loses a column, or a row that was zero."""
    row = tableau.where[member]
    if row >= 0:
        column = _cheapest_column(tableau, row)
        if column >= 0:
            _exchange(tableau, row, column)
        else:
            tableau.rows -= 1
            for base in range(0, tableau.columns * tableau.stride, tableau.stride):
                tableau.entries[base + row] = tableau.entries[base + tableau.rows]
            tableau.row_member[row] = tableau.row_member[tableau.rows]
            tableau.where[tableau.row_member[row]] = row
            tableau.basis.work += tableau.columns
    if tableau.where[member] < 0:
        _drop_column(tableau, -1 - tableau.where[member])
    tableau.where[member] = DROPPED


@inner
def _drop_column(tableau: Tableau, column: int) -> None:
    tableau.columns -= 1
    base, last = column * tableau.stride, tableau.columns * tableau.stride
    for row in range(tableau.rows):
        tableau.entries[base + row] = tableau.entries[last + row]
    tableau.column_member[column] = tableau.column_member[tableau.columns]
    tableau.where[tableau.column_member[column]] = -1 - column


@inner
def _exchange(tableau: Tableau, row: int, column: int) -> None:
    """A Jordan exchange (Stiefel, 1963): the row's member and the column's change places."""
    entries, rows, stride = tableau.entries, tableau.rows, tableau.stride
    base, count, updated = column * stride, 0, 0
    element, entries[base + row] = entries[base + row], 0.0
    for other in range(rows):
        value = entries[base + other]
        entries[base + other] = value / element if abs(value) > CANCELLED else 0.0
        tableau.nonzero[count] = other
        count += abs(value) > CANCELLED
    sparse = count * tuning.SPARSE_COLUMN < rows
    for start in range(0, tableau.columns * stride, stride):
        multiple, entries[start + row] = entries[start + row], 0.0
        if abs(multiple) > CANCELLED:
            if sparse:
                for k in range(count):
                    entries[start + tableau.nonzero[k]] -= multiple * entries[base + tableau.nonzero[k]]
            else:
                for other in range(rows):
                    entries[start + other] -= multiple * entries[base + other]
            entries[start + row] = -multiple / element
            updated += 1
    entries[base + row] = 1 / element
    leaving, entering = tableau.row_member[row], tableau.column_member[column]
    tableau.row_member[row], tableau.column_member[column] = entering, leaving
    tableau.where[entering], tableau.where[leaving] = row, -1 - column
    tableau.basis.work += rows + tableau.columns + updated * (count // 2 if sparse else rows // 10)
