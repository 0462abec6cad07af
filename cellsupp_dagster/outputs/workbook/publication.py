"""The public table as a reader sees it: what each figure is called, how it is written, and why one is missing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cellsupp_dagster.outputs.derived import rounded
from cellsupp_dagster.outputs.layout import SUPPRESSED, PublicColumn, public_columns
from cellsupp_dagster.problem import Floats, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.outputs import MARK, small_below
from cellsupp_dagster.spec.values import Share
from cellsupp_dagster.spec.workbook import Workbook
from cellsupp_dagster.table.cuts import among
from cellsupp_dagster.table.hierarchy import Dimension
from cellsupp_dagster.table.keys import ABSENT, Codes, find

_EXACT_DECIMALS = 4  # a figure without `decimals` is shown in full if this many suffice
_USUAL_DECIMALS, _MOST_DECIMALS = 2, 12  # or else with these, and more if its smallest value would look like zero


class Entry(IntEnum):
    """What stands in a field of a table."""

    NUMBER = 0
    SUPPRESSED = 1
    SMALL = 2
    EMPTY = 3
    NOT_APPLICABLE = 4


@dataclass(frozen=True, eq=False)
class PrintedFigure:
    """A column of numbers. The arrays follow the rows of the public table."""

    heading: str
    definition: str | None
    values: Floats
    entries: np.ndarray
    decimals: int
    looks_rounded: bool  # a sum of the numbers as shown may miss their total


@dataclass(frozen=True, eq=False)
class Publication:
    spec: Spec
    dimensions: Sequence[Dimension]
    public: pa.Table
    codes: Codes  # of its rows

    @classmethod
    def of(cls, spec: Spec, dimensions: Sequence[Dimension], public: pa.Table) -> Publication:
        found = (pc.index_in(public[dim.name], pa.array(dim.codes, pa.string())).to_numpy() for dim in dimensions)
        return cls(spec, dimensions, public, np.array(list(found), np.int32))

    @property
    def options(self) -> Workbook:
        outputs, usual = self.spec.outputs, Workbook()
        if isinstance(outputs.excel, Workbook):
            return outputs.excel
        taken = {outputs.mark, outputs.small_mark} & {usual.empty, usual.not_applicable}
        return Workbook(empty="[none]", not_applicable="[n/a]") if taken else usual

    @property
    def title(self) -> str:
        return self.options.title or sentence_case(self.spec.name.replace("_", " ").strip() or self.spec.name)

    def words(self, name: str) -> str:
        """A dimension, breakdown or figure, within a sentence."""
        heading = self.options.headings.get(name)
        if heading is None:
            return " ".join(name.replace("_", " ").split()) or name
        return heading[0].lower() + heading[1:] if heading[1:].islower() else heading  # but not an acronym or a name

    def heading(self, name: str) -> str:
        return self.options.headings.get(name) or sentence_case(self.words(name))

    @cached_property
    def figures(self) -> list[PrintedFigure]:
        return [self._figure(column) for column in public_columns(self.spec) if column.role in ("figure", "derived")]

    @cached_property
    def marks(self) -> dict[Entry, str]:
        return {
            Entry.SUPPRESSED: self.spec.outputs.mark,
            Entry.SMALL: self.spec.outputs.small_mark or "",
            Entry.EMPTY: self.options.empty,
            Entry.NOT_APPLICABLE: self.options.not_applicable,
        }

    @cached_property
    def meanings(self) -> dict[Entry, str]:
        spec = self.spec
        meanings = {
            Entry.SUPPRESSED: "confidential, not shown",
            Entry.EMPTY: "none recorded",
            Entry.NOT_APPLICABLE: "not applicable",
        }
        if limit := small_below(spec):
            meanings[Entry.SMALL] = f"from {int(not spec.hides_zeros)} to {limit - 1}"
            meanings[Entry.SUPPRESSED] += f" ({self.words(spec.value_name)}: {limit} or more)"
        return meanings

    def cannot_exist(self, cells: Codes) -> Mask:
        """Of cells that have no row. Where a rule hides zeros, every cell that can exist has one."""
        found = np.full(cells.shape[1], self.spec.hides_zeros)
        for combination in self.spec.impossible:
            named = (np.isin(dim.codes, combination.get(dim.name, [dim.total])) for dim in self.dimensions)
            found |= among((dim.ancestors @ own for dim, own in zip(self.dimensions, named, strict=True)), cells)
        return found

    def _figure(self, column: PublicColumn) -> PrintedFigure:
        exact = self.public[column.name].to_numpy()
        values = rounded(exact, column.decimals)
        decimals = _decimals_for(values) if column.decimals is None else column.decimals
        return PrintedFigure(
            heading=self.heading(column.name),
            definition=self._definition(column.name),
            values=values,
            entries=np.where(np.isnan(values), self._why_missing(column), Entry.NUMBER).astype(np.uint8),
            decimals=decimals,
            looks_rounded=isinstance(self.spec.derived.get(column.name), Share) or not _fits(exact, decimals),
        )

    def _why_missing(self, column: PublicColumn) -> np.ndarray:
        withheld = self.public[SUPPRESSED].to_numpy() & bool(column.reveals)
        derived = self.spec.derived.get(column.name)
        if isinstance(derived, Share):
            others = np.array([dimension.name != derived.of for dimension in self.dimensions])
            total = find(self.codes * others[:, None], self.codes)
            withheld = withheld | (withheld[total] & (total != ABSENT))
        entries = np.where(withheld, Entry.SUPPRESSED, Entry.NOT_APPLICABLE)
        if column.name == self.spec.value_name and self.spec.outputs.small_mark:
            entries[self.public[MARK].to_numpy() == self.spec.outputs.small_mark] = Entry.SMALL
        return entries

    def _definition(self, name: str) -> str | None:
        derived = self.spec.derived.get(name)
        if derived is None:
            return None
        if isinstance(derived, Share):
            formula = (
                f"{self.words(derived.share)} as a percentage of the total for all classes of {self.words(derived.of)}"
            )
        else:
            formula = " divided by ".join(map(self.words, derived.ratio))
            formula += f", times {derived.per:,.15g}" if derived.per != 1 else ""
        return f"{self.heading(name)}: {formula}."


def sentence_case(words: str) -> str:
    return words[:1].upper() + words[1:]


def _decimals_for(values: Floats) -> int:
    """From the published values only: a format that fitted the suppressed ones would say something of them."""
    for decimals in range(_EXACT_DECIMALS + 1):
        if _fits(values, decimals):
            return decimals
    smallest = np.nanmin(np.abs(values[values != 0]))
    return int(np.clip(1 - np.floor(np.log10(smallest)), _USUAL_DECIMALS, _MOST_DECIMALS))


def _fits(values: Floats, decimals: int) -> bool:
    """Whether so many decimals show every value, but for the noise of floats."""
    return bool(np.isclose(values, values.round(decimals), rtol=1e-14, atol=0.0, equal_nan=True).all())
