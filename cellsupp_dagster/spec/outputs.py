"""The `outputs` and `checks` sections of the spec."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from cellsupp_dagster.spec.base import Section

Share = Annotated[float, Field(ge=0, le=1)]


class Outputs(Section):
    """What is written beside the public Parquet file, and what becomes of an earlier release."""

    csv: bool = False
    """Also publish NAME.csv."""
    csv_bom: bool = False
    """Begin the CSV file with a byte-order mark, by which Excel on Windows knows that it is UTF-8."""
    excel: bool = False
    """Also publish NAME.xlsx, a cross-tab."""
    mark: str = "x"
    """What the cross-tab shows in a suppressed cell."""
    status_codes: tuple[Literal["sdmx", "tau_argus"], ...] = ()
    """Add SDMX CONF_STATUS or tau-Argus status numbers to the confidential cells file."""
    republish: Literal["auto", "protect", "replace"] = "auto"
    """`protect` treats every release made at this location as `previous`; `replace` does not.

    `auto` is `protect` for a Dagster partition and `replace` elsewhere.
    """
    approval: Literal["none", "required"] = "none"
    """With `required`, only a draft that someone has approved can be published."""

    @field_validator("mark")
    @classmethod
    def _mark_is_no_number(cls, mark: str) -> str:
        if not mark.strip() or not mark.isprintable() or any(letter.isdigit() for letter in mark):
            raise ValueError("the mark must be visible and hold no digit, or it would read as an empty cell or a value")
        return mark

    @model_validator(mode="after")
    def _options_have_their_file(self) -> Self:
        if self.csv_bom and not self.csv:
            raise ValueError("csv_bom goes with csv: true only")
        if self.mark != type(self).model_fields["mark"].default and not self.excel:
            raise ValueError("mark goes with excel: true only")
        return self


class Checks(Section):
    """Limits on what a release may lose. Past one, nothing is published."""

    max_share_cells_hidden: Share | None = None
    """The largest share of the printed cells, totals included, that may be suppressed: 0.3 is 30 %."""
    max_share_value_hidden: Share | None = None
    """The same, with each cell weighted by its absolute value."""
