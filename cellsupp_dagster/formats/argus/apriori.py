"""Overrides as tau-Argus has them: .hst files, and the status column of a .tab file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.argus.batch import is_comment
from cellsupp_dagster.formats.argus.data import read_described
from cellsupp_dagster.formats.argus.metadata import read_rda
from cellsupp_dagster.formats.codes import read_codes
from cellsupp_dagster.formats.delimited import split
from cellsupp_dagster.formats.files import read_lines
from cellsupp_dagster.formats.numbers import read_numbers
from cellsupp_dagster.formats.sheet import Request, Row, Sheet, gather

_STATUSES = {"s": "safe", "u": "unsafe", "p": "publish", "m": "hide", "ml": "hide"}


def read_hst(path: Path, totals: Mapping[str, str], encoding: str | None, separator: str | None = None) -> Sheet:
    """Each line has a code per dimension, then s, u, p, m, `c,COST` or `pl,LOWER,UPPER`.

    `totals` has the dimensions in the file's order, each with its total, for which a blank code stands.
    """
    lines = ["" if is_comment(line) else line for line in read_lines(path, encoding)]
    first = next((line for line in lines if line.strip()), "")
    mark = separator or next((mark for mark in ";\t|" if first.count(mark) >= len(totals)), ",")

    def rows() -> Iterator[Row]:
        for number, fields in split("\n".join(lines).encode(), path.name, mark):
            if not "".join(fields).strip():
                continue
            codes = [code.strip() or total for code, total in zip(fields, totals.values(), strict=False)]
            match " ".join(fields[len(totals) :]).lower().split():
                case [status] if status in _STATUSES:
                    yield number, [*codes, _STATUSES[status], "", "", ""]
                case ["c" | "w", cost]:
                    yield number, [*codes, "", cost, "", ""]
                case ["pl", level]:
                    yield number, [*codes, "", "", level, level]
                case ["pl", lower, upper]:
                    yield number, [*codes, "", "", lower, upper]
                case _:
                    raise InputError(
                        f"{path.name}, row {number}: expected the codes of {', '.join(totals)}, "
                        "then s, u, p, m, c with a cost, or pl with two levels."
                    )

    names = [*totals, "status", "cost", "lower", "upper"]
    sheet = gather(path.name, rows(), {name: at for at, name in enumerate(names)})
    sheet.ungrouped = True
    return sheet


def read_tab_statuses(
    path: Path,
    rda: Path,
    dimensions: Sequence[str],
    value: str,
    margin: float,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Sheet:
    """The cells that a table marks as unsafe, protected or secondary, with the levels of the unsafe.

    A cell marked safe is left to the rules. One that has only one of its levels gets `margin` % for the other.
    """
    metadata = read_rda(rda, encoding)
    if (status := metadata.first("STATUS")) is None:
        raise InputError(f"overrides names the input file, but {rda.name} has no <STATUS> variable.")
    sides = {"lower": metadata.first("LOWERPL"), "upper": metadata.first("UPPERPL")}
    levels = {side: found.name for side, found in sides.items() if found}
    request = Request([*dimensions, value, status.name, *levels.values()], encoding=encoding)
    sheet = read_described(path, rda, request, blank_totals=True)
    numbers = read_numbers(sheet, [value, *levels.values()], decimal)
    meanings = {"m": "hide", "e": "", "z": ""}
    for tag, meaning in (("SAFE", ""), ("PROTECT", "publish"), ("UNSAFE", "unsafe")):
        meanings[metadata.argument(tag, tag[0]).strip().lower()] = meaning
    codes = read_codes(sheet, status.name)
    statuses = np.array([*(meanings.get(code.lower(), "?") for code in codes.categories), "?"])[codes.codes]
    statuses[codes.isna() & (np.nan_to_num(numbers[value]) == 0)] = ""  # a blank status says that the cell is empty
    if (unknown := statuses == "?").any():
        raise sheet.error(int(unknown.argmax()), f"{status.name} is none of the <SAFE>, <UNSAFE> and <PROTECT> codes.")
    marked = (statuses != "") & ~(np.isnan(numbers[value]) & (statuses == "publish"))
    columns = {name: sheet.columns[name].filter(marked) for name in dimensions}
    columns["status"] = pa.chunked_array([statuses[marked].tolist()], pa.string())
    given = (statuses == "unsafe") & (sum(np.nan_to_num(numbers[name]) for name in levels.values()) > 0)
    for side in sides if levels else ():
        level = numbers[levels[side]] if side in levels else np.nan
        level = np.where(np.isnan(level), margin / 100 * np.abs(numbers[value]), level)
        columns[side] = pa.chunked_array([np.where(given, level, np.nan)[marked]])
    return Sheet(sheet.name, columns, sheet.rows[marked])
