"""`cellsupp init`: a commented spec, guessed from a file's columns. It quotes names and codes, and no values."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from cellsupp_dagster.drafting.columns import read_columns
from cellsupp_dagster.drafting.guessing import guess_roles
from cellsupp_dagster.drafting.text import spec_lines
from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.files import sealed
from cellsupp_dagster.formats.sheet import Request
from cellsupp_dagster.formats.tabular import read_sheet

__all__ = ["draft_spec"]


@sealed
def draft_spec(data: Path, folder: Path, *, sheet: str | None = None, encoding: str | None = None) -> str:
    """The spec's text, with paths relative to `folder`."""
    if data.suffix.lower() in (".arb", ".rda", ".asc"):
        raise InputError(f"{data.name} belongs to a tau-Argus job. Use `cellsupp import JOB.arb`.")
    settings: dict[str, Any] = {"sheet": sheet, "encoding": encoding, "catalog": _catalog_beside(data)}
    content = read_sheet(data, Request(others=True, **settings))
    if not len(content.rows):
        raise InputError(f"{data.name} has no rows of data.")
    roles = guess_roles(read_columns(content), data)
    return "\n".join(spec_lines(roles, data, folder, settings)) + "\n"


def _catalog_beside(data: Path) -> Path | None:
    """SAS calls the catalog of value labels `formats`, unless it is told otherwise."""
    if data.suffix.lower() != ".sas7bdat":
        return None
    return next(filter(Path.is_file, (data.with_suffix(".sas7bcat"), data.with_name("formats.sas7bcat"))), None)
