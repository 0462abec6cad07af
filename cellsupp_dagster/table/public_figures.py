"""What a public figure says of the protected ones. It stands in every row, also beside a suppressed count."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.rules import SmallCount
from cellsupp_dagster.table.table import Table

_FEWEST_REPEATS = 5  # numbers that repeat their group's first. Fewer may be chance.

_log = logging.getLogger(__name__)


def shown_empty(table: Table, spec: Spec) -> Mask:
    """The empty cells that have a row for a rule's sake, if a public figure is 0 in those and in no others."""
    public = [table.variables[name].value for name in _public(spec)]
    if not (public and table.grid.filled):
        return np.zeros(table.size, bool)
    empty = np.all([variable.summary.magnitude == 0 for variable in table.variables.values()], axis=0)
    if table.contributors is not None:
        empty &= table.contributors == 0
    return empty & any(not ((value == 0) & ~empty & table.printed).any() for value in public)


def shown_not_zero(table: Table, spec: Spec) -> Mask:
    """Where a public figure shows that the count `table.name` is at least 1, although a rule hides zeros.

    A sum of records is not zero without a record. And where all zeros are in view, no suppressed cell is one.
    """
    zero = (table.value == 0) & table.printed
    of_records = spec.input.kind == "microdata" and spec.figures[table.name].count is not None
    if not (of_records or (zero.any() and shown_empty(table, spec)[zero].all())):
        return np.zeros(table.size, bool)
    return table.printed & np.any([table.variables[name].value != 0 for name in _public(spec)], axis=0)


def check_not_repeated(rows: pd.DataFrame, cell: Ints, spec: Spec) -> None:
    """A population that is joined to each record is summed once for each, and so tells how many there are."""
    counts = [name for name in spec.protected_values if _public(spec) and rows[name].nunique() == 1]
    for name in _public(spec):
        values = rows[name].to_numpy(np.float64)
        if spec.figures[name].count or not _repeats(values, cell):
            continue
        fault = (
            f"{spec.input.name}: the public {name} is the same in all records of a cell, and is summed once for each."
        )
        remedy = f"If it belongs to the cell, give one row for each cell, with input.kind: cells, or drop {name}."
        if counts:
            raise InputError(f"{fault} That gives {counts[0]} away. {remedy}")
        if np.ptp(values):
            _log.warning("%s %s", fault, remedy)


def check_public_figures(table: Table, spec: Spec) -> None:
    """Refuse a public figure that is a protected one, and warn of what else the spec seems to have overlooked."""
    for name in _public(spec):
        public = table.variables[name].value
        for other in spec.protected_values:
            if public.any() and np.array_equal(table.variables[other].value, public):
                raise InputError(f"The public {name} equals {other} in every cell, so that cannot be hidden. Drop one.")
            _warn_of_an_unstated_ceiling(table.of(other), name, spec)
        if spec.input.kind == "cells":
            _warn_of_repeats(table, name)
    if (empty := shown_empty(table, spec) & table.printed).any():
        _log.warning(
            "A public figure is 0 in just the %s empty cells, so no rule can hide that they are empty, and they are "
            "published. If it is not truly 0 there, give those cells rows, with input.kind: cells.",
            f"{empty.sum():,}",
        )


def _public(spec: Spec) -> list[str]:
    return [name for name, figure in spec.figures.items() if figure.public]


def _repeats(values: Floats, group: Ints) -> bool:
    """Whether each group's numbers are all the same, but for zeros."""
    values, group = values[values != 0], group[values != 0]
    _, first, number = np.unique(group, return_index=True, return_inverse=True)
    return len(values) - len(first) >= _FEWEST_REPEATS and np.array_equal(values, values[first][number])


def _warn_of_an_unstated_ceiling(table: Table, public: str, spec: Spec) -> None:
    """Only where it would matter: a count comes within `small_count`'s n of the public figure."""
    enough = max((rule.n for rule in spec.for_value(table.name).rules if isinstance(rule, SmallCount)), default=0)
    left = table.variables[public].value - table.value
    near = (left < enough) & (table.value > 0) & table.judged
    if not spec.figures[table.name].at_most and (left >= 0).all() and near.any():
        _log.warning(
            "%s exceeds the public %s nowhere, and comes close to it. A reader who knows that it cannot may work out "
            "suppressed cells: if so, set values.%s.at_most: %s.",
            *(table.name, public) * 2,
        )


def _warn_of_repeats(table: Table, name: str) -> None:
    """As when each cause of death has a row with the whole population."""
    for axis in table.axes:
        dimension = table.dimensions[axis.dimension]
        parts = dimension.leaf[table.codes[axis.dimension]] & np.append(table.printed, False)[axis.above]
        values = table.variables[name].value[parts]
        finest = np.all([own.leaf[at] for own, at in zip(table.dimensions, table.codes[:, parts], strict=True)], axis=0)
        if _repeats(values * finest, axis.above[parts]) and np.ptp(values[finest & (values != 0)]):
            _log.warning(
                "The public %s is the same for every %s, and is summed over them, so those totals and their rates "
                "may be wrong. dimensions.%s.publish_total: false leaves the total out.",
                name,
                *(dimension.name,) * 2,
            )
