"""Columns to codes. The work is done once per distinct code, not per row."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.sheet import Sheet, tidy
from cellsupp_dagster.formats.spelling import distinct_words
from cellsupp_dagster.problem import Ints


def read_codes(sheet: Sheet, name: str, total: str | None = None) -> pd.Categorical:
    """Trimmed text with sorted categories, missing where blank, and with `total` respelled as the spec has it."""
    column = sheet.columns[name]
    try:
        words, word_of_row = distinct_words(column)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError):
        raise InputError(
            f"{sheet.name}: {name} is of type {column.type}, and should hold codes. Convert it to the text to publish."
        ) from None
    words = pc.utf8_trim_whitespace(words)
    if not pc.all(pc.string_is_ascii(words), min_count=0).as_py():
        words = pa.array([word and tidy(word) for word in words.to_pylist()], words.type)
    if pc.any(pc.starts_with(words, '="')).as_py():  # how exporters keep a leading zero from Excel
        words = pc.replace_substring_regex(words, '^="([^"]*)"$', r"\1")
    if total is not None:
        words = _respell(words, total)
    distinct = pc.unique(words.filter(pc.not_equal(words, ""))).sort()
    renumber = np.r_[pc.index_in(words, distinct).fill_null(-1).to_numpy(), -1].astype(np.int32)
    codes = renumber[word_of_row.cast(pa.int32()).fill_null(-1).to_numpy()]
    return used(pd.Categorical.from_codes(codes, pd.Index(distinct.to_pandas()), validate=False))


def as_codes(words: list[str], total: str) -> pd.Categorical:
    """The header of a cross-tab as codes."""
    return read_codes(Sheet("", {"": pa.chunked_array([words], pa.string())}, pd.RangeIndex(len(words))), "", total)


def used(codes: pd.Categorical) -> pd.Categorical:
    """`remove_unused_categories`, without its sort."""
    seen = np.zeros(len(codes.categories) + 1, dtype=bool)
    seen[codes.codes] = True
    if seen[:-1].all():
        return codes
    renumber = np.r_[np.cumsum(seen[:-1]) - 1, -1]
    return pd.Categorical.from_codes(renumber[codes.codes], codes.categories[seen[:-1]], validate=False)


def read_identifiers(sheet: Sheet, name: str) -> pd.Categorical | Ints:
    """Integers where that loses nothing, in whatever format they come: millions of names are dear."""
    column = sheet.columns[name]
    if column.null_count == 0:
        if pa.types.is_integer(column.type) and column.type != pa.uint64():
            return column.cast(pa.int64()).to_numpy()
        if column.type == pa.string() and _all_integers(column):
            return column.cast(pa.int64()).to_numpy()
    codes = read_codes(sheet, name)
    words = pa.array(codes.categories, pa.large_string())
    if not codes.isna().any() and _all_integers(words):
        return words.cast(pa.int64()).to_numpy()[codes.codes]
    return codes


def _all_integers(words: pa.Array | pa.ChunkedArray) -> bool:
    return all(
        pc.all(pc.match_substring_regex(part, r"^(0|-?[1-9]\d{0,17})$")).as_py() for part in (words[:100], words)
    )


def _respell(words: pa.Array, total: str) -> pa.Array:
    """TOTAL is Total. But beside a total named All, ALL is a code of its own."""
    if total.lower() != "total" and pc.any(pc.equal(words, total)).as_py():
        return words
    return pc.if_else(pc.equal(pc.utf8_lower(words), total.lower()), pa.scalar(total, words.type), words)
