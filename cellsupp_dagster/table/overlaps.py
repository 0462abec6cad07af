"""Several hierarchies over one dimension's leaves, and the differences between their subtotals."""

from __future__ import annotations

import itertools
import logging
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.inputs.classifications import Links
from cellsupp_dagster.problem import Ints, Mask
from cellsupp_dagster.table.hierarchy import Dimension, ancestors_in
from cellsupp_dagster.table.keys import ABSENT

Tree = NDArray[np.int32]  # a row of `Dimension.parents`

SUBTOTAL = "the subtotal "  # what errors call a hierarchy that `subtotals` states, before its code
_SPELT_OUT = 3  # subtrahends in the name of a difference

_log = logging.getLogger(__name__)


def grafted(hierarchies: Mapping[str, Links]) -> dict[str, Links]:
    """Where a later hierarchy ends in a subtotal of an earlier one, it goes on as that one does."""
    children: dict[str, list[str]] = {}
    whole = {}
    for source, links in hierarchies.items():
        own = defaultdict(list)
        for code, parent in dict.fromkeys(links):
            if code != parent:
                own[parent].append(code)
        whole[source], seen = list(links), set(own)
        ends = [code for code, _ in links]
        while ends:
            if (code := ends.pop()) not in seen:
                seen.add(code)
                whole[source] += [(child, code) for child in children.get(code, ())]
                ends += children.get(code, ())
        children = own | children
    return whole


def completed(dimension: Dimension, used: Mask, sources: Sequence[str]) -> tuple[Dimension, list[bool]]:
    """With the leaves that a later hierarchy lacks under its total. Also says which hierarchies lacked some in use."""
    parents, leaves = dimension.parents.copy(), np.flatnonzero(used & dimension.leaf)
    if (missing := leaves[parents[0, leaves] < 0]).size:
        raise InputError(
            f"{sources[0]} lacks the code {dimension.codes[missing[0]]}. "
            f"The first hierarchy of {dimension.name} must have every leaf."
        )
    covered, partial = dimension.ancestors[leaves].getnnz(axis=0), []
    for parent, source in zip(parents, sources, strict=True):
        differs = (parent >= 0) & (ancestors_in(parent)[leaves].getnnz(axis=0) != covered)
        if differs.any():
            raise InputError(
                f"{source}: {dimension.codes[differs.argmax()]} stands for other leaves in another hierarchy of "
                f"{dimension.name}. Give it a code of its own in each."
            )
        missing = leaves[parent[leaves] < 0]
        partial.append(bool(len(missing)))
        if len(missing) and not source.startswith(SUBTOTAL):
            lacking = dimension.codes[missing[0]]
            _log.warning(
                "%s lacks codes such as %s, so it only adds its subtotals to %s.", source, lacking, dimension.name
            )
        parent[dimension.leaf & (parents[0] >= 0) & (parent < 0)] = 0
    return replace(dimension, parents=parents), partial


