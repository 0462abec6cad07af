"""The `outputs` and `checks` sections of the spec."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from cellsupp_dagster.spec.base import Section
from cellsupp_dagster.spec.rules import SmallCount
from cellsupp_dagster.spec.workbook import CONFIDENTIAL, Excel, Workbook, check_workbook

if TYPE_CHECKING:
    from cellsupp_dagster.spec.release import Spec

MARK = "mark"  # the public column that `small_mark` adds

Share = Annotated[float, Field(ge=0, le=1)]


class Outputs(Section):
    """What is written beside the public Parquet file, and what becomes of an earlier release."""

    csv: bool = False
    """Also publish NAME.csv."""
    csv_bom: bool = False
    """Begin the CSV file with a byte-order mark, by which Excel on Windows knows that it is UTF-8."""
    excel: Excel = False
    """Also publish NAME.xlsx: `true`, or the keys of a workbook for a web site."""
    mark: str = "x"
    """What the workbook shows in a suppressed cell. Where `excel` has keys, the default is [c]."""
    small_mark: str | None = None
    """A mark such as `<5` for the suppressed counts under `small_count`'s n, which leaves `mark` to the others.

    Readers then know which is which, so a small count is only kept from being computed exactly.
    """
    status_codes: tuple[Literal["sdmx", "tau_argus"], ...] = ()
    """Add SDMX CONF_STATUS or tau-Argus status numbers to the confidential cells file."""
    republish: Literal["auto", "protect", "replace"] = "auto"
    """`protect` treats every release made at this location as `previous`; `replace` does not.

    `auto` is `protect` for a Dagster partition and `replace` elsewhere.
    """
    changes: Literal["protect", "warn"] = "protect"
    """What becomes of a cell whose change since an earlier release fails the rules: it is hidden, or only named."""
    approval: Literal["none", "required"] = "none"
    """With `required`, only a draft that someone has approved can be published."""

    @model_validator(mode="before")
    @classmethod
    def _mark_of_a_web_site(cls, keys: Any) -> Any:
        described = isinstance(keys, dict) and isinstance(keys.get("excel"), dict | Workbook)
        return {"mark": CONFIDENTIAL} | keys if described else keys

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
        if self.mark != type(self).model_fields["mark"].default and not (self.excel or self.small_mark):
            raise ValueError("mark goes with excel: true or small_mark only")
        return self


class Checks(Section):
    """Limits on what a release may lose. Past one, nothing is published."""

    max_share_cells_hidden: Share | None = None
    """The largest share of the printed cells, totals included, that may be suppressed: 0.3 is 30 %."""
    max_share_value_hidden: Share | None = None
    """The same, with each cell weighted by its absolute value."""


def small_below(spec: Spec) -> int | None:
    """The n below which a suppressed count gets `small_mark`. The count is the first protected figure."""
    if spec.outputs.small_mark is None:
        return None
    rules = spec.for_value(spec.value_name).rules
    return max((rule.n for rule in rules if isinstance(rule, SmallCount)), default=None)


def check_marks(spec: Spec) -> None:
    """Raises a ValueError unless `small_mark` tells the truth about a table of counts, and the workbook's keys fit."""
    check_workbook(spec)
    mark, n = spec.outputs.small_mark, small_below(spec)
    if mark is None:
        return
    if n is None or not spec.for_value(spec.value_name).whole_units:
        raise ValueError(f"outputs.small_mark needs {spec.value_name} to be whole counts under the rule small_count")
    if not mark.strip() or not mark.isprintable() or mark == spec.outputs.mark:
        raise ValueError("outputs.small_mark must be visible, and differ from outputs.mark")
    true = rf"\[?(n?<{n}|n?(<=|≤){n - 1}|[01][-\u2013]{n - 1})\]?"
    if re.search(r"\d", mark) and not re.fullmatch(true, mark.replace(" ", "")):
        raise ValueError(f"outputs.small_mark stands for the counts under {n}: write <{n}, or a mark without digits")
    if MARK in (*spec.dimensions, *spec.figures, *spec.derived):
        raise ValueError(f"with outputs.small_mark, the published table would have two columns called {MARK}")
