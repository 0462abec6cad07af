"""CSV and its relatives. Arrow reads a regular file; the csv module reads the rest, and finds what is wrong."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats import limits
from cellsupp_dagster.formats.sheet import Request, Row, Sheet, choose_columns, find_header, gather, records, score

_DELIMITERS = ",;\t|"
_DECLARED = re.compile(rb'"?sep=([\t -!#-/:-@|~^])"?[,;\t ]*\n', re.IGNORECASE)


def read_delimited(data: bytes, name: str, request: Request) -> Sheet:
    """`data` is as `read_utf8` gives it."""
    declared = _DECLARED.match(data)
    delimiters = request.delimiter or (declared[1].decode() if declared else _DELIMITERS)
    top = list(itertools.islice(io.BytesIO(data), request.header_row or limits.MAX_TITLE_ROWS))
    delimiter, (number, header) = _dialect([b"", *top[1:]] if declared else top, delimiters, request)
    return read_body(data, name, delimiter, header, request, above=number)


def read_body(data: bytes, name: str, delimiter: str, header: Sequence[str], request: Request, *, above: int) -> Sheet:
    """The records that follow the first `above` lines."""
    positions = choose_columns(name, header, request)
    start = sum(map(len, itertools.islice(io.BytesIO(data), above)))
    sheet = _read_regular(data, start, above, name, delimiter, header, positions)
    if sheet is None:
        rows = split(data, name, delimiter, start=start, above=above)
        sheet = gather(name, records(name, rows, header, request), positions)
    sheet.usual_decimal = "." if delimiter == "," else None
    sheet.delimited = True
    return sheet


def split(data: bytes, name: str, delimiter: str, *, start: int = 0, above: int = 0) -> Iterator[Row]:
    """The rows from byte `start` on, which has `above` lines before it."""
    stream = io.BytesIO(data)
    stream.seek(start)
    lines = (line.decode() for line in stream)
    if b'" ' in data:  # strict parsing refuses blanks after a closing quote
        padding = re.compile(f'("(?:[^"]|"")*") +(?={re.escape(delimiter)}|$)|("(?:[^"]|"")*")')
        lines = (padding.sub(r"\1\2", line) if len(line) < 10_000 else line for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = above + 1
    try:
        for fields in reader:
            yield number, fields
            number = above + reader.line_num + 1
    except csv.Error:
        raise InputError(f"{name}, row {number}: a quote is not closed, or a field is far too long.") from None


def _dialect(top: Sequence[bytes], delimiters: str, request: Request) -> tuple[str, Row]:
    """The delimiter that shows the best header, and that header."""
    best: tuple[tuple[int, ...], str, Row] | None = None
    for delimiter in delimiters:
        rows = []
        for number, line in enumerate(top, 1):
            rows.append((number, _fields(line, delimiter)))
            complete = request.required and score(rows[-1][1], request) == len(set(request.required))
            if complete and request.header_row is None:
                return delimiter, rows[-1]
        if request.required:
            header = find_header(rows, request)
            merit: tuple[int, ...] = (score(header[1], request), len(header[1]))
        else:
            # With no names to go by, a title is told from the header by being unlike the rows below.
            widths = Counter(len(fields) for _, fields in rows if len(fields) > 1)
            usual, count = max(widths.items(), key=lambda item: item[::-1], default=(1, 0))
            regular = [row for row in rows if len(row[1]) == usual or request.ragged or request.header_row]
            header = find_header(regular, request)
            merit = (widths.total() if request.ragged else count, delimiter != ",", usual)
        if best is None or merit > best[0]:
            best = merit, delimiter, header
    assert best is not None
    return best[1:]


def _fields(line: bytes, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.decode().rstrip("\n")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _read_regular(
    data: bytes, start: int, above: int, name: str, delimiter: str, header: Sequence[str], positions: dict[str, int]
) -> Sheet | None:
    """None unless each line is one full record, for which both readers agree."""
    if start >= len(data) or not positions or delimiter == " ":
        return None
    if data.find(b'"', start) >= 0 and not _plainly_quoted(data, start, delimiter):
        return None
    keys = list(dict.fromkeys(str(at) for at in positions.values()))
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(data).slice(start),
            pyarrow.csv.ReadOptions(
                column_names=[str(at) for at in range(len(header))],
                block_size=4 * limits.MAX_LINE_BYTES,
                use_threads=False,
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string()), include_columns=keys),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != data.count(b"\n", start) + 1:
        return None
    first = pc.utf8_trim_whitespace(table[keys[0]])
    if pc.any(pc.is_in(first, pa.array(["", header[int(keys[0])].strip()]))).as_py():
        return None  # perhaps an empty row, or the header again
    columns = {column: table[str(at)] for column, at in positions.items()}
    return Sheet(name, columns, pd.RangeIndex(above + 1, above + 1 + table.num_rows))


def _plainly_quoted(data: bytes, start: int, delimiter: str) -> bool:
    """Whether every quote belongs to a field that is quoted from end to end, on one line."""
    mark = f"\\x{ord(delimiter):02x}"
    field = f'(?:"(?:[^"\\n]|"")*"|[^"\\n{mark}]*)'
    offsets = pa.array([start, len(data)], pa.int64()).buffers()[1]
    body = pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, pa.py_buffer(data)])
    return bool(pc.match_substring_regex(body, f"^{field}(?:[\\n{mark}]{field})*$")[0].as_py())
