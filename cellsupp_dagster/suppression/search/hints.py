"""Witnesses for a fixed pattern, which spare an audit most of its LPs."""

from __future__ import annotations

from functools import partial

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
    lanes.each(partial(_in_boxes, sizes=tuning.SMALL_PROVING_BOXES) if search.is_dense else ModelSearch.check)
    return not len(lanes.gather()) or not search.is_dense


def prove_the_hard(search: ModelSearch) -> None:
    if len(search.recall()):
        lanes = _auditing(search)
        lanes.each(partial(_in_boxes, sizes=tuning.LARGE_PROVING_BOXES))
        lanes.each(lambda lane: lane.run(passes.CHECK, lane.unmet, tuning.PATIENT))
        lanes.gather()


def _auditing(search: ModelSearch) -> Lanes:
    lanes = Lanes(search)
    search.resources.progress.begin("auditing", lambda: lanes.share_met, lambda: None)
    return lanes


def _in_boxes(search: ModelSearch, sizes: tuple[int, ...]) -> None:
    left = search.recall()
    for size in sizes:
        left = boxes.sweep(search, left, search.model.cells if boxes.fits_one_box(search) else size, -1.0)
