"""The sources whose columns have types: Parquet files and DataFrames."""

from __future__ import annotations

import numbers
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats import limits
from cellsupp_dagster.formats.files import check_unpacked
from cellsupp_dagster.formats.sheet import Request, Sheet, choose_columns


def read_parquet(file: IO[bytes], name: str, request: Request) -> Sheet:
    import pyarrow.parquet as pq

    try:
        parquet = pq.ParquetFile(file)
        metadata, schema = parquet.metadata, parquet.schema_arrow
        wanted = {column: schema.names[at] for column, at in choose_columns(name, schema.names, request).items()}
        stored = list(dict.fromkeys(wanted.values()))
        groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
        rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
        if rows > limits.MAX_ROWS:
            raise InputError(f"{name} is past the limit of {limits.MAX_ROWS:,} rows.")
        chunks = [group.column(at) for group in groups for at in range(group.num_columns)]
        size = sum(chunk.total_uncompressed_size for chunk in chunks if chunk.path_in_schema in stored)
        check_unpacked(name, max(size, 4 * rows * len(stored)), limits.MAX_BYTES)
        # As a dictionary, a long code costs its length once and not in every row.
        text = [
            column for column in stored if schema.field(column).type in (pa.string(), pa.large_string(), pa.binary())
        ]
        table = pq.ParquetFile(file, metadata=metadata, read_dictionary=text).read(stored, use_threads=False)
        table.validate(full=True)
        columns = {column: table[source] for column, source in wanted.items()}
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError):
        raise InputError(f"{name} is a truncated or damaged Parquet file.") from None
    return Sheet(name, columns, pd.RangeIndex(1, table.num_rows + 1))


def read_frame(frame: pd.DataFrame, request: Request) -> Sheet:
    """Named levels of the index count as columns. Rows are numbered from 1."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The input is a {type(frame).__name__}, not a pandas DataFrame.")
    if levels := [level for level in frame.index.names if level is not None and level not in frame.columns]:
        frame = frame.reset_index(levels)
    sheet = Sheet("the input frame", {}, pd.RangeIndex(1, len(frame) + 1), usual_decimal=".")
    for column, at in choose_columns(sheet.name, [str(label) for label in frame.columns], request).items():
        series = frame.iloc[:, at]
        try:
            array = pa.array(series, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError, ValueError):  # text and numbers mixed
            items = [None if absent else item for item, absent in zip(series, series.isna(), strict=True)]
            array = pa.array(["" if item is None else str(item) for item in items], pa.string())
            sheet.typed[column] = np.array([_number(item) for item in items], dtype=np.float64)
        sheet.columns[column] = array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])
    return sheet


def _number(item: object) -> float:
    return float(item) if isinstance(item, numbers.Real) and not isinstance(item, bool) else np.nan
