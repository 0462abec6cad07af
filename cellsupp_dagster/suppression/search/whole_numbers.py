"""Whole-numbered witnesses for counts. A fractional one does not hold against integer programming."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels import passes
from cellsupp_dagster.suppression.kernels.dense.box_simplex import WHOLE
from cellsupp_dagster.suppression.kernels.simplex import GAVE_UP
from cellsupp_dagster.suppression.kernels.state import BY_NEW_BOXES, BY_OPEN_BOX
from cellsupp_dagster.suppression.search import boxes
from cellsupp_dagster.suppression.search.model_search import ModelSearch
from cellsupp_dagster.suppression.tuning import HASTY, PROOF_SIZE

_MULTIPLES = (1, 2, 3, 4)  # of a witness whose smallest move is 1: one of them may be whole


def mend(search: ModelSearch, all_of_them: bool) -> None:
    """Replace fractional witnesses within a budget of work, or, for `all_of_them`, even by hiding more."""
    counted, state = np.flatnonzero(search.model.counted), search.state
    search.learn(_in_lowest_terms(search.witnesses()))
    proofs = state.proof.reshape(-1, PROOF_SIZE)
    fractional, proofs[counted], state.whole = proofs.copy(), -1, True
    left = search.recall(counted)
    if len(left) and all_of_them:
        for size in tuning.MENDING_BOXES:
            left = boxes.sweep(search, left, size, -1.0)
        search.run(passes.CHECK, left, 10 * HASTY)
        boxes.bargain(search, search.recall(left), tuning.BARGAINING_BOX, search.dense.box.typical)
        everything = np.ones_like(state.hidden)

        def by_mip(requirement: int, outcome: int) -> bool:
            return outcome == GAVE_UP and search.ask_solver(everything)

        search.run(passes.PROTECT, left, HASTY, way=BY_NEW_BOXES, on_trouble=by_mip)
    elif len(left):
        search.dense.is_open = False
        search.run(passes.CHECK, left, HASTY, tuning.MENDING_BUDGET // 2, way=BY_OPEN_BOX)  # free cubes
        search.run(passes.CHECK, left, HASTY // 4, tuning.MENDING_BUDGET // 2)
    left = search.recall(left)
    proofs[left], state.whole = fractional[left], False


def _in_lowest_terms(witnesses: sp.csr_matrix) -> sp.csr_matrix:
    """In whole numbers, those witnesses of which a small multiple has them."""
    if not witnesses.nnz:
        return witnesses
    starts, lengths, moves = witnesses.indptr[:-1], np.diff(witnesses.indptr), witnesses.data
    relative = moves / np.repeat(np.minimum.reduceat(abs(moves), starts), lengths)
    found = np.zeros(len(starts), bool)
    for multiple in reversed(_MULTIPLES):
        scaled = multiple * relative
        whole = np.logical_and.reduceat((abs(scaled - np.rint(scaled)) < WHOLE) & (abs(scaled) < 1 / WHOLE), starts)
        moves = np.where(np.repeat(whole, lengths), np.rint(scaled), moves)
        found |= whole
    return sp.csr_matrix((moves, witnesses.indices, witnesses.indptr), shape=witnesses.shape)[found]
