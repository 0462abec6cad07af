"""A dimension's codes, and the trees that they form."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.typing import NDArray

from cellsupp_dagster.errors import InputError, SpecError
from cellsupp_dagster.formats.hierarchy import Links
from cellsupp_dagster.formats.limits import MAX_DEPTH
from cellsupp_dagster.problem import Mask
from cellsupp_dagster.table.keys import ABSENT, Codes


@dataclass(frozen=True, eq=False)
class Dimension:
    """The total comes first, then the first hierarchy depth first, then the subtotals of any further ones."""

    name: str
    codes: NDArray[np.object_]
    parents: NDArray[np.int32]  # hierarchies x codes; ABSENT for the total, and for a code of another hierarchy
    labels: NDArray[np.object_] | None = None  # the text that is published beside each code

    @classmethod
    def from_links(cls, name: str, total: str, hierarchies: Mapping[str, Links]) -> Dimension:
        """Check and join the hierarchies, each under the name of its source. Siblings keep the links' order."""
        trees = [_depth_first(total, links, source) for source, links in hierarchies.items()]
        codes = list(dict.fromkeys([total, *(code for tree in trees for code in tree)]))
        position = {code: at for at, code in enumerate(codes)}
        parents = np.full((len(trees), len(codes)), ABSENT, np.int32)
        for parent, tree in zip(parents, trees, strict=True):
            parent[[position[code] for code in tree]] = [position[code] for code in tree.values()]
        return cls(name, np.array(codes, object), parents)

    @property
    def total(self) -> str:
        return str(self.codes[0])

    @property
    def parent(self) -> NDArray[np.int32]:
        """Each code's parent, in the first hierarchy that has the code."""
        return self.parents[(self.parents >= 0).argmax(axis=0), np.arange(len(self.codes))]

    @cached_property
    def depth(self) -> NDArray[np.int64]:
        """How many steps of `parent` lead from each code to the total."""
        return np.diff(ancestors_in(self.parent).indptr).astype(np.int64) - 1

    @cached_property
    def leaf(self) -> Mask:
        return ~np.isin(np.arange(len(self.codes)), self.parents)

    @cached_property
    def ancestors(self) -> sp.csr_matrix:
        """Codes x codes: a row marks the code itself, and each code above it in any hierarchy."""
        return sum((ancestors_in(parent) for parent in self.parents[1:]), ancestors_in(self.parents[0]))

    def above(self, codes: Mask) -> Mask:
        """These codes, and every code above one of them."""
        return np.asarray(self.ancestors[np.flatnonzero(codes)].getnnz(axis=0) > 0)

    def leaves_of(self, codes: Iterable[str]) -> Mask:
        """The leaves that are among these codes or under one of them."""
        return np.asarray(self.leaf & (self.ancestors @ np.isin(self.codes, list(codes))))

    def require(self, codes: Iterable[str], key: str) -> None:
        """Refuse a code of the spec's `key` that the dimension lacks."""
        known = set(self.codes)
        if unknown := [code for code in codes if code not in known]:
            raise SpecError(f"{key} names {unknown[0]}, which is no code of {self.name}.")

    def positions(self, column: pd.Series) -> NDArray[np.int32]:
        """Where each entry is among the codes, or ABSENT."""
        entries = pd.Categorical(column)
        found = pd.Index(self.codes, dtype=object).get_indexer(entries.categories.astype(str).astype(object))
        return np.append(found, ABSENT).astype(np.int32)[entries.codes]


def natural_key(code: str) -> list[tuple[float, str]]:
    """Sorts 2 before 10, and 5-9 before 10-14."""
    return [
        (int(digits) if digits else np.inf, text) for digits, text in re.findall(r"(\d{1,99})|(\D+)", code.casefold())
    ]


