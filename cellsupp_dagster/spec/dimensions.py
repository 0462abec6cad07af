"""The `dimensions` section of the spec."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from cellsupp_dagster.spec.base import Section


class DimensionSpec(Section):
    """A classification of the table. With neither `hierarchy` nor `levels` it is flat."""

    hierarchy: Path | list[Path] | None = None
    """A file with columns code,parent, or a column per level, or in .hrc format. Several give several hierarchies."""
    levels: list[str] | list[list[str]] | None = None
    """Columns of the input, coarse to fine. Several such lists, ending in the same column, give several hierarchies."""
    total: str = Field(default="Total", min_length=1)
    """The code of the total."""
    lead: str = Field(default="@", min_length=1)
    """The string that marks each level below the top in an .hrc file."""

    @model_validator(mode="after")
    def _same_leaves(self) -> Self:
        if self.hierarchy == [] or self.levels == [] or [] in self.level_lists:
            raise ValueError("hierarchy and levels cannot be empty lists: leave them out for a flat dimension")
        if len({levels[-1] for levels in self.level_lists}) > 1:
            raise ValueError("every list of levels must end in the same column, the one that holds the leaves")
        if any(len(set(levels)) < len(levels) for levels in self.level_lists):
            raise ValueError("levels names a column twice")
        if self.lead != "@" and not any(path.suffix.lower() == ".hrc" for path in self.files):
            raise ValueError("lead goes with an .hrc hierarchy only")
        return self

    @property
    def files(self) -> list[Path]:
        """The hierarchy files."""
        return [self.hierarchy] if isinstance(self.hierarchy, Path) else list(self.hierarchy or [])

    @property
    def level_lists(self) -> list[list[str]]:
        """The columns of each hierarchy that the input spells out."""
        columns = [level for level in self.levels or [] if isinstance(level, str)]
        return [columns] if columns else [levels for levels in self.levels or [] if isinstance(levels, list)]

    def columns(self, name: str) -> list[str]:
        """The input columns of the dimension called `name`, with the finest last."""
        if not self.level_lists:
            return [name]
        coarse = (column for levels in self.level_lists for column in levels[:-1])
        return [*dict.fromkeys(coarse), self.level_lists[0][-1]]


Dimensions = dict[str, Annotated[DimensionSpec, BeforeValidator(lambda keys: {} if keys is None else keys)]]
