"""A file's columns, and what the name and the content of each suggest."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.codes import read_codes
from cellsupp_dagster.formats.marks import printed_numbers
from cellsupp_dagster.formats.numbers import read_numbers
from cellsupp_dagster.formats.sheet import Sheet
from cellsupp_dagster.inputs.ratios import named_like_a_ratio
from cellsupp_dagster.inputs.stray_totals import TOTAL_WORDS
from cellsupp_dagster.problem import Floats, Ints

TOTALS = (*TOTAL_WORDS, "all", "ensemble")
MEASURES = ("contributor_count", "largest", "lower", "upper")  # the roles that describe a cell's value

_RESPONDENTS = "firm|unit|enterprise|company|business|establishment|employer|respondent|person|patient|household"
_CLASSES = (
    "year|quarter|month|class|size|nace|isic|naics|sector|industry|activity|"
    "region|state|province|county|district|municipality|area|school|level|grade|sex|gender"
)
# A role's names, as lower-case words with one space between.
_ROLES = {
    "respondent": rf"({_RESPONDENTS})( ?(id|key|nr|no|number|code|name))?|(legal|trading) name|id|key|nr|siren",
    "identifier": r"(.* )?(id|key|nr|siren)|id .*",
    "name": r"(.* )?(name|label|title|description)|name .*",
    "class": rf"(.* )?(code|({_CLASSES})( ?(id|key|nr|no|number|name))?)",
    "holding": r"(holding|enterprise group)( id)?",
    "weight": r"(.* )?(weight|wgt|wt|poids|gewicht)|(p|samp|final)(weight|wgt|wt)|w",
    "probability": r"(.* )?(prob|probability)( .*)?|incl(usion)?( ?p(rob)?)?|pi|pik|sampling (fraction|rate)",
    "design": r"(.* )?(stratum|strata|psu|fpc)( .*)?",
    "amount": r"(.* )?(employees|employment|staff|headcount|fte|jobs|turnover|sales|revenue|payroll|wages)",
    "age": r"(.* )?age( .*)?",
    "population": r"(.* )?(population|pop|inhabitants)( .*)?",
    "contributor_count": r"n|n ?obs|freq|frequency|contributors|(n|num|number) .*",
    "largest": r"max|(max|top|largest|x) ?\d|largest",
    "lower": r"lower( ?pl)?|lpl",
    "upper": r"upper( ?pl)?|upl",
}
_LEGAL_FORM = re.compile(
    r"[ ,](?:ltd|limited|inc|llc|plc|corp|co|gmbh|ag|s\.?a|sarl|sas|srl|spa|b\.?v|n\.?v|ab|as|a/s|oy)\.?$",
    re.IGNORECASE,
)
_BAND = r"\d+ ?([-\u2013+]|to )|[<>]"
_FIRMS_SHARE = 0.25  # of a column's words that end in a legal form, from which it holds firms' names
_SAMPLE = 1000  # words


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    codes: pd.Categorical
    numbers: Floats | None  # None for text
    ambiguous: bool = False  # its decimal mark is

    @property
    def distinct(self) -> int:
        return len(self.codes.categories)

    @property
    def values(self) -> Floats:
        assert self.numbers is not None
        return self.numbers

    @property
    def whole(self) -> bool:
        return self.numbers is not None and not np.nan_to_num(self.numbers % 1).any()

    @property
    def total(self) -> str | None:
        """A code that is called like a total."""
        return total_among(self.codes.categories)

    @property
    def is_probability(self) -> bool:
        """By its name, or as fractions that are all above 0 and at most 1."""
        if self.numbers is None or np.nanmin(self.numbers) < 0:
            return False
        fractions = not self.whole and np.nanmin(self.numbers) > 0 and not named_like_a_ratio(self.name)
        return bool(np.nanmax(self.numbers) <= 1 and (fractions or self.named_like("probability")))

    @property
    def holds_bands(self) -> bool:
        """Such codes as 0-9 and 50+."""
        return bool(np.mean(self.codes.categories.str.match(_BAND)) > 0.5)

    @property
    def names_firms(self) -> bool:
        words = self.codes.categories[:: max(1, self.distinct // _SAMPLE)]
        return sum(1 for word in words if _LEGAL_FORM.search(word)) >= max(2, _FIRMS_SHARE * len(words))

    def named_like(self, *roles: str) -> bool:
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", self.name).strip().lower()
        return any(re.fullmatch(_ROLES[role], words) for role in roles)

    def determines(self, other: Column) -> bool:
        pairs = self.codes.codes.astype(np.int64) * (other.distinct + 1) + other.codes.codes
        return len(pd.unique(pairs[self.codes.codes >= 0])) == self.distinct


def total_among(codes: Sequence[str] | pd.Index) -> str | None:
    """Total, or else such a code as All students."""
    words = pd.Index(codes)
    lower = words.str.lower()
    qualified = lower.str.match(r"(total|all)[ _]") & ~lower.str.match("all[ _]other")
    return next(iter([*words[lower.isin(TOTALS)], *words[qualified]]), None)


def combinations(columns: Sequence[Column], rows: int) -> Ints:
    """For each row, a number that it shares with the rows that have the same codes in `columns`."""
    number = np.zeros(rows, np.int64)
    for column in columns:
        number = pd.factorize(number * (column.distinct + 1) + column.codes.codes)[0]
    return number


def read_columns(sheet: Sheet) -> list[Column]:
    """Those that have a name and hold codes or numbers."""
    return [column for name in sheet.columns if not name.startswith(" ") and (column := _column(sheet, name))]


def _column(sheet: Sheet, name: str) -> Column | None:
    try:
        codes = read_codes(sheet, name)
    except InputError:  # a list or a struct
        return None
    if not len(codes.categories):
        return None
    if not codes.categories.str.match(r"0\d").any():
        for decimal in (None, "."):
            try:
                numbers = read_numbers(sheet, [name], decimal)[name]
            except InputError:
                continue
            if not np.isnan(numbers).all():
                return Column(name, codes, numbers, ambiguous=decimal is not None)
    percentages = printed_numbers(sheet, name, None) if named_like_a_ratio(name) else None
    return Column(name, codes, None if percentages is None or np.isnan(percentages).all() else percentages)
