"""Reading one figure of an earlier release, and finding its cells in hierarchies."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cellsupp_dagster.attacker.truth import CellsFile, Truth, read_cells
from cellsupp_dagster.errors import InputError
from cellsupp_dagster.inputs.classifications import hierarchy_files
from cellsupp_dagster.inputs.published import read_published, stated_range
from cellsupp_dagster.inputs.sums import FLOAT_NOISE, decimals
from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.dimensions import DimensionSpec
from cellsupp_dagster.spec.knowledge import Previous
from cellsupp_dagster.table import Dimension, Table, additivity, hierarchy
from cellsupp_dagster.table.equations import equation_matrix, find_axes
from cellsupp_dagster.table.keys import ABSENT, Codes, distinct, find
from cellsupp_dagster.table.rollup import ones

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class EarlierRelease:
    """A row for each cell of an earlier release, in hierarchy order. Not all of them were printed."""

    name: str
    cells_file: str | None
    dimensions: Sequence[Dimension]
    codes: Codes
    equations: sp.csr_matrix  # those of its hierarchies
    implied: sp.csr_matrix | None  # those between its linked tables, if the cells file has them
    recodes: dict[str, dict[str, list[str]]]  # likewise
    shown: Floats  # NaN where suppressed or not printed
    printed: Mask
    lowest: Floats  # the range that a mark such as <5 states
    highest: Floats
    today: Ints  # the same cell in today's table, or ABSENT
    rounding: float  # how far a shown value may be from the true one
    truth: Truth | None

    @property
    def hidden(self) -> Mask:
        return np.isnan(self.shown)


def read_earlier(previous: Previous, table: Table, spec: Spec) -> EarlierRelease | None:
    """Of the figure that `table` is turned to. None if the release had only others of today's figures."""
    name, figure = f"the earlier release {previous.published}", table.name
    cells = read_cells(previous.cells) if previous.cells else None
    trees = dict(cells.dimensions) if cells else {}
    declared = {key: DimensionSpec(total=tree.total) for key, tree in trees.items()} | previous.dimensions
    spec = spec.model_copy(update={"dimensions": spec.dimensions | declared})
    published = read_published(previous.published, spec, spec.protected_values)
    if figure not in published.figures:
        _log.warning("There is no %s in %s, so that figure is taken to be new.", figure, name)
        return None
    public = published.codes
    if lacking := [key for key in declared if key not in public]:
        raise InputError(f"There is no column {lacking[0]} in {name}.")
    trees |= {key: _as_then(_declared(key, public, spec), public, name) for key in previous.dimensions}
    dimensions = [trees.pop(dim.name) if dim.name in trees else _as_then(dim, public, name) for dim in table.dimensions]
    dimensions += trees.values()

    listed, order = _in_order(dimensions, public, name)
    if cells is None:
        codes, truth, implied = _with_rests(dimensions, listed, table), None, None
    else:
        codes, rows = _in_order(dimensions, cells.rows, cells.location)
        truth = cells.truth(figure, rows, (*spec.dimensions, *spec.figures), weighted=spec.weight is not None)
        implied = None if cells.implied is None else cells.implied[:, rows]
    row = np.append(order, ABSENT)[find(codes, listed)]
    shown = np.append(published.figures[figure].values, np.nan)[row]
    lowest, highest = stated_range(published, spec, figure)
    release = EarlierRelease(
        name=name,
        cells_file=previous.cells,
        dimensions=dimensions,
        codes=codes,
        equations=equation_matrix(find_axes(dimensions, codes)),
        implied=implied,
        recodes=cells.recodes if cells else {},
        shown=shown,
        printed=row != ABSENT,
        lowest=np.append(lowest, -np.inf)[row],
        highest=np.append(highest, np.inf)[row],
        today=_in_table(dimensions, codes, table),
        rounding=max(_rounding(shown, table.value if truth is None else truth.value), spec.input.tolerance),
        truth=truth,
    )
    if cells is not None:
        _check_pair(release, cells, len(order))
    if spec.figures[figure].count != "contributors":  # some of those may be in several parts of a total
        _check_additivity(release)
    return release


def implied_then(release: EarlierRelease, table: Table, value: Floats) -> sp.csr_matrix:
    """The equations between its linked tables. Where none are recorded, those of today that its `value` fits."""
    if release.implied is not None:
        return release.implied
    rows = np.flatnonzero(release.today != ABSENT)
    carried = table.grid.implied @ ones(release.today[rows], rows, (table.size, len(value)))
    noise = abs(carried) @ (FLOAT_NOISE * np.abs(value) + release.rounding)
    return carried[np.abs(carried @ value) <= noise]


def _rounding(shown: Floats, exact: Floats) -> float:
    """Half a unit of the file's last decimal, unless the exact values have no more decimals than that."""
    digits = decimals(shown[~np.isnan(shown)])
    return 0.0 if digits is None or np.array_equal(exact.round(digits), exact) else 0.5 * 10.0**-digits


