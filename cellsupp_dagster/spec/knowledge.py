"""What the spec says of single cells, and of what the attacker knows beforehand."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from cellsupp_dagster.spec.base import Section
from cellsupp_dagster.spec.dimensions import Dimensions


class Override(Section):
    """A decision about one cell, which may be a total."""

    cell: dict[str, str]
    """A code for each dimension. A dimension that is left out stands at its total."""
    status: Literal["publish", "hide", "safe", "unsafe"] | None = None
    """`publish`: never suppressed. `hide`: always suppressed. `safe`: not primary. `unsafe`: primary."""
    cost: NonNegativeFloat | None = None
    """What hiding the cell costs."""
    lower: NonNegativeFloat | None = None
    """How far the cell must be able to fall, in place of the rules' level."""
    upper: NonNegativeFloat | None = None
    """How far the cell must be able to rise, in place of the rules' level."""

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.status is None and self.cost is None and self.lower is None and self.upper is None:
            raise ValueError("an override needs a status, a cost or a protection level")
        return self


class Bounds(Section):
    """What the attacker knows of every cell before the release."""

    percent: PositiveFloat | None = None
    """Each cell is known to within this many percent, either way."""
    lower: str | None = None
    """The input column that holds each cell's known lower bound."""
    upper: str | None = None
    """The input column that holds each cell's known upper bound."""

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.percent is None and self.lower is None and self.upper is None:
            raise ValueError("bounds needs percent, lower or upper")
        return self


class Previous(Section):
    """An earlier release of the same table, which the attacker reads beside this one."""

    published: str = Field(min_length=1)
    """Its public file: a path or an fsspec URL."""
    cells: str | None = None
    """Its confidential cells file, which says what was revised and which levels its primaries had."""
    dimensions: Dimensions = Field(default_factory=dict)
    """Without `cells`: the dimensions that it had and today's spec lacks, or whose hierarchy has changed."""

    @model_validator(mode="after")
    def _dimensions_have_one_source(self) -> Self:
        if self.dimensions and self.cells:
            raise ValueError("dimensions does not go with cells, which records them")
        if any(dimension.levels for dimension in self.dimensions.values()):
            raise ValueError("a published table has no columns of levels: give a hierarchy file")
        return self
