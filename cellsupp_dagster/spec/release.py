"""The spec of one release, and the checks that span its sections."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, field_validator, model_validator

from cellsupp_dagster.spec.base import Section
from cellsupp_dagster.spec.dimensions import Dimensions
from cellsupp_dagster.spec.input import Input
from cellsupp_dagster.spec.knowledge import Bounds, Override, Previous
from cellsupp_dagster.spec.outputs import Checks, Outputs
from cellsupp_dagster.spec.rules import Given, MinContributors, Rule, SmallCount, contributors_read
from cellsupp_dagster.spec.suppression import CostColumn, Suppression


def _as_previous(previous: Any) -> Any:
    entries = previous if isinstance(previous, list | tuple) else [] if previous is None else [previous]
    return [{"published": str(entry)} if isinstance(entry, str | Path) else entry for entry in entries]


class Spec(Section):
    """One release: its input, its tables, what is confidential in them, and how that is protected."""

    format_version: Literal[1] = 1
    """The version of the spec's format."""
    name: str = Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_-]*$", max_length=100)
    """Names the output files and prefixes the assets: letters, digits, _ and -."""
    input: Input
    """Where the data are, and how to read them."""
    value: str | None = None
    """The column to tabulate. Without it, microdata records are counted, as `count`."""
    signed: bool = False
    """Whether values may be negative."""
    counts: bool | None = None
    """Whether values are whole units. Default: yes, where unweighted records are counted or `small_count` applies."""
    contributor: str | None = None
    """Microdata: the column that says whose record it is. Without it, each record is its own contributor."""
    holding: str | None = None
    """Microdata: the column of the group that a contributor belongs to. A group counts as one contributor."""
    weight: str | None = None
    """Microdata: the column of sampling weights. A record of weight w stands for w contributors."""
    waiver: str | None = None
    """Microdata: the column that is true where the contributor consents to publication."""
    contributor_count: str | None = None
    """Cells: the column that holds the number of contributors."""
    largest: list[str] = Field(default_factory=list)
    """Cells: the columns that hold the largest contributions, largest first."""
    dimensions: Dimensions = Field(min_length=1)
    """The table's classifications, in the order of the output's columns."""
    tables: list[list[str]] | None = Field(None, min_length=1)
    """Linked tables, each a list of dimensions, protected jointly. Default: all dimensions crossed."""
    rules: list[Rule] = Field(default_factory=list)
    """What makes a cell primary. A cell takes the largest level that any rule gives."""
    bounds: Bounds | None = None
    """What the attacker knows of every cell beforehand."""
    overrides: Path | list[Override | Path] | None = None
    """Decisions about single cells: a file, or a list of overrides and files."""
    override_margin: NonNegativeFloat = 10.0
    """The protection level, in percent of its value, of a cell that only an override without levels makes primary."""
    previous: Annotated[
        list[Previous], BeforeValidator(_as_previous, json_schema_input_type=str | Previous | list[str | Previous])
    ] = Field(default_factory=list)
    """Earlier releases, whose suppressed cells must stay protected."""
    suppression: Suppression = Field(default_factory=Suppression)
    """How secondaries are chosen, and against whom."""
    outputs: Outputs = Field(default_factory=Outputs)
    """What is written beside the Parquet files."""
    checks: Checks = Field(default_factory=Checks)
    """How much of the table may be hidden."""

    @field_validator("tables")
    @classmethod
    def _tables_have_dimensions(cls, tables: list[list[str]] | None) -> list[list[str]] | None:
        if any(not table or len(set(table)) < len(table) for table in tables or []):
            raise ValueError("each table must name at least one dimension, and none twice")
        return tables

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        cells = self.input.kind == "cells"
        foreign = ["contributor", "holding", "weight", "waiver"] if cells else ["contributor_count", "largest"]
        for key in foreign:
            if getattr(self, key):
                raise ValueError(f"{key} does not go with input.kind: {self.input.kind}")
        if not cells and (self.input.totals != "check" or self.input.tolerance):
            raise ValueError("input.totals and input.tolerance go with input.kind: cells, as microdata has no totals")
        if cells and self.value is None:
            raise ValueError("input.kind: cells needs value, the column that holds each cell's value")
        if cells and self.suppression.insiders == "full" and not self.knows_sole_contributors:
            raise ValueError("suppression.insiders: full needs contributor_count, with input.kind: cells")
        if self.signed and (self.value is None or any(isinstance(rule, SmallCount) for rule in self.rules)):
            raise ValueError("signed does not go with a table of counts")
        if cells and self.contributor_count is None and self.suppression.cost == "contributors":
            raise ValueError("suppression.cost: contributors needs contributor_count")
        return self

    @model_validator(mode="after")
    def _rules_have_their_input(self) -> Self:
        if not self.rules and not self.overrides:
            raise ValueError("rules is missing, so no cell would be protected")
        for rule in self.rules:
            if self.input.kind != "cells":
                if isinstance(rule, Given):
                    raise ValueError("rule: given needs input.kind: cells")
            elif isinstance(rule, MinContributors) and self.contributor_count is None:
                raise ValueError("rule: min_contributors needs contributor_count, with input.kind: cells")
            elif (needed := contributors_read(rule)) > len(self.largest):
                raise ValueError(f"rule: {rule.rule} needs {needed} column(s) under largest, with input.kind: cells")
        return self

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        tabulated = [name for table in self.linked_tables for name in table]
        addressed = [name for entry in self.override_entries if isinstance(entry, Override) for name in entry.cell]
        for key, names in (("tables", tabulated), ("overrides", addressed)):
            if unknown := [name for name in names if name not in self.dimensions]:
                raise ValueError(f"{key} names {unknown[0]}, which is none of: {', '.join(self.dimensions)}")
        if unused := [name for name in self.dimensions if name not in tabulated]:
            raise ValueError(f"the dimension {unused[0]} is in none of the tables")
        columns = [*self.dimensions, self.value_name, "suppressed"]
        if twice := [name for name in columns if columns.count(name) > 1]:
            raise ValueError(f"the published table would have two columns called {twice[0]}")
        if both := [name for name in self.code_columns if name in self.number_columns]:
            raise ValueError(f"the column {both[0]} cannot hold both codes and numbers")
        return self

    @property
    def value_name(self) -> str:
        """The name of the published value column."""
        return self.value or "count"

    @property
    def whole_units(self) -> bool:
        """Whether this is a table of counts."""
        if self.counts is not None:
            return self.counts
        return self.weight is None and (self.value is None or any(isinstance(r, SmallCount) for r in self.rules))

    @property
    def knows_sole_contributors(self) -> bool:
        """Whether the input shows which cells have one contributor."""
        return self.input.kind == "microdata" or bool(self.contributor_count or self.largest or self.whole_units)

    @property
    def places(self) -> int:
        """How many of a cell's largest contributions the rules look at."""
        return max(map(contributors_read, self.rules), default=0)

    @property
    def linked_tables(self) -> list[list[str]]:
        """The dimensions of each table."""
        return self.tables or [list(self.dimensions)]

    @property
    def override_entries(self) -> list[Override | Path]:
        """The overrides and their files, in order."""
        return [self.overrides] if isinstance(self.overrides, Path) else list(self.overrides or [])

    @property
    def dimension_columns(self) -> dict[str, list[str]]:
        """The input columns of each dimension, with the finest last."""
        return {name: dimension.columns(name) for name, dimension in self.dimensions.items()}

    @property
    def code_columns(self) -> list[str]:
        """The input columns that are read as text."""
        classifying = [column for columns in self.dimension_columns.values() for column in columns]
        return _present(*classifying, self.contributor, self.holding, self.waiver)

    @property
    def number_columns(self) -> list[str]:
        """The input columns that are read as numbers."""
        return _present(
            self.value, self.weight, self.contributor_count, *self.largest, self.cost_column, *self._limit_columns
        )

    @property
    def optional_columns(self) -> list[str]:
        """The input columns in which a blank has a meaning, and is read as missing."""
        optional = _present(self.holding, self.waiver, *self.largest, *self._limit_columns)
        classifying = [column for columns in self.dimension_columns.values() for column in columns]
        required = [*classifying, self.value, self.contributor, self.weight, self.contributor_count, self.cost_column]
        return [column for column in optional if column not in required]

    @property
    def cost_column(self) -> str | None:
        """The input column that holds the cost, if one does."""
        return self.suppression.cost.column if isinstance(self.suppression.cost, CostColumn) else None

    @property
    def files(self) -> list[Path | str]:
        """Every file that the release depends on. Earlier releases are text, since they may be URLs."""
        named = [value for _, value in self.input if isinstance(value, Path)]
        sections = [self.dimensions, *(release.dimensions for release in self.previous)]
        hierarchies = [path for section in sections for dimension in section.values() for path in dimension.files]
        overrides = [entry for entry in self.override_entries if isinstance(entry, Path)]
        earlier = _present(*(file for release in self.previous for file in (release.published, release.cells)))
        return [*named, *hierarchies, *overrides, *earlier]

    @property
    def _limit_columns(self) -> list[str]:
        given = [column for rule in self.rules if isinstance(rule, Given) for column in (rule.lower, rule.upper)]
        return _present(*given, *((self.bounds.lower, self.bounds.upper) if self.bounds else ()))


def _present(*names: str | None) -> list[str]:
    return [name for name in dict.fromkeys(names) if name is not None]
