"""Searches that are small enough for plain Python. As a program, it prints what each gives as JSON."""

from __future__ import annotations

import json
from dataclasses import replace
from unittest import mock

from cellsupp_dagster.problem import Problem
from cellsupp_dagster.spec.suppression import Suppression
from cellsupp_dagster.suppression import clean, suppress
from cellsupp_dagster.suppression.search.model_search import ModelSearch
from tests.support.problems import grid, random_problem
from tests.support.shapes import BRIEF, BUDGETS, WAYS, table, tuned

_SHORT = {
    **BRIEF,
    **dict.fromkeys(BUDGETS, 150_000),
    "WORK_PER_COVERING_TERM": 1,
    "ROUND_PER_SECONDARY": 3000,
    "BOX_SCALE": 0,
    "LOYALTIES": (0.5,),
}
_TINY_BOXES = {"SMALLEST_BOX": 30, "LARGEST_BOX": 60, "DESCENT_BOX": 30, "BARGAINING_BOX": 25}
_SIZES = (4, 3, 3)


def _long_table() -> Problem:
    """Long enough for windows and for the cycle search."""
    inner = [[5 + (7 * row + 3 * column) % 11 for column in range(2)] for row in range(410)]
    return grid(inner, {(row, row % 2): 2 for row in range(0, 410, 137)})


SEARCHES = {
    "sparse": (lambda: random_problem(0, (5, 4)), {}),
    "sparse_insiders": (lambda: random_problem(1, (3, 3, 2), insiders="full"), {}),
    "sparse_long": (_long_table, {}),
    "sparse_lanes": (lambda: table("figures", (3, 3, 2)), WAYS["sparse_lanes"]),
    "one_box": (lambda: table("ragged", (4, 3, 2), insiders="full"), WAYS["one_box"]),
    "one_box_no_layout": (lambda: replace(table("flat", _SIZES), layout=None), WAYS["one_box"]),
    "boxes_linked": (lambda: table("linked", (5, 5, 4)), WAYS["boxes"] | _TINY_BOXES),
    "boxes_counts": (lambda: table("flat", _SIZES, counts=True), WAYS["dense_lanes"] | _TINY_BOXES),
    "whole_numbers": (lambda: table("flat", (4, 4, 4), counts=True), {}),
}


def outcome(name: str) -> dict:
    """Each step's pattern and witnesses, and the work of each search that it made."""
    make, numbers = SEARCHES[name]
    problem, settings = make(), Suppression(threads=1)
    with (
        tuned(**numbers | _SHORT),
        mock.patch.object(ModelSearch, "__init__", autospec=True, side_effect=ModelSearch.__init__) as made,
    ):
        first = suppress(problem, settings)
        patterns = first, clean(problem, first, settings)
    return {
        "hidden": [pattern.hidden.nonzero()[0].tolist() for pattern in patterns],
        "witnesses": [[pattern.witnesses.indices.tolist(), pattern.witnesses.data.tolist()] for pattern in patterns],
        "work": [call.args[0].work for call in made.call_args_list],
    }


if __name__ == "__main__":
    print(json.dumps({name: outcome(name) for name in SEARCHES}))
