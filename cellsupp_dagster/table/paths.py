"""Hierarchies that the input spells out in columns of levels."""

from __future__ import annotations

import itertools
import logging
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from cellsupp_dagster.formats.hierarchy import Links
from cellsupp_dagster.problem import Ints
from cellsupp_dagster.spec import Spec

Path = tuple[str, ...]  # a row's codes, coarse to fine, without the total

_NEAR = 0.1  # a row within this share of the sum of its branch's other rows is their subtotal
_NAMED = 10

_log = logging.getLogger(__name__)


def trimmed(path: Path, total: str) -> Path:
    """The row of a subtotal has the total's code in its finer columns."""
    while path and path[-1] == total:
        path = path[:-1]
    return path


def links(paths: Sequence[Path], total: str) -> Links:
    """Each (code, parent), with siblings sorted as text."""
    return [(code, parent) for path in sorted(set(paths)) for parent, code in itertools.pairwise((total, *path))]


def with_distinct_names(paths: Sequence[Path], name: str, are_leaves: Callable[[list[Path]], bool]) -> list[Path]:
    """The paths, with each name that stands for several codes followed by its parent's: Central (North).

    A code that repeats its parent's ends a branch early. If that branch goes on in other rows, it is a subtotal's row,
    unless `are_leaves` says of all such branches that these are leaves with their parent's name.
    """
    nodes = [_without_repeats(path) for path in paths]
    branches = {node[:depth] for node in nodes for depth in range(1, len(node))}
    own_name = [at for at, node in enumerate(nodes) if node in branches and paths[at][-2:-1] == node[-1:]]
    if own_name and are_leaves([paths[at] for at in own_name]):
        for at in own_name:
            nodes[at] += nodes[at][-1:]
    namesakes = defaultdict(list)
    for node in sorted(branches.union(nodes) - {()}, key=len):
        namesakes[node[-1]].append(node)
    repeated = sorted(code for code, found in namesakes.items() if len(found) > 1)
    if not repeated:
        return list(paths)
    _log.warning(
        "In %s, these names stand for several codes, and are published with their parents': %s. "
        "If they are one, correct the input.",
        name,
        ", ".join(repeated[:_NAMED]) + ", ..." * (len(repeated) > _NAMED),
    )

    def code(node: Path) -> str:
        return f"{node[-1]} ({code(node[:-1])})" if len(node) > 1 and len(namesakes[node[-1]]) > 1 else node[-1]

    return [
        (*(code(_without_repeats(path[:depth])) for depth in range(1, len(path))), code(node)) if path else path
        for path, node in zip(paths, nodes, strict=True)
    ]


def own_names_are_leaves(
    rows: pd.DataFrame, paths: Sequence[Path], path_of: Ints, own: list[Path], name: str, spec: Spec
) -> bool:
    """Whether rows such as (Utrecht, Utrecht), beside (Utrecht, Zeist), are of a town and not its province.

    A record is never a subtotal's. Among cells they are towns if their provinces have other rows for their subtotals,
    or if none of them comes near the sum that a subtotal would have to be.
    """
    branches = {_without_repeats(path) for path in own}
    if spec.input.kind == "microdata" or branches & set(paths):
        return True
    if spec.input.totals != "check" or not spec.value_columns:
        return False
    others = [column for other, columns in spec.dimension_columns.items() if other != name for column in columns]
    line = rows.groupby(others, observed=True).ngroup().to_numpy() if others else np.zeros(len(rows), np.int64)
    value, depth = rows[next(iter(spec.value_columns.values()))].to_numpy(), max(map(len, paths))
    nodes = [_without_repeats(path) for path in paths]
    inner = {node[:length] for node in nodes for length in range(len(node))}
    compared = False
    for branch in branches:
        is_own = np.array([node == branch and len(path) == depth for node, path in zip(nodes, paths, strict=True)])
        is_part = np.array([node[: len(branch)] == branch and node not in inner for node in nodes])
        stated, parts = (np.bincount(line, value * kind[path_of]) for kind in (is_own, is_part))
        both = (stated != 0) & (parts != 0)
        if (
            both.any()
            and abs(stated[both].sum() - parts[both].sum()) <= _NEAR * abs(parts[both].sum()) + spec.input.tolerance
        ):
            return False
        compared |= bool(both.any())
    return compared


def _without_repeats(path: Path) -> Path:
    return tuple(code for at, code in enumerate(path) if at == 0 or code != path[at - 1])
