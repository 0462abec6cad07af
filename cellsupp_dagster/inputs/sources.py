"""The source that the spec's `input` names, whatever it is: its columns, and its version."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from cellsupp_dagster.errors import CellsuppError, SpecError
from cellsupp_dagster.formats.argus.data import read_described
from cellsupp_dagster.formats.database import run_query
from cellsupp_dagster.formats.files import PathOrUrl, name_of, open_binary
from cellsupp_dagster.formats.frames import read_frame
from cellsupp_dagster.formats.locations import change_stamp, content_hash, dataset_files
from cellsupp_dagster.formats.parquet import is_parquet, parquet_batches, parquet_rows
from cellsupp_dagster.formats.sheet import Request, Sheet
from cellsupp_dagster.formats.tabular import check_keys, read_sheet
from cellsupp_dagster.spec.input import Input

UNREADABLE = "unreadable"  # the hash of a source that cannot be read, which is for its reader to report


def read_source(source: Input, required: Sequence[str], *, others: bool = False) -> Sheet:
    """The `required` columns, and with `others` the rest too."""
    location, request = _location(source), _request(source, required, others)
    if source.query is not None:
        return read_frame(run_query(location, source.query), request, f"the query on {name_of(location)}")
    if source.metadata is not None:
        blank_totals = source.kind == "cells" and source.missing_codes == "error"
        return read_described(Path(location), source.metadata, request, blank_totals=blank_totals)
    return read_sheet(location, request)


def read_batches(source: Input, required: Sequence[str], rows: int = 1 << 20) -> Iterator[Sheet]:
    """Parquet at most `rows` rows at a time, numbered throughout. Any other source comes whole."""
    if not _is_parquet(source):
        return iter([read_source(source, required)])
    request = _request(source, required, others=False)
    check_keys(request, name_of(_location(source)), "Parquet")
    return parquet_batches(_location(source), request, rows)


def count_rows(source: Input) -> int | None:
    """How many rows `read_batches` will give, or None if the source would come whole."""
    return parquet_rows(_location(source)) if _is_parquet(source) else None


def source_hash(source: Input) -> str:
    """A hash of a file's or a folder's bytes, or of a query's rows in any order."""
    try:
        if source.query is not None:  # the database's bytes change with every other table in it
            return _rows_hash(run_query(_location(source), source.query))
        return content_hash(_location(source))
    except CellsuppError:
        return UNREADABLE


def source_stamp(source: Input) -> str | None:
    """While this stays the same, so does `source_hash`. It reads no data. None if the source is absent or does not say.

    That of a query is the database's, which misses a change in a file that a view reads.
    """
    try:
        stamp = change_stamp(_location(source))
        log = Path(f"{source.path}.wal")  # what DuckDB has not yet moved into the database
        return f"{stamp}+{change_stamp(log)}" if source.query is not None and log.exists() else stamp
    except CellsuppError:
        return None


def _location(source: Input) -> PathOrUrl:
    if source.path is None:
        raise SpecError("input.path is missing, and no DataFrame was given.")
    return source.path


def _request(source: Input, required: Sequence[str], others: bool) -> Request:
    return Request(
        required=required,
        others=others,
        encoding=source.encoding,
        delimiter=source.delimiter,
        header_row=source.header_row,
        sheet=source.sheet,
        catalog=source.catalog,
    )


def _is_parquet(source: Input) -> bool:
    if source.query is not None or source.metadata is not None:
        return False
    if dataset_files(_location(source)) is not None:
        return True
    with open_binary(_location(source)) as file:
        return is_parquet(file.read(5))


def _rows_hash(table: pa.Table) -> str:
    """Nested columns are left out, as no spec can read them."""
    flat = table.select([at for at, field in enumerate(table.schema) if not pa.types.is_nested(field.type)])
    frame = flat.to_pandas(integer_object_nulls=True)
    rows = np.sort(pd.util.hash_pandas_object(frame, index=False).to_numpy()) if flat.num_columns else np.zeros(0)
    return hashlib.sha256(ascii(table.column_names).encode() + rows.tobytes()).hexdigest()
