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

    path: Path | str | None = None
    """A data file, a folder of Parquet files, or an fsspec URL. Omitted where the data arrive as a DataFrame."""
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
    query: str | None = None
    """SQL whose result is the input, run read-only on the DuckDB database at `path`."""
    ignore: tuple[str, ...] = ()
    """Columns of a cross-tab that are no codes of `across`, such as names and percentages."""
    catalog: Path | None = None
    """The .sas7bcat file with the value labels of a SAS data set."""
    letter_case: Literal["warn", "merge", "keep"] = "warn"
    """Codes or contributors that differ only in letter case or spacing get a warning, are one, or are kept apart."""
    missing_contributors: Literal["anonymous"] | None = None
    """`anonymous` makes each record without a contributor a contributor of its own. Default: as `missing_codes`."""

    @field_validator("path")
    @classmethod
    def _only_a_url_is_text(cls, path: Path | str | None) -> Path | str | None:
        """A Path would drop one of a URL's two slashes."""
        return Path(path) if isinstance(path, str) and "://" not in path else path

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
        for source, what in (("metadata", "describes the layout itself"), ("query", "reads a database")):
            for key in ("sheet", "delimiter", "header_row", "across" if source == "metadata" else "metadata"):
                if getattr(self, source) is not None and getattr(self, key) is not None:
                    raise ValueError(f"{key} does not go with {source}, which {what}")
        if self.ignore and self.across is None:
            raise ValueError(
                "ignore goes with across only: elsewhere, a column that the spec does not name is not read"
            )
        return self

    @property
    def name(self) -> str:
        """What errors call the input. A URL may hold a password before an @, and a token after a ?."""
        if isinstance(self.path, str):
            secret, _, rest = self.path.rpartition("@")
            return "The input" if "?" in secret else rest.partition("?")[0].rstrip("/").rpartition("/")[2]
        return self.path.name if self.path else "The input"
