"""The `values` and `derived` sections of the spec: several figures under one pattern."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, PositiveFloat, Tag, model_validator

from cellsupp_dagster.spec.base import Section
from cellsupp_dagster.spec.dimensions import keys_optional
from cellsupp_dagster.spec.knowledge import Bounds
from cellsupp_dagster.spec.rules import Rule

Decimals = Annotated[int, Field(ge=0, le=12)]


class Value(Section):
    """A figure that is tabulated. A cell is suppressed for all the figures that are not public, or for none."""

    column: str | None = None
    """The input column. Default: the figure's own name."""
    count: Literal["records", "contributors"] | None = None
    """Count these, in place of summing a column. A contributor in several cells counts once in their total."""
    public: bool = False
    """Whether readers know the figure anyway, so that it is never suppressed."""
    publish: bool = True
    """False for a figure that is tabulated only to be another's `shadow`."""
    rules: list[Rule] | None = None
    """What makes a cell primary. Default: the spec's rules."""
    shadow: str | None = None
    """Another figure, whose primaries this one takes, with levels in proportion."""
    at_most: str | None = None
    """A public figure that this one cannot exceed, as readers know."""
    signed: bool | None = None
    """Whether it may be negative. Default: the spec's `signed`."""
    counts: bool | None = None
    """Whether it is in whole units. Default: as for the spec's `counts`."""
    largest: list[str] = Field(default_factory=list)
    """Cells: the columns that hold its largest contributions, largest first."""
    bounds: Bounds | None = None
    """What the attacker knows of it beforehand. Default: the spec's `bounds`."""
    decimals: Decimals | None = None
    """How many decimals it is written with."""

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        excludes = {
            "count": ("column", "signed", "largest"),
            "public": ("rules", "shadow", "at_most", "largest", "bounds"),
            "shadow": ("rules",),
        }
        for key, others in excludes.items():
            if getattr(self, key) and (other := next((other for other in others if getattr(self, other)), None)):
                raise ValueError(f"{other} does not go with {key}")
        if self.at_most and self.bounds and self.bounds.upper:
            raise ValueError("at_most does not go with bounds.upper")
        return self


class Ratio(Section):
    """One figure divided by another: a mean, a rate or a ratio. It is shown only where both are."""

    ratio: tuple[str, str]
    """The numerator and the denominator, from `values`."""
    per: PositiveFloat = 1.0
    """What the quotient is multiplied by: 100 for a percentage, 100000 for a rate."""
    decimals: Decimals | None = None
    """How many decimals it is rounded to."""

    @property
    def made_of(self) -> tuple[str, ...]:
        return self.ratio


class Share(Section):
    """A cell in percent of its total along a dimension. It is shown only where both are."""

    share: str
    """The figure, from `values`."""
    of: str
    """The dimension whose total is 100 %."""
    decimals: Decimals | None = None
    """How many decimals it is rounded to."""

    @property
    def made_of(self) -> tuple[str, ...]:
        return (self.share,)


def _kind(entry: Any) -> str:
    return "Share" if isinstance(entry, Share) or (isinstance(entry, dict) and "share" in entry) else "Ratio"


Values = dict[str, Annotated[Value, BeforeValidator(keys_optional)]]
Derived = Annotated[Annotated[Ratio, Tag("Ratio")] | Annotated[Share, Tag("Share")], Discriminator(_kind)]
