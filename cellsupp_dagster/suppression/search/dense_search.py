"""Improve a safe pattern in a dense table: build it anew on a ladder of prices, and descend within boxes."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cellsupp_dagster.problem import Ints
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels import passes
from cellsupp_dagster.suppression.search import boxes
from cellsupp_dagster.suppression.search.lanes import Lanes, in_parallel, lane_count
from cellsupp_dagster.suppression.search.local_search import Improver, Snapshot
from cellsupp_dagster.suppression.search.model_search import ModelSearch
from cellsupp_dagster.suppression.search.progress import Progress


def standard(search: ModelSearch) -> None:
    """Starts from the pattern of the cubes, and leaves the search at a safe one that is no dearer."""
    model, start = search.model, search.work
    if search.objective <= tuning.CUBES_SUFFICE * model.forced.sum() * search.dense.box.typical:
        _descend(search, tuning.DENSE_BUDGET)  # the primaries all but protect one another, so little was bought
    elif boxes.fits_one_box(search):
        descents = partial(_descend, work=tuning.DENSE_BUDGET)  # they need short witnesses to start from, as cubes are
        _race(search, descents if search.geometry.layout else partial(_as_if_sparse, then=descents), _climb_and_descend)
    elif model.counted.any() or lane_count(search) > 1:
        _climb(search, 1.0)
        _descend(search, tuning.DENSE_BUDGET - (search.work - start))
        if not model.counted.any():
            _as_if_sparse(search)
    elif search.state.hidden.sum() <= tuning.LARGEST_BOX:  # with levels of all sizes, the ladder is less sure to win
        descent = partial(_descend, work=tuning.LONG_DESCENT, size=tuning.LARGEST_BOX)
        _race(search, descent, partial(_climb, effort=tuning.RIVAL_EFFORT))
    else:
        _race(search, _as_if_sparse, partial(_climb, effort=1.0))


def until_stopped(search: ModelSearch) -> None:
    """Follows `standard`: finish its descent, and then take turns with ever larger boxes."""
    for turn in itertools.count(1):
        few = search.state.hidden.sum() <= tuning.LARGEST_BOX
        _descend(search, turn * tuning.LONG_DESCENT, tuning.LARGEST_BOX if few else tuning.DESCENT_BOX)
        if search.stopped or not search.objective:
            return
        _climb(search, tuning.BOX_GROWTH ** min(turn, tuning.MOST_GROWTHS))


def _race(search: ModelSearch, one: Callable[[ModelSearch], None], another: Callable[[ModelSearch], None]) -> None:
    """Try two ways from the same pattern, and keep the cheaper result."""
    rival = search.fork(replace(search.resources, progress=Progress()))
    in_parallel([partial(one, search), partial(another, rival)], search.resources)
    if rival.objective < search.objective:
        search.restore(rival.hidden, rival.witnesses())


def _sparse_cleanup(search: ModelSearch) -> None:
    search.is_dense = False
    Improver(search).standard()
    search.is_dense = True


def _as_if_sparse(search: ModelSearch, then: Callable[[ModelSearch], None] = _sparse_cleanup) -> None:
    """Slow, but a table with deep hierarchies and many empty cells has cheap witnesses that no box holds.

    It gives up once it has bought more than a cleanup could make good, or has taken too long.
    """
    old, model, start = Snapshot.of(search), search.model, search.work
    budget, dearest = tuning.SPARSE_TRIAL + tuning.SPARSE_TRIAL_PER_CELL * model.cells, tuning.HOPE * old.objective
    left, done = _start_afresh(search, old), False
    search.resources.progress.begin("rebuilding", lambda: (search.work - start) / budget, lambda: old.objective)
    for requirements in np.array_split(left, len(left) // tuning.FIRST_ROUND + 1):
        done = search.run(passes.PROTECT, requirements, tuning.PATIENT, start + budget - search.work, strict=True)
        if not (done := done and search.objective < dearest):
            break
    if done:
        boxes.sweep(search, search.recall(), boxes.box_size(search), np.inf)
        _fill_in(search, old)
        then(search)
    if not done or search.objective > old.objective:
        search.restore(old.hidden, old.witnesses)


def _start_afresh(search: ModelSearch, old: Snapshot) -> Ints:
    """Publish every secondary, and keep the witnesses that need none. Returns the requirements that are then unmet."""
    forced = search.model.forced
    return search.restore(forced, old.witnesses[abs(old.witnesses) @ ~forced == 0])


def _fill_in(search: ModelSearch, old: Snapshot) -> None:
    """Where a new pattern leaves requirements unmet, the proofs of the old one step in."""
    if len(search.recall()):
        search.hide(old.hidden)
        search.learn(old.witnesses)
    search.publish_unused()


def _climb_and_descend(search: ModelSearch) -> None:
    """In a table that one box holds, a descent at true prices needs no start but a safe one: this one is near."""
    _climb(search, 1.0)
    boxes.descend(search, 0, search.model.cells, tuning.LONG_DESCENT, loyalty=1.0)
    search.publish_unused()


def _descend(search: ModelSearch, work: int, size: int = tuning.DESCENT_BOX) -> None:
    start = search.work
    search.resources.progress.begin("cleaning", lambda: (search.work - start) / max(work, 1), lambda: search.objective)
    if boxes.fits_one_box(search):
        for loyalty in tuning.LOYALTIES:
            if search.work - start < work and not search.stopped:
                boxes.descend(search, 0, search.model.cells, start + work - search.work, loyalty)
    else:
        boxes.clean(search, size, work)
    search.publish_unused()


def _climb(search: ModelSearch, effort: float) -> None:
    """Buy cheap cells for all requirements before any dear one for the hardest, which then have more to work with."""
    old = Snapshot.of(search)
    _start_afresh(search, old)
    lanes, size, typical = Lanes(search), boxes.box_size(search, effort), search.dense.box.typical
    search.resources.progress.begin("rebuilding", lambda: lanes.share_met, lambda: lanes.objective)
    for rung in tuning.RUNGS:
        lanes.round(partial(_sweep, size=size, dearest=rung * typical))
    budget = effort**3 * (tuning.CLIMB + tuning.CLIMB_PER_CELL * search.model.cells)
    _bargain(lanes, int(effort * tuning.BARGAINING_BOX), typical, max(budget - lanes.work, budget / 4))
    lanes.gather()
    _fill_in(search, old)
    if search.objective > old.objective:
        search.restore(old.hidden, old.witnesses)


def _sweep(lane: ModelSearch, size: int, dearest: float) -> None:
    boxes.sweep(lane, lane.unmet, size, dearest)


def _bargain(lanes: Lanes, size: int, typical: float, budget: float) -> None:
    """After each round, the bar moves by the ratio of the work that a requirement took to what the rest can have."""
    limit, left, bar = lanes.work + budget, len(lanes.unmet), tuning.FIRST_BAR * typical
    for requirements in lanes.unmet_by_round():
        start, left = lanes.work, left - len(requirements)
        lanes.deal(requirements, partial(boxes.bargain, size=size, bar=bar))
        ratio = (lanes.work - start) / len(requirements) * left / max(limit - lanes.work, 1)
        bar = max(bar * min(max(ratio, 1 / tuning.BAR_GROWTH), tuning.BAR_GROWTH), tuning.LOWEST_BAR * typical)
