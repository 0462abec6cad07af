"""One way in for every tabular file."""

from __future__ import annotations

from cellsupp_dagster.errors import InputError, SpecError
from cellsupp_dagster.formats.delimited import read_delimited
from cellsupp_dagster.formats.files import PathOrUrl, name_of, open_binary, read_utf8
from cellsupp_dagster.formats.sheet import Request, Sheet
from cellsupp_dagster.formats.typed import read_parquet


def read_sheet(location: PathOrUrl, request: Request) -> Sheet:
    """The file's content decides its format, since names lie."""
    name = name_of(location)
    with open_binary(location) as file:
        magic = file.read(8)
        file.seek(0)
        if magic.startswith(b"PAR1") and (
            (not magic[4:5].isalnum() and magic[4:5] not in b",;\t|\r\n _") or len(magic) < 5
        ):
            _refuse(request, name, "a Parquet file", "sheet", "delimiter", "header_row")
            return read_parquet(file, name, request)
        if magic.startswith(b"PK\x03\x04"):
            from cellsupp_dagster.formats.excel import read_workbook

            _refuse(request, name, "a workbook", "delimiter")
            return read_workbook(file, name, request)
        if magic.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{name} is an old (.xls) or password-protected workbook. Save it as a plain .xlsx file.")
        _refuse(request, name, "a text file", "sheet")
        return read_delimited(read_utf8(file, name, request.encoding), name, request)


def _refuse(request: Request, name: str, kind: str, *keys: str) -> None:
    for key in keys:
        if getattr(request, key) is not None:
            raise SpecError(f"input.{key} does not apply to {name}, which is {kind}.")
