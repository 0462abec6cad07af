"""Reading an earlier release, and placing its cells in hierarchies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats import read_published
from cellsupp_dagster.formats.files import name_of, open_binary, sealed
from cellsupp_dagster.inputs.sums import FLOAT_NOISE, decimals
from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.dimensions import DimensionSpec
from cellsupp_dagster.spec.knowledge import Previous
from cellsupp_dagster.table import Dimension, Table, additivity, hierarchy
from cellsupp_dagster.table.classify import hierarchy_files
from cellsupp_dagster.table.equations import Axis, find_axes
from cellsupp_dagster.table.keys import ABSENT, Codes, distinct, find

CELLS_VERSION = "1"  # of the confidential cells file, which a release writes and this module reads


@dataclass(frozen=True, eq=False, repr=False)
class Truth:
    """What the confidential cells file adds, for each row."""

    value: Floats
    primary: Mask
    lower: Floats
    upper: Floats
    shared: Mask  # known to have had several contributors


@dataclass(frozen=True, eq=False, repr=False)
class EarlierRelease:
    """The rows of an earlier public file, in hierarchy order."""

    name: str
    dimensions: Sequence[Dimension]
    codes: Codes
    axes: Sequence[Axis]
    shown: Floats  # NaN where suppressed
    today: Ints  # the same cell in today's table, or ABSENT
    rounding: float  # how far a shown value may be from the true one
    truth: Truth | None

    @property
    def hidden(self) -> Mask:
        return np.isnan(self.shown)


def read_earlier(previous: Previous, table: Table, spec: Spec) -> EarlierRelease:
    name = f"the earlier release {previous.published}"
    cells, trees = _read_cells(previous.cells) if previous.cells else (None, {})
    declared = {key: DimensionSpec(total=tree.total) for key, tree in trees.items()} | previous.dimensions
    spec = spec.model_copy(update={"dimensions": spec.dimensions | declared})
    public = read_published(previous.published, spec)
    if lacking := [key for key in declared if key not in public]:
        raise InputError(f"There is no column {lacking[0]} in {name}.")
    trees |= {key: _as_then(_declared(key, public, spec), public, name) for key in previous.dimensions}
    dimensions = [trees.pop(dim.name) if dim.name in trees else _as_then(dim, public, name) for dim in table.dimensions]
    dimensions += trees.values()
    codes, order = _in_order(dimensions, public, name)
    shown = public[spec.value_name].to_numpy(np.float64)[order]
    places = decimals(shown[~np.isnan(shown)])
    rounded = places is not None and not np.array_equal(table.value.round(places), table.value)
    release = EarlierRelease(
        name=name,
        dimensions=dimensions,
        codes=codes,
        axes=find_axes(dimensions, codes),
        shown=shown,
        today=_in_table(dimensions, codes, table),
        rounding=max(0.5 * 10.0**-places if places is not None and rounded else 0.0, spec.input.tolerance),
        truth=None if cells is None else _truth(cells, str(previous.cells), dimensions, codes, shown, spec),
    )
    _check_additivity(release)
    return release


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
    lowest = present & (today.ancestors[np.flatnonzero(present)].getnnz(axis=0) == 1)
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


@sealed
def _read_cells(location: str) -> tuple[pd.DataFrame, dict[str, Dimension]]:
    """A confidential cells file, and the hierarchies of its day if it records them."""
    with open_binary(location) as file:
        try:
            parquet = pq.ParquetFile(file)
            footer, frame = parquet.metadata.metadata or {}, parquet.read().to_pandas()
        except (pa.ArrowException, OSError):
            raise InputError(f"{name_of(location)} is no Parquet file, so it is not a release's cells file.") from None
    version = footer.get(b"cellsupp.format_version")
    if version is None:
        raise InputError(
            f"{name_of(location)} is not a cells file. Name the release's confidential/NAME.cells.parquet."
        )
    if version != CELLS_VERSION.encode():
        raise InputError(f"{name_of(location)} has a format version that this cellsupp does not know. Upgrade it.")
    return frame, {dim.name: dim for dim in hierarchy.from_json(footer.get(b"cellsupp.hierarchies", b"{}"))}


def _truth(
    cells: pd.DataFrame, location: str, dimensions: Sequence[Dimension], codes: Codes, shown: Floats, spec: Spec
) -> Truth:
    own_codes, order = _in_order(dimensions, cells, location)

    def column(name: str, default: Any = None) -> np.ndarray:
        while name in (*spec.dimensions, spec.value_name):
            name += "_"
        return cells[name].to_numpy()[order] if name in cells else np.full(len(order), default)

    if np.array_equal(own_codes, codes) and spec.value_name in cells:
        value, status, hidden = cells[spec.value_name].to_numpy(np.float64)[order], column("status"), np.isnan(shown)
        if np.array_equal(status != "safe", hidden) and np.allclose(value[~hidden], shown[~hidden], FLOAT_NOISE, 0.0):
            return Truth(value, status == "primary", column("lower"), column("upper"), column("contributors", 1) > 1)
    raise InputError(
        f"{location} is not the cells file of the public file beside it in previous. Name a matching pair."
    )


def _check_additivity(release: EarlierRelease) -> None:
    """A file that does not add up has other hierarchies than it is read with, or lacks the rows that it hid."""
    value = release.shown if release.truth is None else release.truth.value
    equations = additivity.balances(release.axes, value)
    terms = 1 + np.concatenate([axis.sum_of_parts(np.ones(len(value)))[axis.is_total] for axis in release.axes])
    equations["noise"] += terms * release.rounding
    found = additivity.mismatches(equations.dropna())
    if len(found):
        raise InputError(
            f"In {release.name}, {additivity.complaint(release.dimensions, release.codes, found)} "
            "It must have a row for each cell that it hid. If its hierarchies differ, give them under previous."
        )
