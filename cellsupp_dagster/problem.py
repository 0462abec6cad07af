"""The suppression problem and its answer, as arrays. The search and the audit share only this.

Every array is indexed by cell. The table's cells come first, in its order. Auxiliary cells may follow: unknowns
that the attacker reasons about but that this release does not print, such as a cell's value in an earlier release.
They are `forced`, unless they are tied to a cell of the table, as its other figures are.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

NOBODY = -1


@dataclass(frozen=True)
class Insiders:
    """Sole contributors as attackers, numbered from 0.

    An insider knows the cells that they own. At `exact`, each sensitive cell that they do not own must still be
    able to move. At `full` it must reach its levels, while no cell falls below the insider's share of it; the
    lower level is capped at that share too.
    """

    level: Literal["exact", "full"]
    owner: Ints  # the insider who alone makes up the cell, or NOBODY
    shares: sp.csr_matrix | None = None  # cells x insiders; None where a share is no floor (`exact`, signed values)


@dataclass(frozen=True)
class Sums:
    """Sums of suppressed cells that fail a concentration rule, with the levels that they need against outsiders."""

    parts: sp.csr_matrix  # sums x cells, ones
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Layout:
    """Where the cells lie. Only a hint for the search in dense tables: no proof reads it."""

    codes: NDArray[np.integer]  # dimensions x cells; any further cells of the problem lie nowhere
    parents: tuple[
        NDArray[np.integer], ...
    ]  # for each dimension, hierarchies x codes: the parent, or -1; 0 is the total
    figure: NDArray[np.integer] | None = None  # whose cell it is, where there are several

    # Cells may share their codes and figure, as a cell does with its earlier values. Today's comes first.


@dataclass(frozen=True)
class Problem:
    """Which cells need how much protection, and what the attacker knows.

    The attacker considers every change d with Hd = 0 and -room_below <= d <= room_above that is zero on the
    published cells. A cell with no room either way is known, and is never a secondary.
    """

    equations: sp.csr_matrix  # H: a row has -1 for its total and +1 for each part
    value: Floats
    room_below: Floats  # the value itself, unless the variable is signed or the attacker knows bounds
    room_above: Floats  # infinite, unless the attacker knows bounds
    cost: Floats
    forced: Mask  # suppressed whatever the search finds: sensitive, must-hide and auxiliary cells
    sensitive: Mask  # never exactly computable, even with both levels zero, and protected against `insiders`
    lower: Floats  # the cell must be able to fall this far
    upper: Floats  # and to rise this far
    unit: float | Floats = 0.0  # 1 for counts, for all cells or for each: a smaller move leaves a cell computable
    insiders: Insiders | None = None
    revealed_sums: Callable[[Mask], Sums] | None = None  # the sums that a pattern must protect as well
    tied_to: Ints | None = None  # the first of the cells that are hidden or published together with this one
    layout: Layout | None = None
    hints: sp.csr_matrix | None = None  # changes that may be witnesses, such as those of an earlier release

    @property
    def size(self) -> int:
        return len(self.value)

    @property
    def movable(self) -> Mask:
        return (self.room_below > 0) | (self.room_above > 0)

    @property
    def units(self) -> Floats:
        return np.broadcast_to(np.asarray(self.unit, np.float64), self.size)

    @property
    def ties(self) -> Ints:
        return np.arange(self.size) if self.tied_to is None else self.tied_to

    def with_ties(self, cells: Mask) -> Mask:
        """These cells, and all that are tied to them."""
        return cells if self.tied_to is None else np.bincount(self.tied_to, cells, self.size)[self.tied_to] > 0

    def objective(self, hidden: Mask) -> float:
        """The cost of the secondaries."""
        return float(self.cost[hidden & ~self.forced].sum())

    def with_sums(self, sums: Sums) -> Problem:
        """The same problem with an auxiliary cell for each sum, and no further sums to look for."""
        count = len(sums.lower)
        insiders = self.insiders
        if insiders is not None:
            shares = insiders.shares
            if shares is not None:
                shares = sp.vstack([shares, sp.csr_matrix((count, shares.shape[1]))], format="csr")
            insiders = replace(insiders, owner=np.r_[insiders.owner, np.full(count, NOBODY)], shares=shares)
        return Problem(
            equations=sp.bmat([[self.equations, None], [sums.parts, -sp.identity(count)]], format="csr"),
            value=np.r_[self.value, sums.parts @ self.value],
            room_below=np.r_[self.room_below, np.full(count, np.inf)],
            room_above=np.r_[self.room_above, np.full(count, np.inf)],
            cost=np.r_[self.cost, np.zeros(count)],
            forced=np.r_[self.forced, np.ones(count, bool)],
            sensitive=np.r_[self.sensitive, np.zeros(count, bool)],
            lower=np.r_[self.lower, sums.lower],
            upper=np.r_[self.upper, sums.upper],
            unit=self.unit if np.ndim(self.unit) == 0 else np.r_[self.unit, np.zeros(count)],
            insiders=insiders,
            tied_to=None if self.tied_to is None else np.r_[self.tied_to, self.size + np.arange(count)],
            layout=self.layout,
        )


@dataclass(frozen=True)
class Pattern:
    """The suppressed cells, and the witnesses that prove them enough.

    A witness is a direction d with Hd = 0 that is zero on published cells. It may be scaled, in either sign, as
    far as the attacker's room allows, so one witness serves many cells.
    """

    hidden: Mask
    witnesses: sp.csr_matrix  # witnesses x cells
    lower_bound: float | None = None  # no safe pattern has a smaller objective
    optimal: bool = False
    minimal: bool = False  # no secondary could be published
    time_limited: bool = False  # the clock cut the search short
    dense: bool = False  # the search found the table too dense for its sparse LPs, and so will the cleanup


class Unprotectable(Exception):
    """No pattern protects `cell`. The known cells `blockers` are in the way; if there are none, bounds are."""

    def __init__(self, cell: int, blockers: Ints, *, against_insider: bool = False) -> None:
        super().__init__(f"cell {cell} cannot be protected")
        self.cell = cell
        self.blockers = blockers
        self.against_insider = against_insider