def labels(dimensions: Sequence[Dimension], codes: Codes) -> pd.DataFrame:
    """A Categorical of text per dimension."""
    pairs = zip(dimensions, codes, strict=True)
    return pd.DataFrame({dim.name: pd.Categorical.from_codes(at, pd.Index(dim.codes, dtype=str)) for dim, at in pairs})


def describe(dimensions: Sequence[Dimension], cell: Iterable[int]) -> str:
    """A cell as errors name it: (activity=C, size=Total)."""
    return "(" + ", ".join(f"{dim.name}={dim.codes[at]}" for dim, at in zip(dimensions, cell, strict=True)) + ")"


def positions(dimensions: Sequence[Dimension], frame: pd.DataFrame) -> Codes:
    """The codes of a frame's rows. A dimension that the frame lacks stands at its total."""
    total = np.zeros(len(frame), np.int32)
    return np.array([dim.positions(frame[dim.name]) if dim.name in frame else total for dim in dimensions])


def to_json(dimensions: Sequence[Dimension]) -> str:
    """The codes and parents of each dimension, for storing."""
    return json.dumps(
        {
            dim.name: {"codes": dim.codes.tolist(), "parents": dim.parents.tolist()}
            | ({} if dim.labels is None else {"labels": dim.labels.tolist()})
            for dim in dimensions
        }
    )


def from_json(text: str | bytes) -> tuple[Dimension, ...]:
    return tuple(
        Dimension(
            name,
            np.array(stored["codes"], object),
            np.array(stored["parents"], np.int32),
            np.array(stored["labels"], object) if "labels" in stored else None,
        )
        for name, stored in json.loads(text).items()
    )


def ancestors_in(parent: NDArray[np.int32]) -> sp.csr_matrix:
    """Codes x codes, in one hierarchy: a row marks the code itself, and each code above it."""
    code = above = np.arange(len(parent), dtype=np.int32)
    rows, columns = [], []
    while len(code):
        rows.append(code)
        columns.append(above)
        has_parent = parent[above] >= 0
        code, above = code[has_parent], parent[above][has_parent]
    at = np.concatenate(rows), np.concatenate(columns)
    return sp.csr_matrix((np.ones(len(at[0]), bool), at), shape=(len(parent), len(parent)))


def _depth_first(total: str, links: Links, source: str) -> dict[str, str]:
    """Each code's parent, in depth-first order."""
    parents: dict[str, str] = {}
    children: dict[str, list[str]] = {}
    for code, parent in links:
        if code == parent or parents.get(code) == parent:
            continue
        if code == total:
            raise InputError(
                f"{source}: {total} is the code of the total, and also a code under {parent}. "
                "If it is an ordinary class, rename it, or give the dimension another total."
            )
        if code in parents:
            raise InputError(
                f"{source}: {code} is under both {parents[code]} and {parent}. Give each its own code, or, if "
                "the subtotals overlap, give the dimension several hierarchies."
            )
        parents[code] = parent
        children.setdefault(parent, []).append(code)
    if orphan := next((code for code in children if code != total and code not in parents), None):
        raise InputError(
            f"{source}: {orphan} has codes under it, but is under no code itself, and the total is {total}. "
            f"Give it a parent, or set total: {orphan}."
        )
    ordered = {}
    stack = [(code, 1) for code in reversed(children.get(total, []))]
    while stack:
        code, depth = stack.pop()
        if depth > MAX_DEPTH:
            raise InputError(f"{source}: {code} is past the limit of {MAX_DEPTH} levels.")
        ordered[code] = parents[code]
        stack += [(child, depth + 1) for child in reversed(children.get(code, []))]
    if len(ordered) < len(parents):
        code, seen = next(code for code in parents if code not in ordered), set()
        while code not in seen:
            seen.add(code)
            code = parents[code]
        raise InputError(f"{source}: the hierarchy has a cycle, for {code} is its own ancestor.")
    if not ordered:
        raise InputError(f"{source} has no code but the total, {total}.")
    return ordered
