"""The first safe pattern: by sparse LPs where they are quick, and by cubes where they are not."""

from __future__ import annotations

import numpy as np

from cellsupp_dagster.problem import Ints
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels import passes
from cellsupp_dagster.suppression.kernels.state import BY_CUBES
from cellsupp_dagster.suppression.search import boxes
from cellsupp_dagster.suppression.search.lanes import Lanes
from cellsupp_dagster.suppression.search.model_search import ModelSearch


def probe(search: ModelSearch, task: int) -> None:
    """Set `is_dense` by the pace of the sparse LPs on the first requirements, which are the hardest."""
    search.state.unmet[:] = True
    work = tuning.PROBE + tuning.PROBE_PER_CELL * search.model.cells
    finished = search.run(task, search.requirements, tuning.PATIENT, work, strict=True)
    if not finished and (search.geometry.layout is not None or boxes.fits_one_box(search)):
        search.is_dense = (
            tuning.SLOW_PACE * (len(search.requirements) - len(search.unmet)) < work and not search.stopped
        )


def first_pattern(search: ModelSearch) -> None:
    """Raises Unmet."""
    probe(search, passes.PROTECT)
    if len(search.unmet):
        lanes = Lanes(search)
        search.resources.progress.begin("protecting", lambda: lanes.share_met, lambda: lanes.objective)
        for requirements in lanes.unmet_by_round():
            lanes.deal(requirements, _by_cubes if search.is_dense else ModelSearch.protect)
        lanes.gather()


def _by_cubes(search: ModelSearch, requirements: Ints) -> None:
    """Cubes know nothing of earlier releases or of tables without codes, which leave more to the boxes."""
    search.run(passes.PROTECT, requirements, tuning.HASTY, way=BY_CUBES, urgent=True)
    left = requirements[search.state.unmet[requirements]]
    for size in (search.model.cells,) if boxes.fits_one_box(search) else tuning.FIRST_BOXES:
        left = boxes.sweep(search, left, size, np.inf, urgent=True)
    search.protect(left)
