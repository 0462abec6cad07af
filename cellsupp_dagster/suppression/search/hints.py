"""Witnesses for a fixed pattern, which spare an audit most of its LPs."""

from __future__ import annotations

import numpy as np

from cellsupp_dagster.problem import Ints
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels import passes
from cellsupp_dagster.suppression.search import boxes
from cellsupp_dagster.suppression.search.first_pattern import probe
from cellsupp_dagster.suppression.search.lanes import Lanes
from cellsupp_dagster.suppression.search.model_search import ModelSearch


def prove_the_easy(search: ModelSearch) -> bool:
    """All that the sparse LPs can, or in a dense table, small boxes. False if that leaves work for large ones."""
    probe(search, passes.CHECK)
    lanes = _auditing(search)
    lanes.each(_in_small_boxes if search.is_dense else ModelSearch.check)
    return not len(lanes.gather()) or not search.is_dense


def prove_the_hard(search: ModelSearch) -> None:
    if len(search.recall()):
        lanes = _auditing(search)
        lanes.each(_by_all_means)
        lanes.gather()


def _by_all_means(search: ModelSearch) -> None:
    """Only the sparse LP can refute a requirement, which spares it the large boxes."""
    doubtful: list[int] = []

    def note(requirement: int, outcome: int) -> bool:
        doubtful.append(requirement)
        return False

    search.run(passes.CHECK, search.unmet, 2 * tuning.HASTY, on_trouble=note)
    left = _in_boxes(search, np.array(doubtful, np.int64), tuning.LARGE_PROVING_BOXES)
    search.run(passes.CHECK, left, tuning.PATIENT)


def _auditing(search: ModelSearch) -> Lanes:
    lanes = Lanes(search)
    search.resources.progress.begin("auditing", lambda: lanes.share_met, lambda: None)
    return lanes


def _in_small_boxes(search: ModelSearch) -> None:
    _in_boxes(search, search.recall(), tuning.SMALL_PROVING_BOXES)


def _in_boxes(search: ModelSearch, left: Ints, sizes: tuple[int, ...]) -> Ints:
    for size in (search.model.cells,) if boxes.fits_one_box(search) else sizes:
        left = boxes.sweep(search, left, size, -1.0)
    return left
