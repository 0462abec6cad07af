"""What each column of a file is taken to be for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cellsupp_dagster.drafting.columns import Column, combinations
from cellsupp_dagster.table.stacked import Stacked

ACROSS, SPREAD_VALUE = "column", "value"  # what the draft calls a cross-tab's dimension and its numbers


@dataclass
class Chain:
    """Columns that nest, and so make one dimension."""

    levels: list[Column]  # coarse to fine
    hierarchy: Path | None = None
    sums: Stacked | None = None

    @property
    def leaf(self) -> Column:
        return self.levels[-1]

    @property
    def total(self) -> str | None:
        return (self.sums and self.sums.others is not None and self.sums.total) or self.leaf.total


@dataclass
class Roles:
    columns: list[Column]
    unused: list[Column]
    cells: bool = False
    contributor: Column | None = None
    holding: Column | None = None
    weight: Column | None = None
    probability: Column | None = None
    labels: dict[Column, Column] = field(default_factory=dict)  # by the column of codes
    classifications: list[Chain] = field(default_factory=list)
    spread: list[Column] = field(default_factory=list)  # of a cross-tab
    spread_sums: Stacked | None = None
    values: list[Column] = field(default_factory=list)
    measures: dict[str, list[Column]] = field(default_factory=dict)  # by role
    derived: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        return len(self.columns[0].codes)

    @property
    def numeric(self) -> list[Column]:
        return [column for column in self.unused if column.numbers is not None]

    @property
    def texts(self) -> list[Column]:
        return [column for column in self.unused if column.numbers is None]

    def take(self, wanted: Callable[[Column], object]) -> list[Column]:
        taken = [column for column in self.unused if wanted(column)]
        self.unused = [column for column in self.unused if column not in taken]
        return taken

    def has_no_repeats(self, columns: list[Column]) -> bool:
        return bool(combinations(columns, self.rows).max() + 1 == self.rows)


def printed_labels(roles: Roles, classification: Chain) -> list[Column]:
    """The spec takes labels for every level, or for the finest."""
    labels = [roles.labels[level] for level in classification.levels if level in roles.labels]
    if len(labels) == len(classification.levels):
        return labels
    return labels[-1:] if classification.leaf in roles.labels else []
