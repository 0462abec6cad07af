"""`cellsupp init`: a commented spec, guessed from a file's columns. It quotes names, and no values."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.codes import read_codes
from cellsupp_dagster.formats.files import sealed
from cellsupp_dagster.formats.numbers import read_numbers
from cellsupp_dagster.formats.sheet import Request, Sheet
from cellsupp_dagster.formats.tabular import read_sheet
from cellsupp_dagster.inputs.stray_totals import TOTAL_WORDS
from cellsupp_dagster.problem import Floats
from cellsupp_dagster.spec.writing import comment, flow, relative, release_name

_TOTALS = (*TOTAL_WORDS, "all", "ensemble")
_ROLES = {
    "contributor": r"(.*[ _])?(id|key|nr|siren)|id[ _].*|(?-i:.*[a-z](Id|ID))|firm|unit|enterprise|company|respondent",
    "weight": r"(.*[ _])?(weight|wgt|poids|gewicht)",
    "holding": r"(holding|enterprise[ _]group)([ _]id)?",
    "contributor_count": r"n|n_?obs|freq|frequency|contributors|(n|num|number)[ _].*",
    "largest": r"max|(max|top|largest|x)[ _]?\d|largest",
    "lower": r"lower(_?pl)?|lpl",
    "upper": r"upper(_?pl)?|upl",
    "class": r"(.*[ _])?(year|quarter|month|code|class|size|region|nace|isic|naics)",
}
_MEASURES = ("contributor_count", "largest", "lower", "upper")
_MOST_DIMENSIONS = 4
_SHOWN = 12


@dataclass(frozen=True)
class _Column:
    name: str
    codes: pd.Categorical
    numbers: Floats | None  # None for text
    ambiguous: bool = False  # its decimal mark is

    @property
    def distinct(self) -> int:
        return len(self.codes.categories)

    @property
    def whole(self) -> bool:
        return self.numbers is not None and not np.nan_to_num(self.numbers % 1).any()

    @property
    def total(self) -> str | None:
        words = self.codes.categories
        return next(iter(words[words.str.lower().isin(_TOTALS) | words.str.lower().str.startswith("total_")]), None)

    def named_like(self, role: str) -> bool:
        return re.fullmatch(_ROLES[role], self.name, re.IGNORECASE) is not None

    def determines(self, other: _Column) -> bool:
        pairs = self.codes.codes.astype(np.int64) * (other.distinct + 1) + other.codes.codes
        return len(pd.unique(pairs[self.codes.codes >= 0])) == self.distinct


@sealed
def draft_spec(data: Path, folder: Path, *, sheet: str | None = None, encoding: str | None = None) -> str:
    """The spec's text, with paths relative to `folder`."""
    if data.suffix.lower() in (".arb", ".rda", ".asc"):
        raise InputError(f"{data.name} belongs to a tau-Argus job. Use `cellsupp import JOB.arb`.")
    content = read_sheet(data, Request(others=True, sheet=sheet, encoding=encoding))
    if not len(content.rows):
        raise InputError(f"{data.name} has no rows of data.")
    columns = [column for name in content.columns if not name.startswith(" ") and (column := _column(content, name))]
    settings = {key: value for key, value in (("sheet", sheet), ("encoding", encoding)) if value}
    return "\n".join(_Draft(data, folder, columns, len(content.rows), settings).lines()) + "\n"


def _column(sheet: Sheet, name: str) -> _Column | None:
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
                return _Column(name, codes, numbers, ambiguous=decimal is not None)
    return _Column(name, codes, None)


