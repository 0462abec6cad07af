"""Files to bytes, and bytes to UTF-8."""

from __future__ import annotations

import codecs
import errno
import functools
import gzip
import io
import logging
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, ParamSpec, TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from cellsupp_dagster.errors import CellsuppError, InputError
from cellsupp_dagster.formats import limits
from cellsupp_dagster.urls import safe_location

PathOrUrl = str | Path  # text may be an fsspec URL
BLOCK_BYTES = 1 << 22  # read at a time

_P = ParamSpec("_P")
_T = TypeVar("_T")
_log = logging.getLogger(__name__)

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# How text in another code page looks when it is read as cp1252.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7fÀ-ÿŒœŠšŽž€£§°²³ªº«»·\xb4¿¡©®µ±\xa0\u2013\u2014\u2018-\u201e…•™]"  # a rare sign
    r"|[À-ÿ]{4}|[a-z][À-ÖØ-ÞŠŽŒ]"  # a word of accents, or a capital inside a word
    r"|[£³\u201a][a-zà-ÿ]|[A-Za-z][\u201a\u201c-\u201e•™][A-Za-z]"  # a sign for a letter
    r"|[ÂÃ][\x80-\xbf]"  # UTF-8
)


def sealed(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Let a reader's errors out without the library errors behind them, whose text quotes the data."""

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        try:
            return function(*args, **kwargs)
        except CellsuppError as error:
            error.__cause__ = error.__context__ = None
            raise
        except (MemoryError, pa.ArrowCapacityError):
            pass
        raise InputError("The input does not fit in the memory that this process may use.")

    return wrapper


def name_of(location: PathOrUrl) -> str:
    """The last part of `safe_location`."""
    return safe_location(location).replace("\\", "/").rstrip("/").rpartition("/")[2]


def why_unreadable(error: Exception) -> str:
    """The cause of a failure to open a path or URL. A remote library's own text may quote the URL whole."""
    if isinstance(error, FileNotFoundError):
        return "no such file"
    if isinstance(error, OSError) and error.errno is not None and error.errno in errno.errorcode:
        return os.strerror(error.errno)
    if isinstance(error, PermissionError):
        return "access is denied"
    if isinstance(error, ImportError) or str(error).startswith("Protocol not known"):
        return str(error).rstrip(".")  # fsspec names the package to install, or the protocol
    return f"the request failed with {type(error).__name__}"


@contextmanager
def read_errors(location: PathOrUrl) -> Iterator[None]:
    """Turn whatever a file system raises into an error that names `location` safely."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each file system has errors of its own
        raise InputError(f"Cannot read {safe_location(location)}: {why_unreadable(error)}.") from None


def is_url(location: PathOrUrl) -> bool:
    return "://" in str(location)


def open_stream(location: PathOrUrl) -> IO[bytes]:
    """The bytes as they are stored. Call it under `read_errors`."""
    if is_url(location):
        system, path = file_system(str(location))
        return system.open(path, "rb")
    if Path(location).exists() and not Path(location).is_file():
        raise InputError(f"{location} is not a file.")
    return open(location, "rb")


def file_system(url: str) -> tuple[Any, str]:
    """fsspec's file system for a URL, and the path within it."""
    import fsspec

    system, path = fsspec.core.url_to_fs(url)
    system.invalidate_cache()  # a process that lives on, as a sensor's does, would see an old listing
    return system, path


def open_binary(location: PathOrUrl) -> IO[bytes]:
    """A seekable file of the content, unpacked if it is gzip. A remote file is fetched whole."""
    with read_errors(location):
        file = open_stream(location)
        if is_url(location):
            with file as remote:
                file = io.BytesIO()
                while block := remote.read(BLOCK_BYTES):
                    file.write(block)
                    check_unpacked(name_of(location), file.tell(), limits.MAX_BYTES)
            file.seek(0)
    packed = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    if not packed:
        return file
    with file:
        return _gunzip(file, name_of(location))


def size_of(file: IO[bytes]) -> int:
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    return size


def check_unpacked(name: str, unpacked: int, limit: int, packed: int | None = None) -> None:
    if unpacked > limit:
        raise InputError(f"{name} is past the limit of {limit >> 30} GiB unpacked.")
    if packed is not None and unpacked > max(limits.SMALL_BYTES, limits.MAX_PACKING * packed):
        raise InputError(f"{name} unpacks past the limit of {limits.MAX_PACKING} times its size. Give it as plain CSV.")


def _gunzip(file: IO[bytes], name: str) -> IO[bytes]:
    content = io.BytesIO()
    try:
        with gzip.open(file) as stream:
            while block := stream.read(BLOCK_BYTES):
                content.write(block)
                check_unpacked(name, content.tell(), limits.MAX_BYTES, packed=file.tell())
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{name} is a truncated or damaged gzip file.") from None
    content.seek(0)
    return content


def read_utf8(file: IO[bytes], name: str, encoding: str | None) -> bytes:
    """UTF-8, with \\n between the lines and nothing after the last. `encoding` is for text that is not Unicode."""
    check_unpacked(name, size_of(file), limits.MAX_BYTES)
    data = file.read()
    marked = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None)
    if marked is None and b"\0" in data[:4] and data[:4].count(0) <= 2:
        marked = "utf-16-le" if data[:200][1::2].count(0) > data[:200][::2].count(0) else "utf-16-be"
    if marked is not None:
        data = _recode(data, name, marked)
    elif not data.isascii() and not _is_utf8(data):
        data = _recode(data, name, encoding) if encoding else _western(data, name)
    if b"\0" in data:
        raise InputError(f"{name} is damaged, or is none of text, Parquet, a workbook, SAS, SPSS and Stata.")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.rstrip(b"\n\x1a")
    if not data or data.isspace():
        raise InputError(f"{name} is empty.")
    step = limits.MAX_LINE_BYTES
    if any(data.find(b"\n", start, start + step) < 0 for start in range(0, len(data) - step, step)):
        raise InputError(f"{name} has a line past the limit of {step >> 20} MiB.")
    if len(data) > limits.MAX_ROWS and data.count(b"\n") > limits.MAX_ROWS:
        raise InputError(f"{name} is past the limit of {limits.MAX_ROWS:,} rows.")
    return data


def read_text(location: PathOrUrl, encoding: str | None = None) -> bytes:
    with open_binary(location) as file:
        return read_utf8(file, name_of(location), encoding)


def read_lines(location: PathOrUrl, encoding: str | None = None) -> list[str]:
    return read_text(location, encoding).decode().split("\n")


def as_lines(data: bytes) -> pa.Array:
    """The lines of `read_utf8`'s result, for files too long for a Python string each."""
    return pc.split_pattern(pa.array([data], pa.large_string()), "\n").flatten()


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _recode(data: bytes, name: str, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeError:
        raise InputError(
            f"{name} is not valid {encoding} text. Is it truncated, or in another input.encoding?"
        ) from None


def _western(data: bytes, name: str) -> bytes:
    """Nothing in a file names its code page, so Western European is taken only where the text looks the part."""
    if b"\0" in data:
        return data
    text = data.decode("cp1252", "replace")
    odd = _NOT_WESTERN.search(text)
    if odd:
        row = text.count("\n", 0, odd.start()) + 1
        raise InputError(
            f"{name}, row {row}: the text is neither Unicode nor plainly Western European. "
            "Set input.encoding to its code page, such as cp1250, cp1251 or cp850."
        )
    _log.warning("%s is not Unicode and is read as cp1252. Set input.encoding to confirm or correct that.", name)
    return text.encode()
