"""Workbooks read by calamine, in a process of its own.

calamine allots a sheet's whole rectangle at once, and aborts the process if it cannot. Two far-flung cells are enough.
"""

from __future__ import annotations

import functools
import logging
import pickle
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from typing import IO

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats import limits
from cellsupp_dagster.formats.sheet import Row
from cellsupp_dagster.formats.workbook import child
from cellsupp_dagster.formats.workbook.fields import Book, Padding, as_field, too_large

_log = logging.getLogger(__name__)
# What calamine passes over, and how each kind of workbook stores it. Bytes may match by chance, so these only warn.
_UNSEEN = {
    "a number format with leading zeros, so a code shown as 01 may be read as 1": {
        "xls": rb"\x1e\x04.\x00..[\x02-\x20]\x00(?:\x0000|\x010\x000\x00)",  # FORMAT
        "xlsb": rb"\x2c...[\x02-\x20]\x00\x00\x000\x000\x00",  # BrtFmt
        "ods": rb'min-integer-digits="(?:[2-9]|\d\d)"',
    },
    "a formula's error, such as #N/A, which is read as a blank": {
        "xls": rb"\x05\x02\x08\x00.{7}\x01|\x06\x00.{8}\x02.{5}\xff\xff",  # BOOLERR, FORMULA
        "xlsb": rb"(?:\x03\x09|\x0b[\x10-\x7f]).\x00\x00\x00.\x00\x00\x00[\x07\x0f\x17\x1d\x24\x2a]",  # Brt*Error
        "ods": rb'value-type="error"',
    },
}


def open_xlsx(file: IO[bytes], padding: Padding) -> Book | None:
    """None if calamine fails, so that openpyxl may read the workbook or say what is wrong."""
    status, sheets = _load(file)
    if status or list(sheets) != list(padding):
        return None
    return {title: functools.partial(_rows, blocks, padding[title]) for title, blocks in sheets.items()}


def open_other(file: IO[bytes], name: str, archive: zipfile.ZipFile | None = None) -> Book:
    """An .xls workbook, or with its `archive` an .xlsb or .ods one."""
    status, sheets = _load(file)
    if status == child.LOCKED:
        raise InputError(f"{name} is password-protected. Save a copy without the password.")
    if status == child.TOO_LARGE:
        raise too_large(name)
    if status:
        raise InputError(f"{name} is truncated or damaged, or has a cell far beyond the others.")
    for unseen in _find_unseen(file, archive):
        _log.warning("%s seems to have %s. Save it as .xlsx, where that is noticed.", name, unseen)
    return {title: functools.partial(_rows, blocks, {}) for title, blocks in sheets.items()}


def _load(file: IO[bytes]) -> tuple[int, dict[str, list[bytes]]]:
    file.seek(0)
    # -P keeps this folder's modules from shadowing others. A panic's text may quote a cell, so it is dropped.
    command = [sys.executable, "-P", child.__file__, str(limits.EXCEL_ROWS), str(limits.MAX_SHEET_FIELDS)]
    done = subprocess.run(command, input=file.read(), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    return done.returncode, {} if done.returncode else pickle.loads(done.stdout)


def _rows(blocks: list[bytes], padding: dict[int, dict[int, str]]) -> Iterator[Row]:
    for number, values in enumerate((values for block in blocks for values in pickle.loads(block)), 1):
        fields = [value if type(value) is str else as_field(value) for value in values]
        for at, number_format in padding.get(number, {}).items():
            if at < len(values):
                fields[at] = as_field(values[at], number_format)
        yield number, fields


def _find_unseen(file: IO[bytes], archive: zipfile.ZipFile | None) -> list[str]:
    if archive is None:
        file.seek(0)
        kind, content = "xls", file.read()
    else:
        kind = "ods" if "content.xml" in archive.namelist() else "xlsb"
        parts = [part for part in archive.namelist() if re.fullmatch(r"(content|styles)\.xml|xl/.*\.bin", part)]
        content = b"".join(map(archive.read, parts))
    return [unseen for unseen, patterns in _UNSEEN.items() if re.search(patterns[kind], content, re.DOTALL)]
