"""Seeded tables of every shape that the dense search knows, and the tuning that sends small ones its way."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np
import pandas as pd

from cellsupp_dagster.audit import verify
from cellsupp_dagster.problem import Pattern, Problem
from cellsupp_dagster.spec.suppression import Suppression
from cellsupp_dagster.suppression import clean, suppress, tuning
from cellsupp_dagster.suppression.search.model_search import load_kernels
from tests.support.tabulated import Built, build

SHAPES = ("flat", "ragged", "two_trees", "linked", "figures", "bounds", "no_layout")

DENSE = {"PROBE": 1, "PROBE_PER_CELL": 0, "SLOW_PACE": 0, "CUBES_SUFFICE": 0}
SMALL_BOXES = {"SMALLEST_BOX": 40, "LARGEST_BOX": 90, "DESCENT_BOX": 50, "BARGAINING_BOX": 40}
LANES = {"CELLS_FOR_LANES": (1, 1), "DENSE_CELLS_FOR_LANES": (1, 1), "FIRST_ROUND": 4, "PROBE": 0, "PROBE_PER_CELL": 0}
BUDGETS = ("BUDGET", "LANES_BUDGET", "DENSE_BUDGET", "LONG_DESCENT")
BRIEF = dict.fromkeys(BUDGETS, 3_000_000) | {"BUDGET_PER_CELL": 0, "LANES_BUDGET_PER_CELL": 0}
WAYS = {
    "sparse_lanes": BRIEF | LANES,
    "one_box": BRIEF | DENSE,
    "boxes": BRIEF | DENSE | SMALL_BOXES,
    "dense_lanes": BRIEF | LANES | DENSE | SMALL_BOXES,
}

AMOUNT_RULES = [{"rule": "p_percent", "p": 20}, {"rule": "min_contributors", "n": 3, "margin": 15}]
COUNT_RULES = [{"rule": "small_count", "n": 3}]


@contextmanager
def tuned(**numbers: object) -> Iterator[None]:
    """Change numbers that Python reads. The kernels are compiled first, or numba's cache would keep the change."""
    load_kernels()
    with mock.patch.multiple(tuning, **numbers):
        yield


def records(seed: int, sizes: tuple[int, ...], crowd: float = 7.0) -> pd.DataFrame:
    """About `crowd` records in each cell of a, b, ... The columns A and AA group a's codes in two ways."""
    rng = np.random.default_rng(seed)
    cell = np.repeat(np.arange(np.prod(sizes)), rng.poisson(rng.gamma(2, crowd / 2, np.prod(sizes))))
    leaves = np.unravel_index(cell, sizes)
    data = pd.DataFrame({name: [f"{name}{k}" for k in leaf] for name, leaf in zip("abcde", leaves, strict=False)})
    return data.assign(
        A=np.where(leaves[0] == 0, "a0", [f"pair{(k - 1) // 2}" for k in leaves[0]]),  # a0 hangs right under the total
        AA=[f"half{k % 2}" for k in leaves[0]],
        firm=np.where(rng.random(len(cell)) < 0.2, rng.integers(5, size=len(cell)), 5 + np.arange(len(cell))),
        x=np.ceil(rng.lognormal(4, 1, len(cell))),
        y=np.ceil(rng.lognormal(2, 0.5, len(cell))),
    )


def tabulate(data: pd.DataFrame, shape: str, *, counts: bool = False, insiders: str = "exact", **keys: object) -> Built:
    names = [name for name in "abcde" if name in data]
    levels = {"ragged": {"levels": ["A", "a"]}, "two_trees": {"levels": [["A", "a"], ["AA", "a"]]}}.get(shape, {})
    spec = {"dimensions": {name: levels if name == "a" else {} for name in names}}
    spec |= {"value": None, "rules": COUNT_RULES} if counts else {"contributor": "firm", "rules": AMOUNT_RULES}
    if shape == "linked":
        spec["tables"] = [names[:-1], names[1:], [names[0], names[-1]]]
    if shape == "figures":
        other = {"n": {"count": "records", "rules": COUNT_RULES}} if counts else {"y": {}}
        spec |= {"value": None, "values": {"x": {}, **other}, "contributor": "firm", "rules": AMOUNT_RULES}
    if shape == "bounds":
        spec["bounds"] = {"percent": 200 if counts else 60}
    return build(data, suppression={"insiders": insiders}, **spec | keys)


@cache
def table(
    shape: str, sizes: tuple[int, ...] = (5, 4, 4), *, counts: bool = False, insiders: str = "exact", seed: int = 0
) -> Problem:
    """With `counts`, the shape `figures` has a count beside an amount."""
    crowd = 7 / min(sizes) if shape == "linked" else 7
    problem = tabulate(records(seed, sizes, crowd), shape, counts=counts, insiders=insiders).problem
    return replace(problem, layout=None) if shape == "no_layout" else problem


def both_steps(problem: Problem, **settings: object) -> tuple[Pattern, Pattern]:
    """The first pattern and the cleaned one, each verified."""
    first = suppress(problem, Suppression(**settings))
    cleaned = clean(problem, first, Suppression(**settings))
    for pattern in first, cleaned:
        assert verify(problem, pattern.hidden, pattern.witnesses).safe
    return first, cleaned


def same(one: Pattern, other: Pattern) -> bool:
    return np.array_equal(one.hidden, other.hidden) and np.array_equal(
        one.witnesses.toarray(), other.witnesses.toarray()
    )
