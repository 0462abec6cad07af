"""The least that each suppressed count can be. A cell that has a row is not empty, and neither are its parts."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.problem import Floats, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.rules import SmallCount
from cellsupp_dagster.table.grid import Grid


def is_count(spec: Spec, name: str) -> bool:
    """Whether this figure is at least 1 wherever there is a record. A weighted count is a count too."""
    own, figure = spec.for_value(name), spec.figures[name]
    counts = figure.count is not None or any(isinstance(rule, SmallCount) for rule in own.rules)
    denied = (spec.counts if figure.counts is None else figure.counts) is False
    return not own.signed and (own.whole_units or (counts and not denied))


def has_floor(spec: Spec, name: str) -> bool:
    """Whether a row tells the reader that this figure is at least 1 there."""
    return is_count(spec, name) and not spec.hides_zeros


def known_not_empty(grid: Grid, spec: Spec, name: str) -> Mask:
    """Those with a row. Where empty cells have rows too, only the totals of the codes that counted records gave.

    A school that no file of codes lists is in the table because it has a pupil.
    """
    if not spec.hides_zeros:
        return grid.printed
    found, one_way = np.zeros(grid.size, bool), np.count_nonzero(grid.codes, axis=0) == 1
    for dimension, at in zip(spec.dimensions.values(), grid.codes, strict=True):
        if spec.figures[name].count and spec.input.kind == "microdata" and not dimension.files:
            found |= one_way & (at > 0) & np.isin(at, at[grid.printed])
    return found


def count_floors(equations: sp.csr_matrix, value: Floats, has_row: Mask | bool = True) -> Floats:
    """Each cell's floor: 1 if it has a row and is not zero, and for a total the sum of its parts' floors.

    Nothing shows that a cell without a row is not empty, so it has only the floor that the others give it.
    """
    own = np.where(has_row, np.minimum(value, 1.0), 0.0)
    total, parts = totals_and_parts(equations, value != 0)
    return np.minimum(raised_to_parts(own, total, parts), value)


def totals_and_parts(equations: sp.csr_matrix, among: Mask) -> tuple[np.ndarray, sp.csr_matrix]:
    """The equations that make one cell the sum of others, if the cells not `among` are left out: it, and those.

    A total with one part is also that part's only part, which carries a floor from one linked table to another.
    """
    kept = sp.csr_matrix(equations @ sp.diags(among.astype(np.float64)))
    kept.eliminate_zeros()
    both = sp.vstack([kept, -kept], format="csr")
    sums = both[(both < 0).getnnz(axis=1) == 1]
    return (sums < 0).indices, sums.maximum(0)


def raised_to_parts(floor: Floats, total: np.ndarray, parts: sp.csr_matrix) -> Floats:
    """Bound propagation: no total is below the sum of its parts' floors."""
    while True:
        raised = floor.copy()
        np.maximum.at(raised, total, parts @ floor)
        if np.array_equal(raised, floor):
            return floor
        floor = raised
