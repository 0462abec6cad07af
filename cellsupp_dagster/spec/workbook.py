"""The keys of `outputs.excel`, where it describes a workbook for a web site."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from cellsupp_dagster.spec.base import Section

if TYPE_CHECKING:
    from cellsupp_dagster.spec.release import Spec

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


def _form(entry: Any) -> str:
    return "Mapping" if isinstance(entry, dict | Workbook) else "Flag"


Excel = Annotated[Annotated[bool, Tag("Flag")] | Annotated[Workbook, Tag("Mapping")], Discriminator(_form)]


def check_workbook(spec: Spec) -> None:
    """Raises a ValueError where a key names what the spec does not have, or two marks are alike."""
    book = spec.outputs.excel
    if not isinstance(book, Workbook):
        return
    breakdowns = [name for dimension in spec.dimensions.values() for name in dimension.breakdowns]
    known = {
        "headings": [*spec.dimensions, *breakdowns, *spec.published_values, *spec.derived],
        "titles": [table.name for table in spec.table_specs if table.name],
        "across": list(spec.dimensions),
    }
    for key, names in known.items():
        if unknown := [name for name in getattr(book, key) or () if name not in names]:
            choice = f"is none of: {', '.join(names)}" if names else "needs a table of that name under tables"
            raise ValueError(f"outputs.excel.{key} names {unknown[0]}, which {choice}")
    marks = [spec.outputs.mark, spec.outputs.small_mark, book.empty, book.not_applicable]
    if len(set(marks)) < len(marks):
        raise ValueError("outputs: the marks of a suppressed, a small, an empty and a not applicable cell must differ")
