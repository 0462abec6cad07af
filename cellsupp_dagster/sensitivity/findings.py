"""The primaries of one figure, while they are being found."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cellsupp_dagster.problem import Floats, Mask
from cellsupp_dagster.sensitivity.reasons import Reason


@dataclass(eq=False, repr=False)
class Findings:
    """Per cell. The levels are zero where there is no reason."""

    reason: NDArray[np.int8]
    lower: Floats
    upper: Floats

    @classmethod
    def none(cls, size: int) -> Findings:
        return cls(np.zeros(size, np.int8), np.zeros(size), np.zeros(size))

    @property
    def primary(self) -> Mask:
        return self.reason > Reason.NONE

    def add(self, cells: Mask, reason: Reason, lower: Floats | float = 0.0, upper: Floats | float = 0.0) -> None:
        """A cell keeps the first of its reasons, and the largest of its levels."""
        self.reason[cells & (~self.primary | (self.reason > reason))] = reason
        np.maximum(self.lower, lower, out=self.lower, where=cells)
        np.maximum(self.upper, upper, out=self.upper, where=cells)

    def clear(self, cells: Mask) -> None:
        self.reason[cells], self.lower[cells], self.upper[cells] = Reason.NONE, 0.0, 0.0
