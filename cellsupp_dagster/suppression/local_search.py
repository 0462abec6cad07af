"""`effort: standard`: Heuristic 2, the cleanup, and then exchanges, each within a budget of work."""

from __future__ import annotations

import numpy as np

from cellsupp_dagster.suppression.search import Search
from cellsupp_dagster.suppression.solver import expired


def standard(search: Search, deadline: float | None) -> bool:
    """Improve a safe pattern. True if the result is proven minimal."""
    size = len(search.hidden)
    if not search.clean(300_000_000 + 3000 * size, 3_000_000, deadline):
        return False
    exchange(search, np.random.default_rng(0), min(100_000_000, 20_000 * size), deadline)
    return search.clean(300_000_000 + 3000 * size, 3_000_000, deadline)


def exchange(search: Search, rng: np.random.Generator, work: int, deadline: float | None) -> None:
    """Try to do without secondaries drawn at random, the dear ones more often."""
    limit = search.work + work
    while search.work < limit and not expired(deadline):
        cells = search.secondaries()
        weight = np.sqrt(search.model.cost[cells])
        if not weight.any():
            return
        search.improve(rng.choice(cells, 20 + len(cells) // 2, p=weight / weight.sum()), limit - search.work, 1_000_000, deadline)
