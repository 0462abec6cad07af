"""Columns of a printed table, in which a mark such as x or <5 may stand for a number."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pyarrow as pa

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.codes import read_codes
from cellsupp_dagster.formats.numbers import holds_text, read_numbers
from cellsupp_dagster.formats.sheet import Sheet
from cellsupp_dagster.problem import Floats, Ints, Mask

# A limit has no thousands and at most two decimals, so that it reads the same under either decimal mark.
_LIMIT = r"\d+(?:[.,]\d\d?)?"
_RANGES = [
    re.compile(pattern.replace("#", _LIMIT))
    for pattern in (
        r"(?:n ?)?(?:<|under|below|less than|fewer than) ?(?P<below>#)",
        r"(?:n ?)?(?:<=|≤|up to|at most) ?(?P<most>#)",
        r"(?P<most>#) or (?:less|fewer)",
        r"(?:n ?)?(?:>|over|above|more than) ?(?P<above>#)",
        r"(?:n ?)?(?:>=|≥|at least) ?(?P<least>#)",
        r"(?P<least>#)(?: or more|\+)",
        r"(?P<least>#) ?(?:-|\u2013|to) ?(?P<most>#)",
    )
]


@dataclass(frozen=True, repr=False)
class Figure:
    """One column, by row. Whoever takes a marked row for suppressed must also heed its range."""

    values: Floats  # NaN where a blank or a mark stands
    marks: np.ndarray  # the mark's text, or ""
    lowest: Floats  # the range that the mark states, or -inf. Among counts, >4 gives 5; otherwise it gives 4.
    highest: Floats  # or +inf. Among counts, <5 gives 4; otherwise it gives 5.

    @property
    def ranged(self) -> Mask:
        return np.isfinite(self.lowest) | np.isfinite(self.highest)

    @staticmethod
    def gather(columns: Sequence[Figure], row: Ints, column: Ints) -> Figure:
        """The entries at (row, column) of several columns, as one."""
        names = (field.name for field in fields(Figure))
        return Figure(*(np.column_stack([getattr(c, name) for c in columns])[row, column] for name in names))


def read_figures(
    sheet: Sheet, names: Sequence[str], decimal: str | None, counts: Collection[str] = (), *, percent: bool = False
) -> dict[str, Figure]:
    """Text is a mark if it has no digit or states a range. Any other text must be a number.

    `decimal` only settles what the sheet leaves open. With `percent`, a % sign is ignored.
    """
    bare, found = dict(sheet.columns), {}
    for name in names:
        words, word_of_row = [""], np.zeros(len(sheet.rows), np.intp)
        if holds_text(sheet.columns[name]):
            codes = read_codes(sheet, name)
            words, word_of_row = [*codes.categories, ""], codes.codes.astype(np.intp) % (len(codes.categories) + 1)
        plain = [word.replace("%", "").strip() if percent else word for word in words]
        ranges = [_range(word, step=float(name in counts)) for word in plain]
        if holds_text(sheet.columns[name]):
            numbers = pa.array([None if span else word for word, span in zip(plain, ranges, strict=True)], pa.string())
            bare[name] = pa.chunked_array([numbers.take(word_of_row)])
        marks = np.array([word if span else "" for word, span in zip(words, ranges, strict=True)], dtype=object)
        lowest, highest = np.array([span or (-np.inf, np.inf) for span in ranges]).T
        found[name] = marks[word_of_row], lowest[word_of_row], highest[word_of_row]
    values = read_numbers(replace(sheet, columns=bare), names, decimal, counts=counts, elsewhere=True)
    return {name: Figure(values[name], *found[name]) for name in names}


def printed_numbers(sheet: Sheet, name: str, decimal: str | None) -> Floats | None:
    """A column's numbers, whatever marks and % signs stand among them. None if it holds anything else."""
    try:
        return read_figures(sheet, [name], decimal, [name], percent=True)[name].values
    except InputError:
        return None


def _range(word: str, step: float) -> tuple[float, float] | None:
    """What a mark says of its number, or None if the word is no mark. `step` is the least gap between numbers."""
    if not re.search(r"\d", word):
        return -np.inf, np.inf
    if word.replace(".", "", 1).isdigit():  # most are, so spare them the patterns
        return None
    text = word.lower().strip("[]() ")
    for pattern in _RANGES:
        if match := pattern.fullmatch(text):
            limit = {side: float(number.replace(",", ".")) for side, number in match.groupdict().items()}
            if "above" in limit:
                limit["least"] = np.floor(limit["above"]) + step if step else limit["above"]
            if "below" in limit:
                limit["most"] = np.ceil(limit["below"]) - step if step else limit["below"]
            return limit.get("least", -np.inf), limit.get("most", np.inf)
    return None
