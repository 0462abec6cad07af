"""What an audit finds."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from cellsupp_dagster.problem import NOBODY, Floats, Ints, Mask, Sums


class Fault(IntEnum):
    PUBLISHED = 0  # a cell that must be hidden is not
    LOWER = 1  # it cannot fall by its lower level
    UPPER = 2  # it cannot rise by its upper level
    COMPUTABLE = 3  # it cannot move at all, or not by a whole unit


@dataclass(frozen=True)
class Failures:
    """Requirements that are not met, as parallel arrays sorted by cell, fault and insider."""

    cell: Ints  # from the problem's size on: that row of `Verdict.sums`
    fault: Ints
    insider: Ints  # NOBODY where an outsider succeeds

    @classmethod
    def of(cls, *groups: tuple[ArrayLike, ArrayLike, ArrayLike]) -> Failures:
        """Collect (cell, fault, insider) groups, in which a scalar stands for the whole group."""
        rows = [np.array(np.broadcast_arrays(*group), dtype=np.int64).reshape(3, -1) for group in groups]
        table = np.hstack([np.empty((3, 0), np.int64), *rows])
        return cls(*table[:, np.lexsort(table[::-1])])

    def __len__(self) -> int:
        return len(self.cell)

    @property
    def cells(self) -> Ints:
        """Each failing cell, once."""
        return np.unique(self.cell)

    def describe(self, at: int) -> str:
        """What is wrong in failure number `at`, in words that follow the cell's name."""
        who = "an outsider" if self.insider[at] == NOBODY else "a sole contributor"
        return {
            Fault.PUBLISHED: "is not suppressed",
            Fault.LOWER: f"misses its lower protection level against {who}",
            Fault.UPPER: f"misses its upper protection level against {who}",
            Fault.COMPUTABLE: f"can be computed exactly by {who}",
        }[Fault(self.fault[at])]


@dataclass(frozen=True)
class Verdict:
    """Whether a pattern is safe. The arrays are indexed by the problem's cells."""

    failures: Failures
    reach_below: Floats  # an outsider cannot rule out a value this much smaller
    reach_above: Floats  # or this much larger
    known_hidden: Ints  # secondaries that the attacker knows anyway, such as zeros and must-publish cells
    sums: Sums | None  # the revealed sums that were checked as well
    whole: Mask  # counts whose requirements are met by whole-numbered witnesses, and so against integer programming

    @property
    def safe(self) -> bool:
        return len(self.failures) == 0
