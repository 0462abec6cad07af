"""The exact solution by Benders decomposition: the cheapest pattern that meets the known cuts, until it is safe."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cellsupp_dagster.problem import Mask
from cellsupp_dagster.suppression.search import Search
from cellsupp_dagster.suppression.solver import Status, expired, solve_cover


@dataclass(frozen=True)
class Proof:
    hidden: Mask
    bound: float
    optimal: bool


def prove(search: Search, deadline: float | None) -> Proof:
    model = search.model
    best, least, bound = search.hidden.copy(), search.objective, 0.0
    while bound < least * (1 - 1e-10) and not expired(deadline):
        cuts = search.cuts()[0]
        found = solve_cover(model.cost, cuts, np.ones(cuts.shape[0]), solver=search.solver, start=best, deadline=deadline)
        bound = max(bound, found.bound)
        if found.x is None:
            break
        search.move_to((found.x > 0.5) | model.forced)
        search.check(deadline=deadline)
        search.protect()
        search.clean(deadline=deadline)
        if search.objective < least:
            best, least = search.hidden.copy(), search.objective
        if found.status != Status.OPTIMAL or search.cuts()[0].shape[0] == cuts.shape[0]:
            break
    search.move_to(best)
    search.protect()
    return Proof(best, min(bound, least), bound >= least * (1 - 1e-10))
