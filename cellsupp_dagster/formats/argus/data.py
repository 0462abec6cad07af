"""The microdata (.asc or SPSS) and tables (.tab) that an .rda file describes."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.argus.metadata import Metadata, read_rda
from cellsupp_dagster.formats.delimited import read_body
from cellsupp_dagster.formats.files import as_lines, open_binary, read_text
from cellsupp_dagster.formats.numbers import holds_text
from cellsupp_dagster.formats.sheet import Request, Sheet, choose_columns
from cellsupp_dagster.formats.statistical import read_statistical, statistical_kind


def read_described(path: Path, rda: Path, request: Request, *, blank_totals: bool = False) -> Sheet:
    """A number that equals one of its variable's missing codes is missing. A missing code stays a code.

    With `blank_totals`, as in a table, a blank code is the variable's total.
    """
    metadata = read_rda(rda, request.encoding)
    names = [variable.name for variable in metadata.variables]
    positions = choose_columns(rda.name, names, request)
    if "SPSS" in metadata.tags:
        sheet = _from_spss(path, rda, Request(list(positions), encoding=request.encoding))
    elif "SEPARATOR" in metadata.tags:
        data, above = read_text(path, request.encoding), int("NAMESINFRONT" in metadata.tags)
        sheet = read_body(data, path.name, metadata.argument("SEPARATOR"), names, request, above=above)
    else:
        sheet = _fixed_width(read_text(path, request.encoding), path.name, metadata, positions)
    for name, at in positions.items():
        variable = metadata.variables[at]
        if variable.is_number and variable.missing:
            column = sheet.columns[name]
            text = pc.utf8_trim_whitespace(column.cast(pa.large_string()))
            missing = pc.is_in(text, pa.array(variable.missing, text.type))
            sheet.columns[name] = pc.if_else(missing, None, text if holds_text(column) else column)
            if name in sheet.typed:
                sheet.typed[name] = np.where(missing.to_numpy(), np.nan, sheet.typed[name])
        elif blank_totals and "RECODEABLE" in variable.tags and "SPSS" not in metadata.tags:
            blank = pc.equal(pc.utf8_trim_whitespace(sheet.columns[name]), "")
            sheet.columns[name] = pc.if_else(blank, variable.total, sheet.columns[name])
    sheet.ungrouped = True
    return sheet


def _from_spss(path: Path, rda: Path, request: Request) -> Sheet:
    """Such a file names its own variables, so the positions in the .rda file do not matter."""
    with open_binary(path) as file:
        kind, _ = statistical_kind(file.read(32)) or ("", "")
        if kind != "sav":
            raise InputError(f"{rda.name} says <SPSS>, but {path.name} is no SPSS file.")
        return read_statistical(file, path.name, kind, request)


def _fixed_width(data: bytes, name: str, metadata: Metadata, positions: dict[str, int]) -> Sheet:
    lines = as_lines(data)
    filled = np.flatnonzero(pc.binary_length(pc.ascii_trim_whitespace(lines)).to_numpy())
    lines = lines.take(filled)
    sheet = Sheet(name, {}, pd.Index(filled + 1))
    lengths, sizes = pc.utf8_length(lines).to_numpy(), pc.binary_length(lines).to_numpy()
    # Writers pad accented text to a number of characters or of bytes. Equal lines tell which.
    by_bytes = np.ptp(sizes) == 0 < np.ptp(lengths)
    lengths = sizes if by_bytes else lengths
    for column, at in positions.items():
        variable = metadata.variables[at]
        end = variable.start + variable.width
        # Editors strip the blanks after left-aligned fields, so only a lone short line at the end is suspect.
        if lengths[-1] < end and (lengths[:-1] >= end).all() and variable.is_number:
            raise sheet.error(len(lines) - 1, f"the line ends before {column} does. Is the file truncated?")
        if by_bytes:
            try:
                text = pc.binary_slice(lines.cast(pa.large_binary()), variable.start, end).cast(pa.large_string())
            except pa.ArrowInvalid:
                raise InputError(f"{name}: the position of {column} cuts a character in two.") from None
        else:
            text = pc.utf8_slice_codeunits(lines, variable.start, end)
        sheet.columns[column] = pa.chunked_array([text])
    return sheet
