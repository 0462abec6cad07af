"""Whose each record is."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellsupp_dagster.problem import Ints
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table.keys import group


def number_contributors(rows: pd.DataFrame, spec: Spec, cell: Ints, facts: list[np.ndarray | None]) -> Ints:
    """A number for each record's contributor, or their holding, which does not depend on the order of the rows."""
    holding = _ranks(rows[spec.holding]) if spec.holding else None
    if holding is not None and holding.min() >= 0:
        return holding
    who = _ranks(rows[spec.contributor]) if spec.contributor else _anonymous(cell, [holding, *facts])
    if (nameless := who < 0).any():
        unnamed = [None if fact is None else fact[nameless] for fact in (holding, *facts)]
        who[nameless] = who.max() + 1 + _anonymous(cell[nameless], unnamed)
    if holding is None:
        return who
    # A blank holding means that the contributor stands alone, unless another of their records names one.
    named = np.full(who.max() + 1, -1)
    np.maximum.at(named, who, holding)
    holding = np.where(holding >= 0, holding, named[who])
    return np.where(holding >= 0, holding, holding.max() + 1 + who)


def identities(rows: pd.DataFrame, spec: Spec, who: Ints) -> NDArray[np.uint64] | None:
    """For each number in `who`, a hash of the name of that holding or contributor, or 0. None without names."""
    if not (spec.contributor or spec.holding):
        return None
    found = np.zeros(who.max() + 1, np.uint64)
    for prefix, column in (("", spec.contributor), ("holding ", spec.holding)):
        if column:
            position, names = pd.factorize(rows[column])
            hashes = pd.util.hash_array(np.array([f"{prefix}{name}" for name in names], object), categorize=False)
            found[who[position >= 0]] = hashes[position[position >= 0]]
    return found


def _anonymous(cell: Ints, facts: list[np.ndarray | None]) -> Ints:
    """Number the records by cell, and within it by what else is known of them, the last fact first and descending."""
    known = [fact for fact in facts if fact is not None]
    rank = np.empty(len(cell), np.int64)
    rank[np.argsort(known[0]) if len(known) == 1 else np.lexsort(known)] = np.arange(len(cell))[::-1]
    return group(cell * len(cell) + rank)[1]


def _ranks(identifiers: pd.Series) -> Ints:
    """Each identifier's rank among the distinct ones, sorted, or -1 where it is missing."""
    if isinstance(identifiers.dtype, np.dtype) and identifiers.dtype.kind in "iu":
        numbers = identifiers.to_numpy(np.int64)
        if numbers.min() >= 0:
            return group(numbers)[1]
    entries = pd.Categorical(identifiers).remove_unused_categories()
    rank = np.arange(len(entries.categories))
    if not entries.categories.is_monotonic_increasing:
        rank[entries.categories.argsort()] = rank.copy()
    return np.append(rank, -1)[entries.codes]
