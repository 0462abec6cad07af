"""The `suppression` section of the spec."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import PositiveFloat, PositiveInt, model_validator

from cellsupp_dagster.spec.base import Section

Method = Literal["auto", "exact", "h1", "h2", "h3", "h4"]


class CostColumn(Section):
    column: str
    """An input column, summed within each cell."""


class Suppression(Section):
    """How secondaries are chosen, and against whom."""

    method: Method = "auto"
    """`auto`, or one of the paper's methods."""
    cost: Literal["value", "count", "contributors", "log"] | CostColumn = "value"
    """What hiding a cell costs: its absolute value, 1, its contributors, log(1 + value), or a column."""
    cleanup: bool = True
    """Publish again each secondary that no primary needs."""
    effort: Literal["standard", "best"] = "standard"
    """`best` improves the pattern until `time_limit`, and proves a lower bound."""
    time_limit: PositiveFloat | None = None
    """Seconds for the search, and again for the cleanup. With `effort: best` the default is 60."""
    threads: PositiveInt | None = None
    """The most cores that the search may use. Default: all. The pattern is the same with any number."""
    solver: str = "highs"
    """Any solver that PuLP knows."""
    insiders: Literal["none", "exact", "full"] = "exact"
    """What a sole contributor must not be able to work out."""
    zeros: Literal["protect", "publish"] = "protect"
    """Whether a zero with too few contributors is primary."""
    zero_margin: PositiveFloat = 1.0
    """How far a protected zero must be able to rise, in the value's unit."""

    @model_validator(mode="after")
    def _best_needs_auto(self) -> Self:
        if self.effort == "best" and self.method != "auto":
            raise ValueError("effort: best goes with method: auto only")
        return self

    @property
    def seconds(self) -> float | None:
        """The time limit in force."""
        return 60.0 if self.time_limit is None and self.effort == "best" else self.time_limit
