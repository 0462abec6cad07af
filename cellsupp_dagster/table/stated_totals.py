"""The totals that input cells state, against the sums of their parts."""

from __future__ import annotations

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.problem import Floats, Ints
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import additivity
from cellsupp_dagster.table.equations import Axis, find_axes
from cellsupp_dagster.table.hierarchy import Dimension, describe
from cellsupp_dagster.table.keys import ABSENT, Codes, distinct
from cellsupp_dagster.table.rollup import Rollup

_ROUNDED_WITHIN = 0.05  # of a total: if most mismatches are larger, they are not put down to rounding
_NO_PARTS = "Add the rows of its parts, or remove the codes under it from the hierarchy."

_log = logging.getLogger(__name__)


def check_totals(
    dimensions: Sequence[Dimension],
    rows: tuple[pd.Index, Codes, Floats],
    rollup: Rollup,
    computed: Floats,
    spec: Spec,
    one_of_several: bool,
) -> pd.DataFrame:
    """Compare each stated total of one figure with its stated parts. Returns the mismatches that the spec allows.

    `rows` has the rows' numbers in their file, their codes and their values.
    """
    numbers, codes, stated = rows
    cells, position = distinct(np.hstack([rollup.codes, codes]))
    built, given = np.split(position, [rollup.size])
    value, row = np.zeros(cells.shape[1]), np.full(cells.shape[1], ABSENT)
    value[built] = computed
    value[given], row[given] = stated, np.arange(len(given))
    equations = additivity.balances(find_axes(dimensions, cells), value)
    bare = np.setdiff1d(given, np.union1d(built, equations["cell"]))
    along = np.argmin([dimension.leaf[at] for dimension, at in zip(dimensions, cells[:, bare], strict=True)], axis=0)
    nothing = np.zeros(len(bare))
    equations = pd.concat([equations, additivity.balance(bare, along, value[bare], nothing, nothing)])
    equations = equations[row[equations["cell"].to_numpy()] >= 0]
    if np.array_equal(stated, np.rint(stated)) and np.abs(stated).max(initial=0) < 2**52:
        equations = equations.assign(noise=0.0)

    found = additivity.mismatches(equations)
    listed = additivity.listing(dimensions, cells, found)
    if one_of_several:
        listed.insert(0, "#figure", spec.value_name)

    def refuse(cell: int, fault: str) -> InputError:
        where = f"{spec.input.name}, row {numbers[row[cell]]}{f', {spec.value_name}' * one_of_several}"
        return InputError(f"{where}: {fault}", details={"additivity.csv": listed})

    refused = additivity.mismatches(found, spec.input.tolerance) if len(found) else found
    if spec.input.totals == "check" and len(refused):
        others = refused["cell"].nunique() - 1
        more = f"{others:,} more {'total does' if others == 1 else 'totals do'} not add up: see" if others else "See"
        complaint, advice = additivity.complaint(dimensions, cells, refused), _advice(refused, bare)
        raise refuse(refused["cell"].iloc[0], f"{complaint}\n{more} confidential/{spec.name}.additivity.csv.\n{advice}")
    if len(dropped := refused["cell"][refused["cell"].isin(bare)]):
        name = describe(dimensions, cells[:, dropped.iloc[0]])
        raise refuse(
            dropped.iloc[0], f"{name} has a value, but no rows under it, so recomputing would drop it. {_NO_PARTS}"
        )
    if len(found):
        _log.warning("%d totals do not add up, and are replaced by the sums of their parts", found["cell"].nunique())
    return listed


def _advice(refused: pd.DataFrame, bare: Ints) -> str:
    """Recomputing is right for rounded totals only. It would lose missing rows, and count overlapping ones twice."""
    if refused["cell"].isin(bare).any():
        return f"A total has no rows under it. {_NO_PARTS}"
    gap = (refused["total"] - refused["sum_of_parts"]).abs()
    if (gap <= _ROUNDED_WITHIN * refused["total"].abs()).mean() > 0.5:
        return (
            "Look for missing rows, and for codes that overlap. Only if the totals were rounded on their own, "
            "set input.tolerance, or input.totals: recompute."
        )
    return (
        "Look for missing rows. If some codes overlap, or leave a rest that has no rows, declare the dimension's "
        "breakdowns. If some are subtotals, give it a hierarchy."
    )


def check_margins(
    dimensions: Sequence[Dimension], codes: Codes, axes: Sequence[Axis], value: Floats, spec: Spec
) -> None:
    """Linked tables that are given one by one must agree on the totals that they share."""
    found = additivity.mismatches(additivity.balances(axes, value))
    if len(found):
        raise InputError(
            f"{spec.input.name}: {additivity.complaint(dimensions, codes, found)}\nThe linked tables disagree, or the "
            "breakdowns do, on a total that they share, which no recomputation mends: see "
            f"confidential/{spec.name}.additivity.csv.",
            details={"additivity.csv": additivity.listing(dimensions, codes, found)},
        )
