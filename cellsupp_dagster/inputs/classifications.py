"""The files that describe a dimension: its hierarchies, their levels, and its labels."""

from __future__ import annotations

from pathlib import Path

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.codes import read_codes
from cellsupp_dagster.formats.files import sealed
from cellsupp_dagster.formats.hierarchy import Links, read_hierarchy
from cellsupp_dagster.formats.sheet import Request
from cellsupp_dagster.formats.tabular import read_sheet
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.dimensions import DimensionSpec


def hierarchy_files(options: DimensionSpec, spec: Spec) -> dict[str, Links]:
    """The links in each of a dimension's files, by what errors call the file."""
    names = [str(path) if len(options.files) > 1 else path.name for path in options.files]
    return {
        name: read_hierarchy(path, options.total, lead=options.lead, encoding=spec.input.encoding)
        for name, path in zip(names, options.files, strict=True)
    }


@sealed
def levels_of_file(path: Path, total: str, spec: Spec) -> dict[str, set[str]]:
    """The codes in each column of a hierarchy file that has a column per level. Other files name no levels."""
    if path.suffix.lower() == ".hrc":
        return {}
    request = Request(optional=("code", "parent"), others=True, ragged=True, encoding=spec.input.encoding)
    sheet = read_sheet(path, request)
    if "parent" in sheet.columns:
        return {}
    return {name: set(read_codes(sheet, name, total).categories) for name in sheet.columns}


@sealed
def read_labels(path: Path, total: str, spec: Spec) -> list[tuple[str, str]]:
    """The (code, label) pairs of a file with those two columns, or with any two."""
    sheet = read_sheet(path, Request(optional=("code", "label"), others=True, encoding=spec.input.encoding))
    names = ["code", "label"] if {"code", "label"} <= set(sheet.columns) else list(sheet.columns)
    if len(names) != 2:
        raise InputError(f"{sheet.name} needs the columns code and label.")
    codes, labels = read_codes(sheet, names[0], total), read_codes(sheet, names[1])
    complete = ~codes.isna() & ~labels.isna()
    return list(zip(codes[complete], labels[complete], strict=True))
