"""Tables in memory: pandas, and whatever speaks Arrow, as polars and DuckDB do."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.sheet import Request, Sheet, choose_columns
from cellsupp_dagster.formats.spelling import object_code


def read_frame(frame: object, request: Request, name: str = "the input frame") -> Sheet:
    """Rows are numbered from 1. Named levels of a pandas index count as columns."""
    if isinstance(frame, pd.DataFrame):
        return _from_pandas(frame, request, name)
    table = _as_arrow(frame, name)
    columns = {column: table.column(at) for column, at in choose_columns(name, table.column_names, request).items()}
    return Sheet(name, columns, pd.RangeIndex(1, table.num_rows + 1), usual_decimal=".")


def _as_arrow(frame: Any, name: str) -> pa.Table:
    lazy = type(frame).__name__ == "LazyFrame"  # polars is no dependency
    if not lazy and not hasattr(type(frame), "__arrow_c_stream__"):
        raise InputError(f"The input is a {type(frame).__name__}, not a pandas, polars or Arrow table.")
    try:
        return pa.RecordBatchReader.from_stream(frame.collect() if lazy else frame).read_all()
    except MemoryError:
        raise
    except Exception as error:  # a lazy query runs only now, and its error may quote a value
        raise InputError(
            f"{name}, a {type(frame).__name__}, failed to give a table with {type(error).__name__}. "
            "Convert it with pyarrow.table() to see why."
        ) from None


def _from_pandas(frame: pd.DataFrame, request: Request, name: str) -> Sheet:
    if levels := [level for level in frame.index.names if level is not None and level not in frame.columns]:
        frame = frame.reset_index(levels)
    sheet = Sheet(name, {}, pd.RangeIndex(1, len(frame) + 1), usual_decimal=".")
    for column, at in choose_columns(name, [str(label) for label in frame.columns], request).items():
        series = frame.iloc[:, at]
        try:
            array = pa.array(series, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError, ValueError):  # Python objects of several types
            items = [None if absent else item for item, absent in zip(series, series.isna(), strict=True)]
            words = ["" if item is None else object_code(item) for item in items]
            if None in words:
                position = words.index(None)
                kind = type(items[position]).__name__
                raise sheet.error(position, f"{column} holds a {kind}. Convert it to text or a number.") from None
            array = pa.array(words, pa.string())
            sheet.typed[column] = np.array([_number(item) for item in items], dtype=np.float64)
        sheet.columns[column] = array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])
    return sheet


def _number(item: object) -> float:
    return float(item) if isinstance(item, numbers.Real) and not isinstance(item, bool) else np.nan