class _Draft:
    def __init__(self, data: Path, folder: Path, columns: list[_Column], rows: int, settings: dict[str, str]) -> None:
        self.data, self.folder, self.rows, self.settings = data, folder, rows, settings
        self.free = list(columns)
        self.spread = self._take_spread()
        self.holding = self._take("holding")
        self.weight = self._take("weight", numeric=True)
        self.contributor = self._take("contributor")[:1] or self._take_identifier(columns[:1])
        self.chains = self._chains(self._take_classes())
        if not self.chains:
            raise InputError(f"{data.name} has no column that looks like a classification. Is its header missing?")
        self.cells = bool(self.spread and not self.contributor) or self._is_tabulated()
        measures = _MEASURES if self.cells else ()
        plain = [column for column in self.numeric if not any(map(column.named_like, measures))]
        self.value = self.spread or (plain or self.numeric)[:1]
        self.free = [column for column in self.free if all(column is not taken for taken in self.value)]
        if not self.spread and any(re.fullmatch(r"[-\d.,]+", column.name) for column in self.value):
            raise InputError(f"{data.name} seems to start with a record. Add a row with the columns' names.")

    @property
    def numeric(self) -> list[_Column]:
        return [column for column in self.free if column.numbers is not None]

    def _remove(self, taken: list[_Column]) -> list[_Column]:
        self.free = [column for column in self.free if column.name not in {gone.name for gone in taken}]
        return taken

    def _take(self, role: str, *, numeric: bool = False) -> list[_Column]:
        return self._remove([column for column in (self.numeric if numeric else self.free) if column.named_like(role)])

    def _take_spread(self) -> list[_Column]:
        """The columns of a cross-tab: one of them is a total, or all are headed by years or ranges."""
        names = [column.name.lower() for column in self.numeric]
        headed = any(name in _TOTALS for name in names) or all(re.match(r"\d{4}$|\d+ ?[-+]", name) for name in names)
        return self._remove(self.numeric) if len(names) > 1 and headed else []

    def _take_identifier(self, first: list[_Column]) -> list[_Column]:
        texts = [column for column in self.free if column.numbers is None]
        many = [column for column in texts if column.distinct > max(20, self.rows / 2) and len(texts) > 1]
        numbered = [column for column in first if column.whole and column.distinct > 20 and len(self.numeric) > 1]
        return self._remove([c for c in (*many, *numbered) if not c.named_like("class") and not c.total][:1])

    def _take_classes(self) -> list[_Column]:
        classes = [column for column in self.free if column.numbers is None or self._classifies(column)]
        return self._remove([replace(column, numbers=None) for column in classes])

    def _classifies(self, column: _Column) -> bool:
        """Numbers are codes if their name says so, if they are few, or if they subdivide a column of text."""
        if column.named_like("class"):
            return True
        if not column.whole or column is self.numeric[-1] or any(map(column.named_like, _MEASURES)):
            return False
        texts = [other for other in self.free if other.numbers is None and other.distinct > 1]
        return column.distinct <= self.rows / 4 and (column.distinct <= 12 or any(map(column.determines, texts)))

    def _chains(self, classes: list[_Column]) -> list[list[_Column]]:
        """Columns that nest, coarse to fine. A constant, or a second name for the same classes, is no dimension."""
        chains: list[list[_Column]] = []
        for column in sorted(classes, key=lambda column: -column.distinct):
            above = [c for c in chains if c[0].distinct <= self.rows / 2 and c[0].determines(column)]
            if column.distinct == 1 or (above and above[-1][0].distinct == column.distinct):
                self.free.append(column)
            elif above:
                above[-1].insert(0, column)
            else:
                chains.append([column])
        order = [column.name for column in classes]
        return sorted(chains, key=lambda chain: order.index(chain[-1].name))

    def _is_tabulated(self) -> bool:
        """Each combination of codes is there once, and there are totals or most combinations are there."""
        leaves = [chain[-1] for chain in self.chains]
        if self.contributor or not self.numeric or pd.DataFrame({c.name: c.codes for c in leaves}).duplicated().any():
            return False
        described = any(column.named_like(role) for column in self.numeric for role in ("contributor_count", "lower"))
        return described or any(c.total for c in leaves) or 2 * self.rows > math.prod(c.distinct for c in leaves)

    def lines(self) -> Iterator[str]:
        yield comment(
            f"Drafted from the columns of {self.data.name}. Each line is a guess: check it, above all the rules."
        )
        yield "# Then: cellsupp run THIS_FILE --out DIR"
        yield f"name: {flow(release_name(self.data.name.partition('.')[0]))}"
        yield from self._input()
        yield from self._roles()
        yield from self._dimensions()
        yield from self._rules()
        yield from self._protection()
        if self.free:
            yield "\n" + comment("Columns not used: " + ", ".join(column.name for column in self.free[:_SHOWN]))

    def _protection(self) -> Iterator[str]:
        yield "\nsuppression:"
        yield "  method: auto"
        if self.value and not self.cells:
            yield "  # A firm knows its own figure. With `exact`, it cannot compute a rival's, but may come very close."
            yield "  insiders: full  # none | exact | full. `full` keeps every protection level against it too"
        else:
            yield "  insiders: exact  # none | exact | full: what a sole contributor must not be able to work out"
        yield "\noutputs:"
        yield "  # Two safe releases can give cells away together: one shows what the other hid."
        yield "  republish: protect  # a rerun also protects what went before it. For trials, use another --out"
        yield "  # csv: true  # beside the Parquet file"
        yield "  # excel: true"

    def _input(self) -> Iterator[str]:
        yield "\ninput:"
        yield f"  path: {flow(relative(self.data, self.folder))}"
        yield f"  kind: {'cells' if self.cells else 'microdata'}  # microdata: a row per record; cells: a row per cell"
        yield from (f"  {key}: {flow(value)}" for key, value in self.settings.items())
        if self.spread:
            yield "  across: column  # the dimension whose codes head the columns"
        if any(column.ambiguous for column in self.value):
            yield "  # decimal: ','  # NEEDED: the file leaves open whether '.' or ',' marks decimals"
        if any(column.codes.isna().any() for chain in self.chains for column in chain):
            yield "  # missing_codes: drop  # NEEDED: some codes are blank. Or: repeat, {code: Unknown}"
        if any(column.numbers is not None and np.isnan(column.numbers).any() for column in self.value):
            yield "  # missing_values: drop  # NEEDED: some values are missing. Or: zero"

    def _roles(self) -> Iterator[str]:
        yield ""
        if self.value:
            yield f"value: {flow('value' if self.spread else self.value[0].name)}  # what the table sums"
        else:
            yield "# value: COLUMN  # what the table sums. Without it, the records are counted"
        if any(column.numbers is not None and (column.numbers < 0).any() for column in self.value):
            yield "signed: true  # some values are negative"
        if self.cells:
            return
        if self.contributor:
            yield f"contributor: {flow(self.contributor[0].name)}  # its records are summed before the rules apply"
        else:
            yield "# contributor: COLUMN  # needed where one respondent has several records"
        if self.holding:
            yield f"holding: {flow(self.holding[0].name)}  # a group counts as one contributor"
        if self.weight:
            yield comment(f"weight: {flow(self.weight[0].name)}") + "  # if these are sampling weights"

    def _dimensions(self) -> Iterator[str]:
        yield "\n# A dimension is flat, has `levels` (columns, coarse to fine) or has a `hierarchy` file."
        yield "dimensions:"
        for at, chain in enumerate(self.chains):
            leaf = chain[-1]
            options: dict[str, object] = {"levels": [column.name for column in chain]} if len(chain) > 1 else {}
            for suffix in () if options else (".hrc", ".csv", ".xlsx"):
                file = self.data.parent / f"{leaf.name}{suffix}"
                if re.fullmatch(r"[\w -]{1,100}", leaf.name) and file != self.data and file.is_file():
                    options["hierarchy"] = relative(file, self.folder)
            if self.cells and leaf.total and leaf.total.lower() != "total":
                options["total"] = leaf.total
            line = f"{flow(leaf.name)}: {flow(options)}"
            active = self.cells or at < _MOST_DIMENSIONS
            yield f"  {line if active else comment(line)}  # {leaf.distinct:,} codes"
        if self.spread:
            totals = [c.name for c in self.spread if c.name.lower() in _TOTALS and c.name.lower() != "total"]
            yield f"  column: {flow({'total': totals[0]} if totals else {})}  # give it a better name, here and above"

    def _rules(self) -> Iterator[str]:
        rules: list[dict[str, object]] = []
        counted: dict[str, object] = {"rule": "min_contributors", "n": 3, "margin": 10}
        p_percent: dict[str, object] = {"rule": "p_percent", "p": 10}
        small_count: dict[str, object] = {"rule": "small_count", "n": 3}
        yield ""
        if not self.cells:
            rules = [counted, p_percent] if self.value else [small_count]
        else:
            if count := self._take("contributor_count", numeric=True):
                yield f"contributor_count: {flow(count[0].name)}"
                rules.append(counted)
            if largest := self._take("largest", numeric=True):
                yield f"largest: {flow([column.name for column in largest])}  # largest first"
                rules.append(p_percent if len(largest) > 1 else {"rule": "dominance", "n": 1, "k": 85})
            if (lower := self._take("lower", numeric=True)) and (upper := self._take("upper", numeric=True)):
                rules.append({"rule": "given", "lower": lower[0].name, "upper": upper[0].name})
            if not rules:
                yield "# Amounts, unlike counts, need contributor_count or largest, and rules that use them."
                rules = [small_count] if all(column.whole for column in self.value) else []
        yield "# Examples only: put your office's rules here, and keep their parameters confidential."
        yield "rules:" if rules else "rules: []  # NEEDED"
        yield from (f"  - {flow(rule)}" for rule in rules)
