"""The keys of `outputs.excel`, where it describes a workbook for a web site."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from cellsupp_dagster.spec.base import Section

CONFIDENTIAL = "[c]"  # the default of `outputs.mark` in such a workbook


def _one_line(text: str) -> str:
    words = " ".join(text.split())
    if not words or any(ord(letter) < ord(" ") for letter in words):
        raise ValueError("the text must be visible, and hold no control character")
    return words


def _no_number(mark: str) -> str:
    if any(letter.isdigit() for letter in mark):
        raise ValueError("the mark must hold no digit, or it would read as a value")
    return mark


def _as_list(entries: Any) -> Any:
    return [entries] if isinstance(entries, str) else entries


Text = Annotated[str, Field(max_length=2000), AfterValidator(_one_line)]
Mark = Annotated[Text, AfterValidator(_no_number)]
Texts = Annotated[list[Text], BeforeValidator(_as_list, json_schema_input_type=str | list[str])]


class Workbook(Section):
    """A workbook for a web site: a cover sheet with contents and a legend, and a sheet for each table."""

    title: Text | None = None
    """The title of the publication. Default: the spec's name."""
    source: Text | None = None
    """Where the data come from. It stands on every sheet."""
    notes: Texts = Field(default_factory=list)
    """Paragraphs for the cover sheet, such as the period, definitions and a contact."""
    headings: dict[str, Text] = Field(default_factory=dict)
    """What dimensions, breakdowns and figures are called, with any unit. Default: their names."""
    titles: dict[str, Text] = Field(default_factory=dict)
    """The title of a table, by its name. Default: its figures by its dimensions."""
    across: Texts | None = None
    """A table's columns are the first of these dimensions that it has. Default: its last with few enough codes."""
    empty: Mark = "[w]"
    """What a cell without records shows."""
    not_applicable: Mark = "[z]"
    """What a cell shows that cannot exist, and a ratio whose divisor is 0."""
