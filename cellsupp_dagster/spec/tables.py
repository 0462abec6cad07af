"""The `tables` section of the spec."""

from __future__ import annotations

from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, model_validator

from cellsupp_dagster.spec.base import Section
from cellsupp_dagster.spec.dimensions import Level


class TableSpec(Section):
    """One of the linked tables."""

    name: str | None = Field(default=None, min_length=1)
    """What its sheet is called."""
    dimensions: list[str]
    """The dimensions that it crosses."""
    down_to: dict[str, Level] = Field(default_factory=dict)
    """For a dimension, the finest level that this table has: a level's name, or its depth below the total."""

    @model_validator(mode="after")
    def _stops_in_its_own_dimensions(self) -> Self:
        if foreign := [name for name in self.down_to if name not in self.dimensions]:
            raise ValueError(f"down_to names {foreign[0]}, which is not among the table's dimensions")
        return self


def _form(entry: Any) -> str:
    return "Mapping" if isinstance(entry, dict | TableSpec) else "List"


TableEntry = Annotated[Annotated[list[str], Tag("List")] | Annotated[TableSpec, Tag("Mapping")], Discriminator(_form)]
