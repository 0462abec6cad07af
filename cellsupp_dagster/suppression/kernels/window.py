"""For long and thin tables, where an LP that reaches a long equation would have to price every cell in it.

Without its long equations such a table falls into many small *blocks*, such as its rows. An LP is first tried
within a window of a few: the primary's, those of the primaries before it, and those that served wider LPs.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.problem import Ints, Mask
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels.compiling import Ids, Struct, inner
from cellsupp_dagster.suppression.kernels.model import Model

PRIMARIES, PARTNERS = 0, 1  # the two rings


def find_blocks(equations: sp.csr_matrix) -> Ints:
    """Each cell's block. Block 0 has the totals of the long equations, or everything where windows would not help."""
    long = np.diff(equations.indptr) > tuning.LONG_EQUATION
    if 0 < np.diff(equations.indptr)[long].sum() < 1.5 * equations.shape[1]:  # long one way, not both
        from scipy.sparse.csgraph import connected_components

        short = abs(equations[~long])
        block = connected_components(sp.bmat([[None, short.T], [short, None]]))[1][: equations.shape[1]] + 1
        terms = equations[long]
        block[np.isin(block, block[terms.indices[terms.data < 0]])] = 0
        if len(np.unique(block)) >= tuning.FEWEST_BLOCKS and np.bincount(block).max() < len(block) / 4:
            return block
    return np.zeros(equations.shape[1], np.int64)


class Window(Struct):
    """Block 0, and two rings of blocks in which the newest takes the place of the oldest."""

    block: Ids  # PRIMARIES' ring, then PARTNERS', then 0; -1 where unfilled
    newest: Ids
    holds: Mask  # by block
    useful: bool

    def __init__(self, model: Model) -> None:
        super().__init__(useful=model.block.any())
        self.allocate(2 * tuning.WINDOW_RING + 1, "block", -1)
        self.allocate(2, "newest")
        self.allocate(model.block.max(initial=0) + 1, "holds")
        self.block[-1], self.holds[0] = 0, True


@inner
def admit(window: Window, block: int, ring: int) -> None:
    """Add a block to a ring, in place of its oldest."""
    if not window.holds[block]:
        window.newest[ring] = (window.newest[ring] + 1) % tuning.WINDOW_RING
        at = ring * tuning.WINDOW_RING + window.newest[ring]
        if window.block[at] >= 0:
            window.holds[window.block[at]] = False
        window.block[at], window.holds[block] = block, True


@inner
def block_start(model: Model, row: int, block: int) -> int:
    """Where the block's terms begin in an equation. They are sorted by block."""
    low, high = model.row_start[row], model.row_start[row + 1]
    while low < high:
        middle = (low + high) // 2
        if model.block[model.row_cell[middle]] < block:
            low = middle + 1
        else:
            high = middle
    return low
