"""The exact solution by Benders decomposition: find the cheapest pattern that meets the known cuts, until it is safe.

If that pattern is unsafe it yields new cuts, and once repaired it may be the best safe pattern so far.
"""

from __future__ import annotations

import logging

from cellsupp_dagster.suppression.search.local_search import Improver
from cellsupp_dagster.suppression.solver import Status

log = logging.getLogger(__name__)


def decompose(improver: Improver) -> None:
    """Go on until the best pattern is proven optimal, or the search is stopped. Only that depends on the clock."""
    search, relaxation = improver.search, improver.relaxation
    if not improver.optimal:
        relaxation.tighten()  # most cuts are had cheaply, before any MIP is solved
    while not improver.optimal and not search.stopped:
        found = relaxation.solve(improver.best.hidden)
        if found.x is None or improver.optimal or search.stopped:
            return
        learnt = relaxation.separate(found.x)
        improver.restart(found.x, 0.5)
        log.info("decomposition: %d cuts", search.cut_count)
        if not learnt:
            if found.status == Status.OPTIMAL and improver.best.objective <= search.model.cost[found.x > 0.5].sum():
                relaxation.bound = improver.best.objective  # what was left of the gap is the solver's tolerance
            return
