"""The boundary that every failure crosses on its way to a terminal or a log, leaving its values behind."""

from __future__ import annotations

import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from cellsupp_dagster.errors import CellsuppError
from cellsupp_dagster.urls import without_passwords

if TYPE_CHECKING:
    import pandas as pd

    from cellsupp_dagster.storage.folders import Folder


class InternalError(CellsuppError):
    """A failure with no known cause."""

    exit_code = 3


@contextmanager
def guard(folder: Folder | None = None, name: str = "cellsupp") -> Iterator[None]:
    """Let out only a CellsuppError with nothing chained to it. What may hold values goes to the folder."""
    try:
        yield
    except Exception as error:
        safe = _without_values(error, folder, name)
        safe.args = (without_passwords(str(safe)),)
        try:
            raise safe from None
        finally:  # `from None` only hides the context, and Dagster logs it all the same
            safe.__context__ = None


def write_details(details: Mapping[str, pd.DataFrame], folder: Folder, name: str) -> list[str]:
    """Write each frame to NAME.SUFFIX as CSV, and return where."""
    from cellsupp_dagster.formats import write_csv

    for suffix, frame in details.items():
        folder.write(f"{name}.{suffix}", write_csv(frame))
    return [folder.label(f"{name}.{suffix}") for suffix in details]


def _without_values(error: Exception, folder: Folder | None, name: str) -> CellsuppError:
    if isinstance(error, CellsuppError):
        if folder and error.details:
            with suppress(OSError):
                error.args = (f"{error}\nDetails: {', '.join(write_details(error.details, folder, name))}",)
                error.details = {}
        return error
    if isinstance(error, OSError) and error.strerror:
        return CellsuppError(f"{error.strerror}: {error.filename}" if error.filename else f"{error.strerror}.")
    if isinstance(error, RuntimeError) and str(error).startswith("cannot cache function"):  # numba's words
        return CellsuppError(
            "numba finds no folder in which it may keep the compiled search: neither the installed package nor the "
            "home folder is writable. Set NUMBA_CACHE_DIR to a folder that is."
        )
    if isinstance(error, MemoryError):
        return CellsuppError("Out of memory. Use a larger machine, fewer dimensions, or linked tables.")

    frames = traceback.extract_tb(error.__traceback__)[-6:]
    lines = [f"Unexpected {type(error).__name__}. Its message is withheld, since it may quote confidential values."]
    lines += [f"  {'/'.join(Path(at.filename).parts[-2:])}, line {at.lineno}, in {at.name}" for at in frames]
    if folder:
        with suppress(Exception):
            text = without_passwords("".join(traceback.format_exception(error)))
            folder.write(f"{name}.error.txt", text.encode(errors="replace"))
            lines.append(f"The full traceback is in {folder.label(f'{name}.error.txt')}.")
    return InternalError("\n".join(lines))
