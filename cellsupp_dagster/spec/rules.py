"""The `rules` section of the spec: what makes a cell primary."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator

from cellsupp_dagster.spec.base import Section
from cellsupp_dagster.spec.dimensions import CodeList


class PPercent(Section):
    """The next largest contributors must not be able to estimate the largest to within p %."""

    rule: Literal["p_percent"]
    p: PositiveFloat
    """How closely, in percent, no contribution may be estimated."""
    q: float = Field(100.0, gt=0, le=100)
    """How closely, in percent, every contribution is known beforehand."""
    coalition: int = Field(1, ge=1, le=20)
    """How many contributors pool what they know."""

    @model_validator(mode="after")
    def _p_below_q(self) -> Self:
        if self.p > self.q:
            raise ValueError("p must not exceed q, which is what the attacker knows beforehand")
        return self


class Dominance(Section):
    """The n largest contributors must not make up more than k % of the cell."""

    rule: Literal["dominance"]
    n: int = Field(ge=1, le=20)
    """How many of the largest contributors count."""
    k: float = Field(gt=0, lt=100)
    """The share, in percent, that they may reach."""


class MinContributors(Section):
    """A cell needs at least n contributors."""

    rule: Literal["min_contributors"]
    n: int = Field(ge=2)
    """The fewest contributors of a safe cell."""
    margin: NonNegativeFloat = 10.0
    """The protection level, in percent of the cell's value."""
    weighted: bool = True
    """False counts each contributor once, whatever their weight."""
    count_zeros: bool = True
    """False leaves out the contributors whose sum in the cell is zero."""


class SmallCount(Section):
    """A count from 1 to n - 1 is primary."""

    rule: Literal["small_count"]
    n: int = Field(ge=2)
    """The smallest safe count."""
    zeros: bool = False
    """Hide 0 as well. Empty cells then get rows."""
    protection: Literal["full", "exact"] = "full"
    """`full`: a reader cannot rule out n. `exact`: they only cannot work out the count, which hides less."""


class Group(Section):
    """A group must not be seen to be all, or all but a few, in sensitive codes. Its empty cells get rows."""

    rule: Literal["group"]
    dimension: str
    """The dimension that is sensitive. A group is a cell at its total."""
    codes: CodeList | None = None
    """The sensitive codes, taken together. Default: each code on its own."""
    margin: NonNegativeInt = 0
    """How many members may be outside the codes, and the group is still protected."""


class Zero(Section):
    """A zero that has contributors is primary, however many they are."""

    rule: Literal["zero"]


class OnRequest(Section):
    """A contributor who asks for protection must not dominate a cell, nor be one of few in it."""

    rule: Literal["request"]
    column: str
    """The column of microdata that says who asks."""
    codes: CodeList
    """Its entries that are a request."""
    k: float | None = Field(None, ge=0, le=100)
    """The share of the cell, in percent, that such a contributor may reach."""
    n: int | None = Field(None, ge=1)
    """The fewest contributors of a safe cell that has one."""
    margin: NonNegativeFloat = 10.0
    """The protection level, in percent of the cell's value."""

    @model_validator(mode="after")
    def _can_fire(self) -> Self:
        if self.k is None and self.n is None:
            raise ValueError("rule: request needs k or n. With k: 0, every cell that has a requester is primary")
        return self

    @property
    def key(self) -> str:
        """What the size of each cell's largest requester is called among a variable's `extras`."""
        return f"request {self.column} {self.codes}"


class Given(Section):
    """The input holds the protection levels. A cell is primary where either is positive."""

    rule: Literal["given"]
    lower: str
    """The column that says how far each cell must be able to fall."""
    upper: str
    """The column that says how far each cell must be able to rise."""


Rule = Annotated[
    PPercent | Dominance | MinContributors | SmallCount | Group | Zero | OnRequest | Given, Field(discriminator="rule")
]


def contributors_read(rule: Rule) -> int:
    """How many of a cell's largest contributions the rule looks at."""
    if isinstance(rule, PPercent):
        return rule.coalition + 1
    return rule.n if isinstance(rule, Dominance) else 0
