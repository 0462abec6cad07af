"""Zeros that would give a primary away. No zero is a secondary, so these are primary as well."""

from __future__ import annotations

import numpy as np

from cellsupp_dagster.problem import NOBODY, Mask
from cellsupp_dagster.table import Table
from cellsupp_dagster.table.equations import equation_matrix


def cancelling_pairs(table: Table, primary: Mask) -> Mask:
    """Totals of two parts that cancel. Published, such a zero would tell one part's sole contributor the other."""
    nonzero = table.value != 0
    alone, primary_part = nonzero & (table.sole != NOBODY), nonzero & primary
    found = np.zeros(table.size, bool)
    for axis in table.axes:
        pair = (axis.sum_of_parts(nonzero) == 2) & (axis.sum_of_parts(alone | primary_part) == 2)
        found |= pair & (axis.sum_of_parts(alone) > 0) & (axis.sum_of_parts(primary_part) > 0)
    return found & ~nonzero & ~primary & (table.sole == NOBODY) & table.printed


def zeros_that_reveal(table: Table, primary: Mask, exempt: Mask) -> Mask:
    """In an equation of zeros only, one can rise only together with one on the other side. The first is taken."""
    zero = table.value == 0
    hidden = primary & zero
    if not hidden.any():
        return hidden
    free = zero & ~exempt
    sides = []
    for equations in (*(equation_matrix([axis]) for axis in table.axes), table.grid.implied):
        of_zeros = equations[abs(equations) @ ~zero == 0]
        parts, total = (of_zeros > 0).astype(np.float64), (of_zeros < 0).astype(np.float64)
        sides += [(total, parts), (parts, total)]
    while True:
        count = hidden.sum()
        for rising, other in sides:
            equation, cell = other[(rising @ hidden > 0) & (other @ hidden == 0)].sorted_indices().nonzero()
            equation, cell = equation[free[cell]], cell[free[cell]]
            hidden[cell[np.unique(equation, return_index=True)[1]]] = True
        if hidden.sum() == count:
            return hidden & ~primary