def with_differences(dimension: Dimension, leaves: Mask, partial: Sequence[bool]) -> tuple[Dimension, list[int]]:
    """Add a code for what remains of a subtotal without those of another hierarchy that lie within it.

    Each comes with a hierarchy that says so, and these take the place of the `partial` ones. Returns the codes that
    are differences, among them any that the dimension had already. Only the given `leaves` count.
    """
    trees, codes = dimension.parents, list(dimension.codes)
    under = dimension.ancestors[np.flatnonzero(leaves)].T.tolil().rows
    number = np.flatnonzero(leaves)
    holding = {tuple(number[own]): code for code, own in reversed(list(enumerate(under)))}
    added: list[dict[int, int]] = []
    differences = []
    for outer, inner in itertools.permutations(range(len(trees)), 2):
        layers: dict[int, dict[int, int]] = {}  # wholes of one depth do not overlap, so they share a hierarchy
        above, below = ancestors_in(trees[outer]), ancestors_in(trees[inner])
        for whole, parts in _within(dimension, trees[outer], trees[inner], leaves):
            rest = tuple(number[np.setdiff1d(under[whole], np.concatenate([under[part] for part in parts]))])
            places_subtotals = partial[inner] and (outer == 0 or whole != 0)
            if whole == 0 and not places_subtotals:  # the rest of a whole hierarchy is no more a cell than any siblings
                continue
            is_new = bool(rest) and rest not in holding
            if is_new:
                holding[rest] = len(codes)
                codes.append(_name(codes, whole, [codes[part] for part in parts]))
            differences += [holding[rest]] if rest else []
            if is_new or places_subtotals:
                tree = layers.setdefault(above[whole].nnz, dict(enumerate(trees[outer].tolist())))
                inside = [code for code in above[:, [whole]].nonzero()[0] if code != whole]
                tree |= {code: whole if dimension.leaf[code] else ABSENT for code in inside}
                tree |= {code: trees[inner, code] for code in below[:, parts].nonzero()[0]} | dict.fromkeys(
                    parts, whole
                )
                tree |= dict.fromkeys(rest, holding[rest]) | {holding[rest]: whole} if is_new else {}
        added += layers.values()
    kept = [dict(enumerate(tree.tolist())) for tree, dropped in zip(trees, partial, strict=True) if not dropped]
    parents = [[tree.get(code, ABSENT) for code in range(len(codes))] for tree in (*kept, *added)]
    return Dimension(dimension.name, np.array(codes, object), np.array(parents, np.int32)), differences


def with_complement(dimension: Dimension, sensitive: Collection[str]) -> Dimension:
    """With a code for all that is outside the `sensitive` codes, if there is none yet."""
    leaves, inside = dimension.leaf & (dimension.parents[0] >= 0), dimension.leaves_of(sensitive)
    if dimension.outside(sensitive) != ABSENT or not (leaves & ~inside).any():
        return dimension
    rest = len(dimension.codes)
    tree = np.append(np.select([leaves & inside, leaves], [0, rest], ABSENT), 0)
    parents = np.vstack([np.pad(dimension.parents, ((0, 0), (0, 1)), constant_values=ABSENT), tree]).astype(np.int32)
    name = _name(list(dimension.codes), 0, list(sensitive))
    return Dimension(dimension.name, np.append(dimension.codes, name), parents)


def difference_name(whole: str, parts: Sequence[str], taken: Collection[str]) -> str:
    name = f"{whole} less {' and '.join(parts[:_SPELT_OUT])}{' and others' * (len(parts) > _SPELT_OUT)}"
    while name in taken:
        name += "_"
    return name


def _name(codes: list[str], whole: int, parts: Sequence[str]) -> str:
    return difference_name(codes[whole], parts, codes)


def _within(dimension: Dimension, outer: Tree, inner: Tree, leaves: Mask) -> Iterator[tuple[int, Ints]]:
    """Each subtotal of `outer`, with the largest of `inner`'s own for which it is the smallest that holds them."""
    above = ancestors_in(outer)
    members = [matrix[np.flatnonzero(leaves)].astype(np.int64) for matrix in (ancestors_in(inner), above)]
    shared = (members[0].T @ members[1]).tocoo()
    own = ~dimension.leaf & (inner >= 0) & (outer < 0)
    holds = own[shared.row] & ~dimension.leaf[shared.col] & (shared.data == members[0].getnnz(axis=0)[shared.row])
    part, whole = shared.row[holds], shared.col[holds]
    order = np.argsort(above.getnnz(axis=1)[whole], kind="stable")
    home = np.full(len(outer), ABSENT)
    home[part[order]] = whole[order]  # the deepest is written last
    largest = (home >= 0) & (home[inner] != home)
    for code in np.unique(home[largest]).tolist():
        yield code, np.flatnonzero(largest & (home == code))
