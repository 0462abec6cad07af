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
from cellsupp_dagster.formats.hierarchy import Links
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

    Each comes with a hierarchy that says so, and these replace the `partial` ones. Returns the codes that
    are differences, among them any that the dimension had already. Only the given `leaves` count.
    """
    trees, codes, number = dimension.parents, list(dimension.codes), np.flatnonzero(leaves)
    under = [number[own] for own in dimension.ancestors[number].T.tolil().rows]
    holding = {tuple(own): code for code, own in reversed(list(enumerate(under)))}  # the code of a set of leaves
    hierarchies = [dict(enumerate(tree)) for tree, dropped in zip(trees, partial, strict=True) if not dropped]
    differences = []
    for outer, inner in itertools.permutations(range(len(trees)), 2):
        layers: dict[int, dict[int, int]] = {}  # wholes of one depth do not overlap, so they share a hierarchy
        in_outer, in_inner = ancestors_in(trees[outer]).tocsc(), ancestors_in(trees[inner]).tocsc()
        depth = in_outer.getnnz(axis=1)
        for whole, parts in _within(dimension, trees[outer], trees[inner], leaves):
            needs_a_tree = partial[inner] and (outer == 0 or whole != 0)
            if whole == 0 and not needs_a_tree:  # the rest of a whole hierarchy is no more a cell than any siblings
                continue
            rest = tuple(np.setdiff1d(under[whole], np.concatenate([under[part] for part in parts])))
            # The whole is split anew: into the parts, each with its own subtree, and the other leaves.
            split = {code: whole if dimension.leaf[code] else ABSENT for code in in_outer[:, [whole]].indices}
            split |= {code: trees[inner, code] for code in in_inner[:, parts].indices}
            split |= dict.fromkeys(parts, whole) | {whole: trees[outer, whole]}
            if rest and rest not in holding:
                holding[rest], needs_a_tree = len(codes), True
                codes.append(difference_name(codes[whole], [codes[part] for part in parts], codes))
                split |= dict.fromkeys(rest, holding[rest]) | {holding[rest]: whole}
            if rest:
                differences.append(holding[rest])
            if needs_a_tree:
                if depth[whole] not in layers:
                    layers[depth[whole]] = dict(enumerate(trees[outer]))
                layers[depth[whole]].update(split)
        hierarchies += layers.values()
    parents = [[tree.get(code, ABSENT) for code in range(len(codes))] for tree in hierarchies]
    return Dimension(dimension.name, np.array(codes, object), np.array(parents, np.int32)), differences


def difference_name(whole: str, parts: Sequence[str], taken: Collection[str]) -> str:
    name = f"{whole} less {' and '.join(parts[:_SPELT_OUT])}{' and others' * (len(parts) > _SPELT_OUT)}"
    while name in taken:
        name += "_"
    return name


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
