"""Parquet files, and dataset folders of them as Spark, Arrow, polars and DuckDB write."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats import limits
from cellsupp_dagster.formats.files import PathOrUrl, check_unpacked, name_of, open_binary
from cellsupp_dagster.formats.locations import dataset_files
from cellsupp_dagster.formats.sheet import Request, Sheet, choose_columns

_NO_CODE = "__HIVE_DEFAULT_PARTITION__"  # the folder of the rows whose partition key is missing
_BUFFER_BYTES = 1 << 20  # without a buffer, a batch needs its whole row group in memory

# Arrow knows pandas's periods and bands only once pandas has handed it one. Until then it reads bare integers.
pa.array(pd.array([], "period[D]"))


def is_parquet(start: bytes) -> bool:
    """Whether a file that starts so is Parquet, and not text whose first column is named PAR1."""
    return start.startswith(b"PAR1") and not (start[4:5].isalnum() or (start[4:5] and start[4:5] in b",;\t|\r\n _"))


class _Part:
    """One file, with the codes that its folders give it, as in year=2024/."""

    def __init__(self, file: IO[bytes], name: str, request: Request, folders: tuple[str, ...] = ()) -> None:
        self.name = name
        with _damage_named(name):
            footer = pq.ParquetFile(file)
            metadata, schema = footer.metadata, footer.schema_arrow
            keys = {unquote(key): unquote(code) for key, equals, code in (f.partition("=") for f in folders) if equals}
            header = [*schema.names, *(key for key in keys if key not in schema.names)]
            self.wanted = {column: header[at] for column, at in choose_columns(name, header, request).items()}
            self.keys = {key: None if code == _NO_CODE else code for key, code in keys.items()}
            self.stored = [source for source in dict.fromkeys(self.wanted.values()) if source in schema.names]
            groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
            self.rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
            chunks = [group.column(at) for group in groups for at in range(group.num_columns)]
            size = sum(chunk.total_uncompressed_size for chunk in chunks if chunk.path_in_schema in self.stored)
            self.bytes = max(size, 4 * self.rows * len(self.wanted))
            # As a dictionary, a long code costs its length once and not in every row.
            text = [c for c in self.stored if schema.field(c).type in (pa.string(), pa.large_string(), pa.binary())]
            self.file = pq.ParquetFile(
                file, metadata=metadata, read_dictionary=text, buffer_size=_BUFFER_BYTES, pre_buffer=False
            )

    def read(self) -> pa.Table:
        with _damage_named(self.name):
            return self._as_wanted(self.file.read(self.stored, use_threads=False))

    def batches(self, rows: int) -> Iterator[pa.Table]:
        with _damage_named(self.name):
            # A group at a time: Arrow keeps what it has read of all the groups of one call.
            for group in range(self.file.num_row_groups):
                for batch in self.file.iter_batches(rows, [group], self.stored, use_threads=False):
                    yield self._as_wanted(batch)

    def _as_wanted(self, stored: pa.Table | pa.RecordBatch) -> pa.Table:
        stored.validate(full=True)
        columns = {
            column: stored[source] if source in self.stored else _repeated(self.keys[source], stored.num_rows)
            for column, source in self.wanted.items()
        }
        return pa.table(columns) if columns else pa.table({"": pa.nulls(stored.num_rows)}).select([])


def read_parquet(file: IO[bytes], name: str, request: Request) -> Sheet:
    return _read_whole(iter([_Part(file, name, request)]), name)


def read_dataset(folder: PathOrUrl, request: Request) -> Sheet:
    """Rows are numbered through the files, in the order of their names."""
    return _read_whole(_parts(folder, request), name_of(folder))


def parquet_batches(location: PathOrUrl, request: Request, rows: int) -> Iterator[Sheet]:
    """A file or a folder, about `rows` rows at a time and numbered throughout. Its size has no limit."""
    name, done = name_of(location), 0
    waiting: list[pa.Table] = []
    for part in _parts(location, request):
        for table in part.batches(rows):
            if waiting and sum(map(len, waiting)) + len(table) > rows:
                yield (sheet := _joined(waiting, name, done))
                done, waiting = done + len(sheet.rows), []
            waiting.append(table)
    if not waiting:
        raise InputError(f"{name} has no rows of data.")
    yield _joined(waiting, name, done)


def parquet_rows(location: PathOrUrl) -> int:
    """How many rows a file or a folder has, by the footers."""
    return sum(part.rows for part in _parts(location, Request()))


def _parts(location: PathOrUrl, request: Request) -> Iterator[_Part]:
    """Each is open until the next is asked for."""
    folder = name_of(location)
    for relative, member in (dataset_files(location) or {"": location}).items():
        name = f"{folder}/{relative}".rstrip("/")
        with open_binary(member) as file:
            if not is_parquet(file.read(5)):
                raise InputError(f"{name} is not a Parquet file. A folder is read as one Parquet dataset.")
            part = _Part(file, name, request, tuple(relative.split("/")[:-1]))
            yield part
        request = replace(request, required=list(part.wanted))  # no file may lack a column that another has


def _read_whole(parts: Iterator[_Part], name: str) -> Sheet:
    tables, rows, size = [], 0, 0
    for part in parts:
        rows, size = rows + part.rows, size + part.bytes
        if rows > limits.MAX_ROWS:
            raise InputError(f"{name} is past the limit of {limits.MAX_ROWS:,} rows.")
        check_unpacked(name, size, limits.MAX_BYTES)
        tables.append(part.read())
    return _joined(tables, name, 0)


def _joined(tables: list[pa.Table], name: str, above: int) -> Sheet:
    tables = [table for table in tables if len(table)] or tables[:1]  # the types of an empty file say nothing
    try:
        table = tables[0] if len(tables) == 1 else pa.concat_tables(tables, promote_options="permissive")
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError):
        kinds = {c: {t[c].type for t in tables if c in t.column_names} - {pa.null()} for c in tables[-1].column_names}
        mixed = ", ".join(column for column, types in kinds.items() if len(types) > 1)
        raise InputError(f"{name}: the files differ in the type of {mixed}. Write them with one schema.") from None
    columns = dict(zip(table.column_names, table.columns, strict=True))
    return Sheet(name, columns, pd.RangeIndex(above + 1, above + 1 + sum(map(len, tables))))


def _repeated(code: str | None, rows: int) -> pa.Array:
    positions = pa.nulls(rows, pa.int32()) if code is None else pa.array(np.zeros(rows, np.int32))
    return pa.DictionaryArray.from_arrays(positions, pa.array([code or ""]))


@contextmanager
def _damage_named(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError):
        raise InputError(f"{name} is a truncated or damaged Parquet file.") from None
