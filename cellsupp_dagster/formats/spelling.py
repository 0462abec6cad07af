"""Typed values as codes, spelt as people write them. A type that is not listed here is refused."""

from __future__ import annotations

import datetime
import decimal
import numbers
import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_PANDAS_TYPES = ("pandas.period", "pandas.interval")  # 2024Q1, and a band of pd.cut such as (0, 10]
_MEANT_DECIMALS = 2  # up to this scale, 1.10 is meant. Beyond it, the zeros are a database's padding.
_AS_ARROW_CASTS = (
    *(pa.types.is_string, pa.types.is_large_string, pa.types.is_string_view),
    *(pa.types.is_binary, pa.types.is_large_binary, pa.types.is_binary_view),  # if they are UTF-8
    *(pa.types.is_integer, pa.types.is_boolean, pa.types.is_date, pa.types.is_null),
)


def distinct_words(column: pa.ChunkedArray) -> tuple[pa.Array, pa.Array]:
    """The column's values as text, each about once, and for each row its position among them, or null.

    Raises one of Arrow's errors for a type that has no spelling.
    """
    if pa.types.is_dictionary(column.type) and isinstance(column.type.value_type, pa.BaseExtensionType):
        chunks = [(distinct_words(pa.chunked_array([chunk.dictionary])), chunk.indices) for chunk in column.chunks]
        spelt = [pa.DictionaryArray.from_arrays(rows, words.take(at)) for (words, at), rows in chunks]
        column = pa.chunked_array(spelt, pa.dictionary(column.type.index_type, pa.large_string()))
    extension = getattr(column.type, "extension_name", None)
    if extension in _PANDAS_TYPES:
        codes, distinct = pd.factorize(column.to_pandas())
        return _text([str(value) for value in distinct]), pa.array(codes, mask=codes < 0)
    if extension == "arrow.uuid":
        encoded = column.cast(column.type.storage_type).dictionary_encode().combine_chunks()
        return _text([str(uuid.UUID(bytes=raw)) for raw in encoded.dictionary.to_pylist()]), encoded.indices
    if pa.types.is_dictionary(column.type) and pa.types.is_string_view(column.type.value_type):
        column = column.cast(pa.dictionary(pa.int32(), pa.large_string()))  # polars's categories
    encoded = (column if pa.types.is_dictionary(column.type) else column.dictionary_encode()).combine_chunks()
    return _spell(encoded.dictionary), encoded.indices


def _spell(values: pa.Array) -> pa.Array:
    kind = values.type
    if any(test(kind) for test in _AS_ARROW_CASTS):
        return values.cast(pa.large_string())
    if pa.types.is_floating(kind):  # whole numbers become floats wherever one is missing
        words = values.cast(pa.string()).to_pylist()
        return _text([None if word in (None, "nan") else number_code(word) for word in words])
    if pa.types.is_decimal(kind):
        return _text([None if value is None else _decimal_code(value) for value in values.to_pylist()])
    if pa.types.is_timestamp(kind) or pa.types.is_time(kind):
        # Midnight is the day itself, in any time zone. Another time keeps its offset, as clocks go back.
        text = pc.replace_substring_regex(values.cast(pa.large_string()), r"\.0+(Z|[-+]\d+)?$", r"\1")
        return pc.replace_substring_regex(text, r" 00:00:00(Z|[-+]\d+)?$", "")
    raise pa.ArrowNotImplementedError


def _text(words: list[str | None] | list[str]) -> pa.Array:
    return pa.array(words, pa.large_string())


def number_code(digits: str) -> str:
    """A float without a needless .0 or the sign of a zero."""
    return repr(float(digits) + 0.0).removesuffix(".0")


def _decimal_code(value: decimal.Decimal) -> str:
    text = f"{value:zf}"
    return text.rstrip("0").rstrip(".") if len(text.partition(".")[2]) > _MEANT_DECIMALS else text


def object_code(item: object) -> str | None:
    """One Python object in a column of mixed types, or None if it has no spelling."""
    if isinstance(item, float | np.floating):
        return number_code(str(item))
    if isinstance(item, decimal.Decimal):
        return _decimal_code(item)
    if isinstance(item, datetime.datetime):
        return str(item).removesuffix(" 00:00:00")
    known = str | numbers.Integral | np.bool_ | datetime.date | datetime.time | uuid.UUID | pd.Period | pd.Interval
    return str(item) if isinstance(item, known) else None
