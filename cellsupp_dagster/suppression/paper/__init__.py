"""The methods of Jim Fagan, "Cell Suppression Problem Formulations" (2001), against the paper's attacker, an outsider.

Each returns only which cells to hide. That is partial after a deadline, and leaves out what no pattern can protect.
"""

from collections.abc import Callable

from cellsupp_dagster.problem import Problem
from cellsupp_dagster.suppression.paper.methods import (
    Choice,
    exact,
    exact_fits,
    heuristic_1,
    heuristic_2,
    heuristic_3,
    heuristic_4,
)

METHODS: dict[str, Callable[[Problem, str, float | None], Choice]] = {
    "exact": exact,
    "h1": heuristic_1,
    "h2": heuristic_2,
    "h3": heuristic_3,
    "h4": heuristic_4,
}

__all__ = ["METHODS", "Choice", "exact_fits"]
