"""The files about one variable's codes: labels (.cdl) and recodings (.grc)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.argus.batch import is_comment, split_outside_quotes, unquoted
from cellsupp_dagster.formats.files import read_lines
from cellsupp_dagster.formats.sheet import tidy


def read_cdl(path: Path) -> dict[str, str]:
    """Each line has a code, a comma and a label."""
    labels: dict[str, str] = {}
    for line in read_lines(path):
        code, *label = split_outside_quotes(line, ",")
        if not is_comment(line) and _code(code) and _code(",".join(label)):
            labels.setdefault(_code(code), _code(",".join(label)))
    return labels


@dataclass
class Recoding:
    """Either `closed` or `ranges` says which codes are merged."""

    closed: list[str] = field(default_factory=list)  # of a <TREERECODE>: subtotals that take the place of their parts
    ranges: list[tuple[str, str, str]] = field(default_factory=list)  # the new code, the first and the last old one
    missing: list[str] = field(default_factory=list)  # new names for the missing codes
    labels: str = ""  # the .cdl file of the new codes

    def new_codes(self, codes: Iterable[str]) -> dict[str, str]:
        """For each code in a range. Codes compare as text that is padded on the left, and a blank end is open."""
        new = {}
        for code in codes:
            for merged, first, last in self.ranges:
                width = max(map(len, (code, first, last)))
                if first.rjust(width) <= code.rjust(width) and (not last or code.rjust(width) <= last.rjust(width)):
                    new[code] = merged
        return new


def read_grc(path: Path) -> Recoding:
    """Lines such as `2: 5-9, 12`, or <TREERECODE> and then a code a line."""
    lines = [(at, line.strip()) for at, line in enumerate(read_lines(path), 1) if line.strip() and not is_comment(line)]
    if lines and lines[0][1].upper() == "<TREERECODE>":
        return Recoding(closed=[_code(line) for _, line in lines[1:]])
    recoding = Recoding()
    for number, line in lines:
        tag, _, rest = line.partition(">")
        if tag.upper() == "<MISSING":
            recoding.missing = [
                code for word in split_outside_quotes(rest.replace(",", " "), " ") if (code := _code(word))
            ]
        elif tag.upper() == "<CODELIST":
            recoding.labels = unquoted(rest)
        else:
            new, *old = split_outside_quotes(line, ":")
            ranges = [
                [*map(_code, split_outside_quotes(item, "-"))] for item in split_outside_quotes("".join(old), ",")
            ]
            if len(old) != 1 or not _code(new) or any(len(ends) > 2 or not any(ends) for ends in ranges):
                raise InputError(f"{path.name}, row {number}: expected a new code and the old ones, as in 2: 5-9, 12.")
            recoding.ranges += [(_code(new), ends[0], ends[-1]) for ends in ranges]
    return recoding


def _code(text: str) -> str:
    return tidy(unquoted(text))
