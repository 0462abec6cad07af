"""Overrides as tau-Argus has them: .hst files, and the status column of a .tab file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.argus.data import read_described
from cellsupp_dagster.formats.argus.metadata import read_rda
from cellsupp_dagster.formats.codes import read_codes
from cellsupp_dagster.formats.delimited import split
from cellsupp_dagster.formats.files import read_text
from cellsupp_dagster.formats.numbers import read_numbers
from cellsupp_dagster.formats.sheet import Request, Row, Sheet, gather
from cellsupp_dagster.spec import Spec

_STATUSES = {"s": "safe", "u": "unsafe", "p": "publish", "m": "hide"}


def read_hst(path: Path, dimensions: Sequence[str], encoding: str | None, separator: str | None = None) -> Sheet:
    """Each line has a code per dimension, then s, u, p, m, `c,COST` or `pl,LOWER,UPPER`."""
    data = read_text(path, encoding)
    first = data.lstrip().partition(b"\n")[0].decode()
    separator = separator or next((mark for mark in ";\t|" if first.count(mark) >= len(dimensions)), ",")

    def rows() -> Iterator[Row]:
        for number, fields in split(data, path.name, separator):
            if not "".join(fields).strip():
                continue
            codes = fields[: len(dimensions)]
            match " ".join(fields[len(dimensions) :]).lower().split():
                case [status] if status in _STATUSES:
                    yield number, [*codes, _STATUSES[status], "", "", ""]
                case ["c", cost]:
                    yield number, [*codes, "", cost, "", ""]
                case ["pl", level]:
                    yield number, [*codes, "", "", level, level]
                case ["pl", lower, upper]:
                    yield number, [*codes, "", "", lower, upper]
                case _:
                    raise InputError(
                        f"{path.name}, row {number}: expected the codes of {', '.join(dimensions)}, "
                        "then s, u, p, m, c with a cost, or pl with two levels."
                    )

    names = [*dimensions, "status", "cost", "lower", "upper"]
    sheet = gather(path.name, rows(), {name: at for at, name in enumerate(names)})
    sheet.usual_decimal = "."
    return sheet


def read_tab_statuses(spec: Spec) -> Sheet:
    """The cells that the input table marks as unsafe, protected or secondary, with the levels of the unsafe.

    A cell marked safe is left to the rules.
    """
    assert spec.input.path is not None and spec.input.metadata is not None
    metadata = read_rda(spec.input.metadata, spec.input.encoding)
    if not metadata.having("STATUS"):
        raise InputError(f"overrides names the input file, but {metadata.path.name} has no <STATUS> variable.")
    status = metadata.having("STATUS")[0].name
    sides = {"lower": metadata.having("LOWERPL"), "upper": metadata.having("UPPERPL")}
    levels = {side: found[0].name for side, found in sides.items() if found}
    request = Request([*spec.dimensions, spec.value_name, status, *levels.values()], encoding=spec.input.encoding)
    sheet = read_described(spec.input.path, spec.input.metadata, request)
    meanings = {"m": "hide", "e": "", "z": ""}
    for tag, meaning in (("SAFE", ""), ("PROTECT", "publish"), ("UNSAFE", "unsafe")):
        meanings[metadata.argument(tag, tag[0]).strip().lower()] = meaning
    codes = read_codes(sheet, status)
    statuses = np.array([*(meanings.get(code.lower(), "?") for code in codes.categories), "?"])[codes.codes]
    if (unknown := statuses == "?").any():
        raise sheet.error(int(unknown.argmax()), f"{status} is none of the <SAFE>, <UNSAFE> and <PROTECT> codes.")
    numbers = read_numbers(sheet, [spec.value_name, *levels.values()], spec.input.decimal)
    empty = np.isnan(numbers[spec.value_name])
    marked = (statuses != "") & ~(empty & (statuses == "publish"))
    columns = {name: sheet.columns[name].filter(marked) for name in spec.dimensions}
    columns["status"] = pa.chunked_array([statuses[marked].tolist()], pa.string())
    given = (statuses == "unsafe") & (sum(np.nan_to_num(numbers[name]) for name in levels.values()) > 0)
    for side, name in levels.items():
        columns[side] = pa.chunked_array([np.where(given, numbers[name], np.nan)[marked]])
    return Sheet(sheet.name, columns, sheet.rows[marked])
