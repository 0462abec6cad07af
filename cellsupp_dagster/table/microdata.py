"""Tabulating records."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import schemas
from cellsupp_dagster.table.contributions import Contributions
from cellsupp_dagster.table.hierarchy import Dimension
from cellsupp_dagster.table.keys import Codes, distinct, group
from cellsupp_dagster.table.rollup import Rollup, widest_tables
from cellsupp_dagster.table.sums import sum_by
from cellsupp_dagster.table.table import Table

_YES = ("1", "1.0", "true", "t", "yes", "y")
_NO = ("0", "0.0", "false", "f", "no", "n", "")


def tabulate(rows: pd.DataFrame, dimensions: tuple[Dimension, ...], codes: Codes, spec: Spec) -> Table:
    """Sum the records into the finest cells, and those into the totals."""
    finest, cell = distinct(codes)
    rollup = Rollup.of(dimensions, widest_tables(list(spec.dimensions), spec.linked_tables), finest)
    amount = rows[spec.value].to_numpy(np.float64) + 0.0 if spec.value else np.ones(len(rows))
    weight = rows[spec.weight].to_numpy(np.float64) if spec.weight else None
    waived = _waivers(rows, spec.waiver, spec) if spec.waiver else None

    def weighted_sum(values: Floats) -> Floats:
        return rollup.sum(sum_by(cell, values if weight is None else values * weight))

    value = weighted_sum(amount) + 0.0
    extras = {}
    if spec.cost_column:
        extras["cost"] = rollup.sum(sum_by(cell, rows[spec.cost_column].to_numpy(np.float64)))
    for name, bound in schemas.known_bounds(rows, spec).items():
        extras[name] = weighted_sum(bound)

    who = _contributors(rows, spec, cell, [waived, weight, amount])
    contributions = _merge(Contributions(finest, cell, who, amount, weight, waived))
    summary, sole = contributions.summarize(rollup.covers(), spec.places)
    return Table(
        dimensions=dimensions,
        codes=rollup.codes,
        value=value,
        summary=summary if spec.signed else replace(summary, magnitude=value),
        sole=sole,
        extras=extras,
        contributions=contributions if spec.suppression.insiders == "full" else None,
    )


def _waivers(rows: pd.DataFrame, column: str, spec: Spec) -> Mask:
    entries = pd.Categorical(rows[column])
    words = np.array([*(str(word).strip().lower() for word in entries.categories), ""])
    unclear = ~np.isin(words, _YES + _NO)[entries.codes]
    complaint = f"{column} is neither true nor false. Write true or 1 for a waiver, and false, 0 or nothing for none."
    schemas.enforce(rows, [schemas.Demand(column, lambda _: unclear, complaint)], spec)
    return np.isin(words, _YES)[entries.codes]


def _contributors(rows: pd.DataFrame, spec: Spec, cell: Ints, facts: list[np.ndarray | None]) -> Ints:
    """A number for each record's contributor, or their holding, which does not depend on the order of the rows."""
    holding = _ranks(rows[spec.holding]) if spec.holding else None
    if holding is not None and holding.min() >= 0:
        return holding
    who = _ranks(rows[spec.contributor]) if spec.contributor else _anonymous(cell, [holding, *facts])
    if holding is None:
        return who
    # A blank holding means that the contributor stands alone, unless another of their records names one.
    named = np.full(len(rows), -1)
    np.maximum.at(named, who, holding)
    holding = np.where(holding >= 0, holding, named[who])
    return np.where(holding >= 0, holding, holding.max() + 1 + who)


def _anonymous(cell: Ints, facts: list[np.ndarray | None]) -> Ints:
    """Number the records by cell, and within it by what else is known of them, the last fact first and descending."""
    known = [fact for fact in facts if fact is not None]
    rank = np.empty(len(cell), np.int64)
    rank[np.argsort(known[0]) if len(known) == 1 else np.lexsort(known)] = np.arange(len(cell))[::-1]
    return group(cell * len(cell) + rank)[1]


def _ranks(identifiers: pd.Series) -> Ints:
    """Each identifier's place among the distinct ones, sorted, or -1 where it is missing."""
    if isinstance(identifiers.dtype, np.dtype) and identifiers.dtype.kind in "iu":
        numbers = identifiers.to_numpy(np.int64)
        if numbers.min() >= 0:
            return group(numbers)[1]
    entries = pd.Categorical(identifiers).remove_unused_categories()
    rank = np.arange(len(entries.categories))
    if not entries.categories.is_monotonic_increasing:
        rank[entries.categories.argsort()] = rank.copy()
    return np.append(rank, -1)[entries.codes]


def _merge(records: Contributions) -> Contributions:
    """Sum each contributor's records within each finest cell, as the kernel does within a total."""
    member, entry = group(records.cell * (int(records.who.max()) + 1) + records.who)
    amount, weight, waived = records.amount, records.weight, records.waived
    if len(member) == len(entry):
        amount, weight, waived = (None if x is None else x[member] for x in (amount, weight, waived))  # type: ignore[assignment]
    else:
        if weight is not None:
            least = np.full(len(member), np.inf)
            np.minimum.at(least, entry, weight)
            gross, mass = sum_by(entry, np.abs(amount)), sum_by(entry, np.abs(amount) * weight)
            weight = np.maximum(mass / np.where(gross > 0, gross, 1.0), least)
        if waived is not None:
            waived = np.bincount(entry, ~waived) == 0
        amount = sum_by(entry, amount)
    return Contributions(records.finest, records.cell[member], records.who[member], amount, weight, waived)