def _with_rests(dimensions: Sequence[Dimension], listed: Codes, table: Table) -> Codes:
    """The file's cells, and the parts of their totals that are never printed, such as the rest of a breakdown."""
    codes = listed
    for number, (now, then) in enumerate(zip(table.dimensions, dimensions, strict=False)):
        printed = np.logical_or.reduce([printed.shown[number] for printed in table.grid.tables])
        in_file = np.isin(np.arange(len(then.codes)), listed[number])
        for rest in np.flatnonzero(np.isin(then.codes, now.codes[now.leaf & ~printed]) & ~in_file):
            for parent in then.parents[then.parents[:, rest] != ABSENT]:
                siblings = (parent == parent[rest]) & in_file
                beside, under = codes[:, siblings[codes[number]]], codes[:, codes[number] == parent[rest]]
                beside[number] = under[number] = rest
                under = under[:, siblings.any() & (_in_table(dimensions, under, table) != ABSENT)]
                codes = distinct(np.hstack([codes, beside, under]))[0]
    return codes


def _declared(name: str, public: pd.DataFrame, spec: Spec) -> Dimension:
    options = spec.dimensions[name]
    flat = {f"Column {name}": [(code, options.total) for code in sorted(public[name].unique())]}
    return Dimension.from_links(name, options.total, hierarchy_files(options, spec) or flat)


def _in_table(dimensions: Sequence[Dimension], codes: Codes, table: Table) -> Ints:
    """Each row's cell today. The table's dimensions come first, and any others must be at their totals."""
    translated = []
    for now, then, at in zip(table.dimensions, dimensions, codes, strict=False):
        translated.append(np.where(at == 0, 0, now.positions(pd.Series(then.codes))[at]))
    cell = find(np.array(translated, np.int32), table.codes)
    return np.where(codes[len(table.dimensions) :].any(axis=0), ABSENT, cell)


def _as_then(today: Dimension, public: pd.DataFrame, name: str) -> Dimension:
    """Today's hierarchies, with each code of the earlier file under its nearest ancestor that the file has."""
    if today.name not in public:
        return today
    words = public[today.name].drop_duplicates()
    at = today.positions(words)
    gone = sorted(words[at == ABSENT].astype(str))
    if gone and today.depth.max() > 1:
        raise InputError(
            f"{today.name} has the code {gone[0]} in {name}, but not in its hierarchy today. "
            "Add that release's cells file under previous, or its hierarchy under previous.dimensions."
        )
    present = np.isin(np.arange(len(today.codes)), [0, *at])
    lowest = present & ~today.leaf & (today.ancestors[np.flatnonzero(present)].getnnz(axis=0) == 1)
    parents = today.parents.copy()
    for parent in parents:
        if (lowest[1:] & (parent[1:] == ABSENT)).any():
            # Another hierarchy stops short of the leaves, so the file has only some of them.
            parent[today.leaf] = ABSENT
        while (skipped := (parent != ABSENT) & ~present[parent]).any():
            parent[skipped] = parent[parent[skipped]]
    under_total = np.zeros((len(parents), len(gone)), np.int32)
    return Dimension(today.name, np.append(today.codes, np.array(gone, object)), np.hstack([parents, under_total]))


def _in_order(dimensions: Sequence[Dimension], rows: pd.DataFrame, name: str) -> tuple[Codes, Ints]:
    """The rows' codes in hierarchy order, and the row of each."""
    given = hierarchy.positions(dimensions, rows)
    if (given == ABSENT).any():
        raise InputError(f"The public file and the cells file of {name} have different codes. Name a matching pair.")
    codes, position = distinct(given)
    if codes.shape[1] < len(rows):
        twice = hierarchy.describe(dimensions, codes[:, np.bincount(position).argmax()])
        raise InputError(
            f"{twice} is twice in {name}. If that has a dimension that today's spec lacks, "
            "add its cells file under previous, or the dimension under previous.dimensions."
        )
    return codes, np.argsort(position)


def _check_pair(release: EarlierRelease, cells: CellsFile, rows: int) -> None:
    truth, hidden = release.truth, release.hidden
    assert truth is not None
    same_rows = truth.printed.sum() == rows and np.array_equal(truth.printed, release.printed)
    was_public = not hidden[release.printed].any()  # such a figure is shown in suppressed cells too
    same_values = np.allclose(truth.value[~hidden], release.shown[~hidden], FLOAT_NOISE, release.rounding)
    if not (same_rows and same_values and (was_public or np.array_equal(truth.suppressed, hidden))):
        raise cells.mismatch()


def _check_additivity(release: EarlierRelease) -> None:
    """A file that does not add up has other hierarchies than it is read with, or lacks the rows that it hid."""
    axes = find_axes(release.dimensions, release.codes)
    value = release.shown if release.truth is None else release.truth.value
    equations = additivity.balances(axes, value)
    terms = 1 + np.concatenate([axis.sum_of_parts(np.ones(len(value)))[axis.is_total] for axis in axes])
    equations["noise"] += terms * release.rounding
    found = additivity.mismatches(equations.dropna())
    if len(found):
        raise InputError(
            f"In {release.name}, {additivity.complaint(release.dimensions, release.codes, found)} "
            "It must have a row for each cell that it hid. If its hierarchies differ, give them under previous."
        )
