"""The `input` section of the spec."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveInt, field_validator, model_validator

from cellsupp_dagster.spec.base import Section

MissingValues = Literal["error", "drop", "zero"]


class Replacement(Section):
    code: Annotated[str, Field(min_length=1)]
    """The code that stands in for a missing one."""


class Input(Section):
    """Where the data are, and how to read them. The format is recognised from the file's content."""

    path: Path | None = None
    """A CSV, TSV, Excel, Parquet or tau-Argus data file. Omitted where the data arrive as a DataFrame."""
    kind: Literal["microdata", "cells"] = "microdata"
    """A row per record, or a row per cell."""
    metadata: Path | None = None
    """The tau-Argus .rda file that describes `path`."""
    sheet: str | None = None
    """The sheet of a workbook. Needed where several sheets have the spec's columns."""
    encoding: str | None = None
    """The code page of the text files that are not Unicode, such as cp1250."""
    delimiter: Annotated[str, Field(pattern=r"^[\t -!#-/:-@\[-`{-~]$")] | None = None
    """What separates the fields of `path`. Comma, semicolon, tab and | are detected."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of numbers written as text. Needed where a file leaves it open, as with 1,234."""
    header_row: PositiveInt | None = None
    """The row of `path` with the column names. By default, the first that has the spec's columns."""
    across: str | None = None
    """For a cross-tab: the dimension whose codes head the columns."""
    missing_codes: Literal["error", "drop", "repeat"] | Replacement = "error"
    """A row without a dimension's code is an error, is left out, repeats the code above, or gets `code`."""
    missing_values: MissingValues | dict[str, MissingValues] = "error"
    """A row without a value is an error, is left out, or counts as zero. A mapping sets this per number column."""
    totals: Literal["check", "recompute"] = "check"
    """Whether the totals among the input's cells must add up, or are replaced by the sums of their parts."""
    tolerance: NonNegativeFloat = 0.0
    """How far a total may be from the sum of its parts, in the value's unit, for totals rounded on their own."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"{name!r} is not a known encoding; try cp1252, cp1250 or utf-16") from None
        return name

    @model_validator(mode="after")
    def _layout_has_one_source(self) -> Self:
        if self.metadata is not None:
            for key in ("sheet", "delimiter", "header_row", "across"):
                if getattr(self, key) is not None:
                    raise ValueError(f"{key} does not go with metadata, which describes the layout itself")
        return self
