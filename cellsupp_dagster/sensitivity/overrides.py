"""The user's decisions about single cells, gathered from the spec and its files."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.inputs.overrides import read_overrides
from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.knowledge import Override
from cellsupp_dagster.table import Table
from cellsupp_dagster.table.equations import linked_along
from cellsupp_dagster.table.hierarchy import describe, positions
from cellsupp_dagster.table.keys import find

_NUMBERS = ("cost", "lower", "upper")


@dataclass(frozen=True)
class Decisions:
    """Per cell. A number is NaN where no override sets it."""

    publish: Mask
    hide: Mask
    safe: Mask
    unsafe: Mask
    cost: Floats
    lower: Floats
    upper: Floats


def gather(table: Table, spec: Spec) -> Decisions:
    """A cell may have several overrides. Statuses add up unless they conflict, and a later number wins."""
    status = {name: np.zeros(table.size, bool) for name in ("publish", "hide", "safe", "unsafe")}
    numbers = {name: np.full(table.size, np.nan) for name in _NUMBERS}
    for source, codes, rows in _sources(spec):
        cell = _locate(codes, rows, table, source)
        for name, marked in status.items():
            marked[cell[(rows["status"] == name).to_numpy() & (cell >= 0)]] = True
        for name, column in numbers.items():
            entries = pd.Series(rows[name].to_numpy(np.float64), cell)[cell >= 0].dropna().groupby(level=0).last()
            column[entries.index] = entries
    status["unsafe"] |= (numbers["lower"] > 0) | (numbers["upper"] > 0)
    for first, second in (("publish", "hide"), ("safe", "unsafe")):
        if (both := status[first] & status[second]).any():
            given = " (or a protection level)" if second == "unsafe" else ""
            raise InputError(
                f"The overrides give {table.describe(int(both.argmax()))} both {first} and {second}{given}."
            )
    decisions = Decisions(**status, **numbers)
    if spec.overrides:
        decisions = _share_among_identical(decisions, table)
    return replace(decisions, safe=decisions.safe | (_in_safe_codes(table, spec) & ~decisions.unsafe))


def _in_safe_codes(table: Table, spec: Spec) -> Mask:
    pairs = zip(table.dimensions, table.codes, strict=True)
    return np.logical_or.reduce([np.isin(dim.codes, spec.dimensions[dim.name].safe)[at] for dim, at in pairs])


def _sources(spec: Spec) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """The words that go before some overrides' row numbers, their codes, and their settings.

    Codes and settings are kept apart, since a dimension may be called `status`.
    """
    totals = {name: dimension.total for name, dimension in spec.dimensions.items()}
    for _, run in itertools.groupby(enumerate(spec.override_entries, 1), lambda e: isinstance(e[1], Override)):
        entries = dict(run)
        if inline := [entry for entry in entries.values() if isinstance(entry, Override)]:
            codes = pd.DataFrame([totals | entry.cell for entry in inline], index=list(entries))
            settings = pd.DataFrame([entry.model_dump(exclude={"cell"}) for entry in inline], index=list(entries))
            yield "overrides, entry", codes, settings
        for path in entries.values():
            if isinstance(path, Path):
                rows = read_overrides(path, spec)
                yield f"{path.name}, row", rows, rows


def _locate(named: pd.DataFrame, rows: pd.DataFrame, table: Table, source: str) -> Ints:
    codes = positions(table.dimensions, named)
    if (unknown := np.argwhere(codes.T < 0)).size:
        at, name = unknown[0, 0], table.dimensions[unknown[0, 1]].name
        raise InputError(f"{source} {rows.index[at]}: {named[name].iloc[at]} is no code of {name}.")
    cell = find(codes, table.codes)
    levels = rows[["lower", "upper"]].astype(np.float64)
    suppresses = (rows["status"].isin(["hide", "unsafe"]) | (levels > 0).any(axis=1)).to_numpy()
    if (empty := suppresses & (cell < 0)).any():
        at = empty.argmax()
        raise InputError(
            f"{source} {rows.index[at]}: {describe(table.dimensions, codes[:, at])} is empty, or in none of the "
            "tables, and such a cell is never suppressed. Remove the override."
        )
    return cell


def _share_among_identical(own: Decisions, table: Table) -> Decisions:
    """A total with one non-empty part is that part. It takes the part's decisions where it has none, and vice versa."""
    ones = np.ones(table.size)
    root = linked_along(table.axes, [axis.sum_of_parts(ones) == 1 for axis in table.axes])

    def anywhere(marked: Mask) -> Mask:
        return np.bincount(root, marked, table.size)[root] > 0

    def largest(level: Floats) -> Floats:
        shared = np.full(table.size, np.nan)
        np.fmax.at(shared, root, level)
        return np.where(np.isnan(level), shared[root], level)

    unsafe = anywhere(own.unsafe) & ~own.safe & (own.unsafe | ~own.publish)
    return Decisions(
        publish=own.publish,
        hide=anywhere(own.hide) & ~own.publish,
        safe=anywhere(own.safe) & ~unsafe,
        unsafe=unsafe,
        cost=own.cost,
        lower=largest(own.lower),
        upper=largest(own.upper),
    )
