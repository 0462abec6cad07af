"""The spec of one release, and what follows from its keys."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, model_validator

from cellsupp_dagster.spec import consistency
from cellsupp_dagster.spec.base import Section
from cellsupp_dagster.spec.dimensions import CodeList, Dimensions
from cellsupp_dagster.spec.input import Input
from cellsupp_dagster.spec.knowledge import Bounds, Override, Previous
from cellsupp_dagster.spec.outputs import Checks, Outputs
from cellsupp_dagster.spec.rules import Given, Group, OnRequest, Rule, SmallCount, contributors_read
from cellsupp_dagster.spec.suppression import CostColumn, Suppression
from cellsupp_dagster.spec.tables import TableEntry, TableSpec
from cellsupp_dagster.spec.values import Derived, Value, Values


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
    values: Values = Field(default_factory=dict)
    """In place of `value`: several figures, all under one pattern, in the order of the output's columns."""
    derived: dict[str, Derived] = Field(default_factory=dict)
    """Ratios and shares of the figures, shown only where all that they are made of is shown."""
    signed: bool = False
    """Whether values may be negative."""
    counts: bool | None = None
    """Whether values are whole units. Default: yes, without weights, for records or under a rule for counts."""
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
    tables: list[TableEntry] | None = Field(None, min_length=1)
    """Linked tables, each a list of dimensions, protected jointly. Default: all dimensions crossed."""
    impossible: list[dict[str, CodeList]] = Field(default_factory=list)
    """Combinations of codes that cannot exist, and so get no row where empty cells do."""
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

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        consistency.check(self)
        return self

    @property
    def figures(self) -> dict[str, Value]:
        """`values`, or the one figure of a spec without them."""
        return self.values or {self.value or "count": Value(count=None if self.value else "records")}

    @property
    def published_values(self) -> list[str]:
        """The figures that have a column in the public table."""
        return [name for name, figure in self.figures.items() if figure.publish]

    @property
    def protected_values(self) -> list[str]:
        """The figures that a suppressed cell hides."""
        return [name for name, figure in self.figures.items() if figure.publish and not figure.public]

    @property
    def value_name(self) -> str:
        """The name of the published value column, or of the first protected one."""
        return self.protected_values[0]

    def for_value(self, name: str) -> Spec:
        """The spec of one figure alone. It reads that figure, and any that bounds it, from a column of its name."""
        if not self.values:
            return self
        figure = self.values[name]
        judged = self.values[figure.shadow] if figure.shadow else figure
        rules = [] if figure.public else self.rules if judged.rules is None else judged.rules
        if judged.count and judged.rules is None and self.input.kind == "cells":
            # The columns that these rules read describe the amounts.
            rules = [rule for rule in rules if not contributors_read(rule) and not isinstance(rule, Given)]
        counts = self.counts if figure.counts is None else figure.counts
        if counts is None and (figure.count or figure.shadow):
            counts = bool(figure.count) and self.weight is None
        bounds = None if figure.public else figure.bounds or self.bounds
        if figure.at_most:
            bounds = Bounds.model_validate({**dict(bounds or {}), "upper": figure.at_most})
        signed = (self.signed and not figure.count) if figure.signed is None else figure.signed
        own = {"rules": rules, "signed": signed, "counts": counts, "largest": figure.largest, "bounds": bounds}
        return self.model_copy(update={"value": name, "values": {}, "derived": {}, **own})

    @property
    def all_rules(self) -> list[Rule]:
        """The rules of every figure."""
        return [rule for name in self.figures for rule in self.for_value(name).rules]

    @property
    def whole_units(self) -> bool:
        """Whether this is a table of counts."""
        if self.counts is not None:
            return self.counts
        counted = self.value is None or any(isinstance(rule, SmallCount | Group) for rule in self.rules)
        return self.weight is None and counted

    @property
    def hides_zeros(self) -> bool:
        """Whether a `small_count` rule, of any figure, hides the empty cells too."""
        return any(isinstance(rule, SmallCount) and rule.zeros for rule in self.all_rules)

    @property
    def group_rules(self) -> list[Group]:
        """The `group` rules of every figure."""
        return [rule for rule in self.all_rules if isinstance(rule, Group)]

    @property
    def knows_sole_contributors(self) -> bool:
        """Whether the input shows which cells have one contributor."""
        return self.input.kind == "microdata" or bool(self.contributor_count or self.largest or self.whole_units)

    @property
    def places(self) -> int:
        """How many of a cell's largest contributions the rules look at."""
        return max(map(contributors_read, self.rules), default=0)

    @property
    def table_specs(self) -> list[TableSpec]:
        entries = self.tables or [list(self.dimensions)]
        return [entry if isinstance(entry, TableSpec) else TableSpec(dimensions=entry) for entry in entries]

    @property
    def linked_tables(self) -> list[list[str]]:
        """The dimensions of each table."""
        return [table.dimensions for table in self.table_specs]

    @property
    def override_entries(self) -> list[Override | Path]:
        """The overrides and their files, in order."""
        return [self.overrides] if isinstance(self.overrides, Path) else list(self.overrides or [])

    @property
    def dimension_columns(self) -> dict[str, list[str]]:
        """The input columns of each dimension, with the finest last."""
        return {name: dimension.columns(name) for name, dimension in self.dimensions.items()}

    @property
    def value_columns(self) -> dict[str, str]:
        """The input column of each figure that is no count."""
        return {name: figure.column or name for name, figure in self.figures.items() if not figure.count}

    @property
    def code_columns(self) -> list[str]:
        """The input columns that are read as text."""
        requests = [rule.column for rule in self.all_rules if isinstance(rule, OnRequest)]
        of_contributors = self.contributor, self.holding, self.waiver, *requests
        return _present(*self._classifying_columns, *of_contributors, *self._label_columns)

    @property
    def number_columns(self) -> list[str]:
        """The input columns that are read as numbers."""
        largest = [column for name in self.figures for column in self.for_value(name).largest]
        amounts = self.value_columns.values()
        return _present(*amounts, self.weight, self.contributor_count, *largest, self.cost_column, *self._limit_columns)

    @property
    def optional_columns(self) -> list[str]:
        """The input columns in which a blank has a meaning, and is read as missing."""
        required = [*self._classifying_columns, *self.value_columns.values()]
        required += _present(self.weight, self.contributor_count, self.cost_column)
        if self.contributor and not self.input.missing_contributors:
            required.append(self.contributor)
        return [column for column in (*self.code_columns, *self.number_columns) if column not in required]

    @property
    def cost_column(self) -> str | None:
        """The input column that holds the cost, if one does."""
        return self.suppression.cost.column if isinstance(self.suppression.cost, CostColumn) else None

    @property
    def files(self) -> list[Path | str]:
        """Every file that the release depends on. What may be a URL is text."""
        named = [value for key, value in self.input if isinstance(value, Path) or (key == "path" and value)]
        sections = [self.dimensions, *(release.dimensions for release in self.previous)]
        hierarchies = [path for section in sections for dimension in section.values() for path in dimension.files]
        labels = [dimension.labels for dimension in self.dimensions.values() if isinstance(dimension.labels, Path)]
        overrides = [entry for entry in self.override_entries if isinstance(entry, Path)]
        earlier = _present(*(file for release in self.previous for file in (release.published, release.cells)))
        return [*named, *hierarchies, *labels, *overrides, *earlier]

    @property
    def level_columns(self) -> list[str]:
        """The input columns that hold protection levels."""
        return _present(
            *(name for rule in self.all_rules if isinstance(rule, Given) for name in (rule.lower, rule.upper))
        )

    @property
    def _limit_columns(self) -> list[str]:
        bounds = [figure.bounds or self.bounds for figure in self.figures.values()]
        return _present(
            *self.level_columns, *(name for known in bounds if known for name in (known.lower, known.upper))
        )

    @property
    def _classifying_columns(self) -> list[str]:
        return [column for columns in self.dimension_columns.values() for column in columns]

    @property
    def _label_columns(self) -> list[str]:
        return [column for dimension in self.dimensions.values() for column in dimension.label_columns]


def _present(*names: str | None) -> list[str]:
    return [name for name in dict.fromkeys(names) if name is not None]
