"""SAS, SPSS and Stata files, read by pyreadstat.

A variable with value labels gives two columns: NAME with the codes, and NAME_label with their labels.
"""

from __future__ import annotations

import re
import warnings
from typing import IO, Any

import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats import limits
from cellsupp_dagster.formats.extras import require_extra
from cellsupp_dagster.formats.files import check_unpacked, name_of, open_binary, size_of
from cellsupp_dagster.formats.frames import read_frame
from cellsupp_dagster.formats.sheet import Request, Sheet, choose_columns
from cellsupp_dagster.formats.spelling import number_code

_SAS_MAGIC = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_KINDS = {  # by pyreadstat's name: what a message calls it, and how such a file starts
    "sas7bdat": ("a SAS file", re.escape(_SAS_MAGIC)),
    "xport": ("a SAS transport file", rb"HEADER RECORD\*{7}LIB"),
    "sav": ("an SPSS file", rb"\$FL[23]@\(#\)"),
    "dta": ("a Stata file", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"),
}
_XPORT_RECORD = 80  # bytes
# Display formats that make a code of a number. Stata counts periods from 1960; SAS and SPSS store a day in them.
_ZEROS = re.compile(r"(?:Z|N|%0)(\d+)(?:\.0?f?)?")
_STATA_PERIODS = {"%tq": (4, "{}Q{}"), "%tm": (12, "{}-{:02}"), "%th": (2, "{}H{}"), "%tw": (52, "{}W{:02}")}
_DATE_PERIODS = {"Q": r"YYQ[A-Z]?|QYR", "M": r"MONYY|YYMON|YYMM[CDNPS]?|MMYY[CDNPS]?|MOYR", "Y": r"YEAR"}
_SAS_EPOCH, _SPSS_EPOCH = np.datetime64("1960-01-01"), np.datetime64("1582-10-14")


def statistical_kind(start: bytes) -> tuple[str, str] | None:
    """pyreadstat's name for the format of a file that starts so, and a message's."""
    return next(((kind, called) for kind, (called, magic) in _KINDS.items() if re.match(magic, start)), None)


def read_statistical(file: IO[bytes], name: str, kind: str, request: Request) -> Sheet:
    """A value that the file declares missing, as SPSS may 99 and Stata .a, is missing."""
    require_extra("stats", f"Reading {name}, {_KINDS[kind][0]},")
    if kind == "xport" and size_of(file) % _XPORT_RECORD:
        raise InputError(f"{name} is truncated or damaged.")
    _, about = _parse(file, name, kind, request.encoding, metadataonly=True)
    if not all(about.column_names):
        raise InputError(f"{name} is damaged: a variable has no name.")
    labels = _value_labels(about, request)
    header = [*about.column_names, *(f"{variable}_label" for variable in labels)]
    variables = [*about.column_names, *labels]
    positions = choose_columns(name, header, request)
    needed = list(dict.fromkeys(variables[at] for at in positions.values())) or variables[:1]
    if (about.number_rows or 0) > limits.MAX_ROWS:
        raise InputError(f"{name} is past the limit of {limits.MAX_ROWS:,} rows.")
    check_unpacked(name, 8 * (about.number_rows or 0) * len(needed), limits.MAX_BYTES)
    frame, _ = _parse(file, name, kind, request.encoding, usecols=needed)
    if len(frame) < (about.number_rows or 0):
        raise InputError(f"{name} is truncated or damaged.")

    columns, numbers = {}, {}
    for column, at in positions.items():
        variable = variables[at]
        values, display = frame[variable], about.original_variable_types.get(variable) or ""
        if at >= len(about.column_names):
            columns[column] = _spelt(values, lambda code, known=labels[variable]: known.get(code) or _plain(code))
        elif (zeros := _ZEROS.fullmatch(display)) and pd.api.types.is_numeric_dtype(values):
            columns[column] = _spelt(values, lambda code, width=int(zeros[1]): _plain(code).zfill(width))
            numbers[column] = values.to_numpy(np.float64, na_value=np.nan)
        elif about.readstat_variable_types[variable] == "float" and not display.startswith(("%t", "%d")):
            columns[column] = values.astype(np.float32)  # so that 0.1 is read as it was meant
        else:
            columns[column] = _as_period(values, display, kind)
    sheet = read_frame(pd.DataFrame(columns, index=frame.index), Request(others=True), name)
    sheet.typed |= numbers
    return sheet


def _parse(file: IO[bytes], name: str, kind: str, encoding: str | None, **options: Any) -> tuple[pd.DataFrame, Any]:
    """The file's own code page holds. `encoding` is for one that states none, or a wrong one."""
    import pyreadstat

    for attempt in dict.fromkeys([None, encoding]):
        file.seek(0)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return getattr(pyreadstat, f"read_{kind}")(file, encoding=attempt, **options)
        except MemoryError:
            raise
        except Exception as error:  # its text may quote a value
            undecodable = isinstance(error, UnicodeError) or re.search("encoding|character set", str(error))
    if undecodable:
        raise InputError(f"{name} has text in an unknown code page. Set input.encoding to it, such as cp1252.")
    raise InputError(f"{name} is truncated or damaged.")


def _value_labels(about: Any, request: Request) -> dict[str, dict[Any, str]]:
    """By variable. SAS keeps them in a catalog, under the name of the variable's format."""
    labels = dict(about.variable_value_labels)
    if request.catalog is not None:
        with open_binary(request.catalog) as file:
            formats = _parse(file, name_of(request.catalog), "sas7bcat", request.encoding)[1].value_labels
        by_name = {_format_name(name): entries for name, entries in formats.items()}
        for variable, display in about.original_variable_types.items():
            labels[variable] = by_name.get(_format_name(display or ""))
    taken = {name.lower() for name in about.column_names}
    return {name: entries for name, entries in labels.items() if entries and f"{name}_label".lower() not in taken}


def _format_name(display: str) -> str:
    """Without the width, as in REGION8."""
    return display.upper().rstrip("0123456789.")


def _plain(code: object) -> str:
    return number_code(str(code)) if isinstance(code, float) else str(code)


def _spelt(values: pd.Series, spell: Any) -> pd.Categorical:
    """`spell` applied once to each distinct value."""
    codes, distinct = pd.factorize(values)
    return pd.Categorical([spell(code) for code in distinct.tolist()]).take(codes, allow_fill=True)


def _as_period(values: pd.Series, display: str, kind: str) -> pd.Series | pd.Categorical:
    """Quarters, months and years as 2024Q1, 2024-01 and 2024, where the display format says that they are."""
    if display[:3] in _STATA_PERIODS:
        per_year, pattern = _STATA_PERIODS[display[:3]]
        return _spelt(values, lambda n: pattern.format(1960 + int(n) // per_year, int(n) % per_year + 1))
    for frequency, pattern in _DATE_PERIODS.items():
        if re.fullmatch(rf"(?:{pattern})\d*\.?", display):

            def spell(day: Any, frequency: str = frequency) -> str:
                if isinstance(day, float):  # pyreadstat leaves a date a number if it does not know the format
                    epoch, unit = (_SPSS_EPOCH, 86_400) if kind == "sav" else (_SAS_EPOCH, 1)
                    day = epoch + int(day // unit)
                return str(pd.Period(str(day), frequency))

            return _spelt(values, spell)
    return values
