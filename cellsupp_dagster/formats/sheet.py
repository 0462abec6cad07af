"""What every tabular format is read into, and how its header is found."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats import limits
from cellsupp_dagster.problem import Floats

Row = tuple[int, Sequence[str]]  # its number in the file, and its fields

_BATCH_FIELDS = 1 << 19
_BETWEEN_WORDS = re.compile(r"(?<=[^\W\d_])[ _.-]{1,3}(?=[^\W_])|(?<=\d)[ _.-]{1,3}(?=[^\W\d_])")


@dataclass(frozen=True)
class Request:
    """What a reader is to look for."""

    required: Sequence[str] = ()  # the header is the row that has these; with none, the first of the fullest rows
    optional: Sequence[str] = ()
    others: bool = False  # keep the remaining columns too, under their own names
    repeats: bool = False  # those may share a name: a later one gets its position added
    ragged: bool = False  # a row may end early
    encoding: str | None = None
    delimiter: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    catalog: Path | None = None  # the value labels of a SAS file


@dataclass
class Sheet:
    """Columns under the names that were asked for, not yet converted to codes or numbers."""

    name: str
    columns: dict[str, pa.ChunkedArray]
    rows: pd.Index  # each row's number in the file
    typed: dict[str, Floats] = field(default_factory=dict)  # in a column of text, the fields stored as numbers, or NaN
    usual_decimal: str | None = None  # what the format suggests
    ungrouped: bool = False  # the format never groups thousands, so a lone comma marks decimals
    delimited: bool = False

    def error(self, position: int, problem: str) -> InputError:
        return InputError(f"{self.name}, row {self.rows[position]}: {problem}")


class NoSuchColumn(InputError):
    """The header lacks a required name."""


def tidy(text: str) -> str:
    """Without surrounding blanks, visible or not, and with accents composed and no-break spaces made plain."""
    return unicodedata.normalize("NFC", text.strip().strip("\ufeff\u200b").strip()).replace("\xa0", " ")


def fold(name: str) -> str:
    """A column's name as it is compared."""
    return " ".join(tidy(name).casefold().split())


def squeeze(name: str) -> str:
    """Folded, and without what parts its words: Firm Id is firm_id. But x1.1 is not x11."""
    return _BETWEEN_WORDS.sub("", fold(name))


def score(fields: Sequence[str], request: Request) -> int:
    """How much a row looks like the header."""
    names = {squeeze(text) for text in fields}
    if request.required:
        return sum(squeeze(name) in names for name in set(request.required))
    named = bool(request.optional) and all(squeeze(name) in names for name in request.optional)
    return sum(1 for text in fields if text.strip()) + named * limits.MAX_COLUMNS


def find_header(rows: Sequence[Row], request: Request) -> Row:
    if request.header_row is not None:
        return next((row for row in rows if row[0] == request.header_row), (request.header_row, ()))
    return max(rows, key=lambda row: score(row[1], request), default=(1, ()))


def choose_columns(name: str, header: Sequence[str], request: Request) -> dict[str, int]:
    """The position of each column to read. A name matches exactly if it can, else folded, else squeezed."""
    if len(header) > limits.MAX_COLUMNS:
        raise InputError(f"{name} is past the limit of {limits.MAX_COLUMNS:,} columns.")
    names = [tidy(text) for text in header]
    chosen: dict[str, int] = {}
    for spelling in (tidy, fold, squeeze):
        unmatched = [wanted for wanted in dict.fromkeys([*request.required, *request.optional]) if wanted not in chosen]
        free = {at: spelling(text) for at, text in enumerate(names) if unmatched and at not in chosen.values()}
        for wanted in unmatched:
            spelt = spelling(wanted)
            found = [at for at, text in free.items() if text == spelt]
            if len(found) > 1:
                raise InputError(f"{name} has {len(found)} columns named {wanted!r}.")
            if found:
                chosen[wanted] = found[0]
    if missing := [wanted for wanted in request.required if wanted not in chosen]:
        raise _no_column(name, missing, names, is_header=bool(chosen))
    if request.others:
        taken = set(chosen.values())
        for at, text in enumerate(names):
            if at not in taken:
                if text in chosen and request.repeats:
                    text = f"{text} (column {at + 1})"
                if text in chosen:
                    raise InputError(f"{name}: columns {chosen[text] + 1} and {at + 1} have the same name.")
                chosen[text or unnamed(at)] = at
    return dict(sorted(chosen.items(), key=lambda item: item[1]))


def unnamed(position: int) -> str:
    """The key of a column with no name. It starts with a space, as no tidy name does."""
    return f" {position + 1}"


def _no_column(name: str, missing: list[str], names: list[str], *, is_header: bool) -> InputError:
    message = f"{name} has no column {', '.join(map(repr, missing))}."
    # A row with none of the names may be a record, which no message quotes.
    words = [text for text in names if re.fullmatch(r"[^\W\d].{0,60}", text) and not re.search(r"\d{5}", text)]
    if nearest := difflib.get_close_matches(missing[0], words, n=1, cutoff=0.6 if is_header else 0.8):
        return NoSuchColumn(f"{message} Did you mean {nearest[0]!r}?")
    if is_header:
        return NoSuchColumn(f"{message} Its columns include {', '.join(words[:20])}.")
    return NoSuchColumn(f"{message} It needs a header row; input.delimiter and input.header_row say how to find it.")


def records(name: str, rows: Iterable[Row], header: Sequence[str], request: Request) -> Iterator[Row]:
    """The rows below the header, without empty rows, repeated headers and footnotes.

    Footnotes end the file, follow an empty row, and have one field each.
    """
    width = max((at + 1 for at, text in enumerate(header) if text.strip()), default=0)
    several = sum(1 for text in header if text.strip()) > 1
    notes: list[Row] = []
    after_gap = started = False
    for row in rows:
        fields = row[1]
        if not "".join(fields).strip():
            after_gap = started
            continue
        if fields == header:
            continue
        if after_gap and several and not request.ragged and sum(1 for text in fields if text.strip()) == 1:
            notes.append(row)
            continue
        for number, fields in (*notes, row):
            if len(fields) != width and (
                "".join(fields[len(header) :]).strip() or (len(fields) < width and not request.ragged)
            ):
                cause = (
                    "Is the file truncated?" if len(fields) < width else "Does a field hold the delimiter, unquoted?"
                )
                raise InputError(f"{name}, row {number}: {len(fields)} fields, where the header has {width}. {cause}")
            yield number, fields
        notes, after_gap, started = [], False, True


def gather(name: str, rows: Iterable[Row], positions: dict[str, int]) -> Sheet:
    """Rows of text as columns, a batch at a time so that few Python strings are alive at once."""
    chunks: dict[str, list[pa.Array]] = {column: [] for column in positions}
    numbers: list[int] = []
    batch: list[Sequence[str]] = []

    def flush() -> None:
        for column, at in positions.items():
            chunks[column].append(pa.array([fields[at] if at < len(fields) else "" for fields in batch], pa.string()))
        batch.clear()

    for number, fields in rows:
        numbers.append(number)
        batch.append(fields)
        if len(batch) * max(len(fields), len(positions)) >= _BATCH_FIELDS:
            flush()
    flush()
    columns = {column: pa.chunked_array(parts, pa.string()) for column, parts in chunks.items()}
    return Sheet(name, columns, pd.Index(np.array(numbers, dtype=np.int64)))
