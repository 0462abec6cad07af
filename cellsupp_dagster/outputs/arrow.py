"""Columns of codes, and Parquet files that hold nothing but their columns."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq


def words_at(indices: np.ndarray, words: Iterable[str]) -> pa.Array:
    return pa.DictionaryArray.from_arrays(indices.astype(np.int32), pa.array(list(words), pa.string()))


def bare_parquet(table: pa.Table, footer: dict[str, str] | None = None) -> bytes:
    """With no statistics and no metadata of Arrow's or pandas' own."""
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, table.schema, store_schema=False, write_statistics=False) as writer:
        writer.write_table(table)
        if footer:
            writer.add_key_value_metadata(footer)
    return bytes(sink.getvalue().to_pybytes())
