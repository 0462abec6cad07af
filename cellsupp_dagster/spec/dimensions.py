"""The `dimensions` section of the spec."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PositiveInt, field_validator, model_validator

from cellsupp_dagster.spec.base import Section

_FILE_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".parquet", ".xlsx", ".xls", ".xlsb", ".ods")


def keys_optional(section: Any) -> Any:
    """`name:` with nothing after it is `name: {}`."""
    return {} if section is None else section


def _as_code(code: Any) -> Any:
    """YAML reads 1 and true as a number and a truth value."""
    return str(code).lower() if isinstance(code, int | float) else code


def _as_list(entries: Any) -> Any:
    return entries if isinstance(entries, list | tuple) else [entries]


def _as_breakdown(entry: Any) -> Any:
    return {"codes": entry} if isinstance(entry, list | tuple) else entry


Code = Annotated[str, Field(min_length=1), BeforeValidator(_as_code, json_schema_input_type=str | int)]
CodeList = Annotated[
    list[Code], Field(min_length=1), BeforeValidator(_as_list, json_schema_input_type=str | int | list[str | int])
]
Level = PositiveInt | str  # a depth below the total, or the name of a column of levels


class Breakdown(Section):
    """One way to split a total."""

    codes: CodeList
    """The parts. They do not overlap."""
    complete: bool = True
    """False where the parts leave a rest that has no rows. The rest is protected, and is never printed."""
    of: Code | None = None
    """The code that is split, if that is a code of an earlier breakdown and not the total."""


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
    breakdowns: dict[
        str, Annotated[Breakdown, BeforeValidator(_as_breakdown, json_schema_input_type=list[str | int] | Breakdown)]
    ] = Field(default_factory=dict)
    """Cells: several ways to split the total, whose codes stand in one column."""
    subtotals: dict[Code, CodeList] = Field(default_factory=dict)
    """Further subtotals, each with the codes that it sums. They may overlap the hierarchy's."""
    recode: dict[Code, CodeList] = Field(default_factory=dict)
    """New codes, each with the codes of the input that it merges. Other codes stay as they are."""
    publish_total: bool = True
    """False leaves the total out of every table that has the dimension, as for years."""
    unprinted: list[Level] = Field(default_factory=list)
    """Levels that get no rows, by name or by depth below the total."""
    labels: str | Path | list[str] | dict[Code, str] | None = None
    """Names for the codes: a file with columns code,label, an input column, one for each level, or a mapping."""
    order: Literal["natural"] | list[Code] | None = None
    """The order of siblings: `natural` puts 2 before 10, and a list puts its codes first."""
    safe: list[Code] = Field(default_factory=list)
    """Codes such as "unknown", which identify nobody. No rule makes their cells primary."""

    @field_validator("labels")
    @classmethod
    def _file_or_column(cls, labels: Any) -> Any:
        return Path(labels) if isinstance(labels, str) and labels.lower().endswith(_FILE_SUFFIXES) else labels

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

    @model_validator(mode="after")
    def _codes_have_one_meaning(self) -> Self:
        if self.breakdowns and (self.hierarchy or len(self.columns("")) > 1 or self.subtotals):
            raise ValueError("breakdowns does not go with a hierarchy or subtotals: to split a code further, use `of`")
        known = {self.total}
        for name, breakdown in self.breakdowns.items():
            if breakdown.of is not None and breakdown.of not in known:
                raise ValueError(f"breakdowns.{name}.of names {breakdown.of}, which is in no breakdown before it")
            known |= set(breakdown.codes)
        lists = {
            "breakdowns": [code for breakdown in self.breakdowns.values() for code in breakdown.codes],
            "recode": [code for codes in self.recode.values() for code in codes],
            "order": self.order if isinstance(self.order, list) else [],
        }
        for key, codes in lists.items():
            if twice := [code for code, count in Counter(codes).items() if count > 1]:
                raise ValueError(f"{key} lists the code {twice[0]} twice")
        if self.total in (*lists["breakdowns"], *lists["recode"], *self.recode, *self.subtotals):
            raise ValueError(f"{self.total} is the code of the total, so it cannot be a part, a subtotal or recoded")
        for codes in (*(breakdown.codes for breakdown in self.breakdowns.values()), *self.subtotals.values()):
            for new, old in self.recode.items():
                if new not in codes and set(old) & set(codes) and set(old) - set(codes):
                    raise ValueError(f"recode.{new} merges codes inside a breakdown or subtotal with some outside it")
        if len(self.label_columns) not in (0, 1, len(self.columns(""))):
            raise ValueError("labels needs one column, for the finest level, or one for each of levels")
        return self

    @property
    def label_columns(self) -> list[str]:
        """The input columns that hold labels, with the finest level's last."""
        return [self.labels] if isinstance(self.labels, str) else self.labels if isinstance(self.labels, list) else []

    @property
    def files(self) -> list[Path]:
        """The hierarchy files."""
        return [self.hierarchy] if isinstance(self.hierarchy, Path) else list(self.hierarchy or [])

    @property
    def level_lists(self) -> list[list[str]]:
        """The columns of each hierarchy that the input spells out."""
        columns = [level for level in self.levels or [] if isinstance(level, str)]
        return [columns] if columns else [levels for levels in self.levels or [] if isinstance(levels, list)]

    def recoded(self, codes: Iterable[str]) -> list[str]:
        """These codes after `recode`, each once."""
        new = {code: merged for merged, old in self.recode.items() for code in old}
        return list(dict.fromkeys(code if code in self.recode else new.get(code, code) for code in codes))

    def columns(self, name: str) -> list[str]:
        """The input columns of the dimension called `name`, with the finest last."""
        if not self.level_lists:
            return [name]
        coarse = (column for levels in self.level_lists for column in levels[:-1])
        return [*dict.fromkeys(coarse), self.level_lists[0][-1]]


Dimensions = dict[str, Annotated[DimensionSpec, BeforeValidator(keys_optional)]]
