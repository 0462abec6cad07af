"""One way in for every tabular file."""

from __future__ import annotations

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.formats.database import is_duckdb
from cellsupp_dagster.formats.delimited import read_delimited
from cellsupp_dagster.formats.files import PathOrUrl, name_of, open_binary, read_utf8
from cellsupp_dagster.formats.locations import dataset_files
from cellsupp_dagster.formats.parquet import is_parquet, read_dataset, read_parquet
from cellsupp_dagster.formats.sheet import Request, Sheet
from cellsupp_dagster.formats.statistical import read_statistical, statistical_kind

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # a zip archive, and the container of .xls


def read_sheet(location: PathOrUrl, request: Request) -> Sheet:
    """The file's content decides its format, since names lie."""
    name = name_of(location)
    if dataset_files(location) is not None:
        check_keys(request, name, "a Parquet dataset")
        return read_dataset(location, request)
    with open_binary(location) as file:
        start = file.read(32)
        file.seek(0)
        if is_parquet(start):
            check_keys(request, name, "a Parquet file")
            return read_parquet(file, name, request)
        if start.startswith(_WORKBOOKS):
            from cellsupp_dagster.formats.workbook import read_workbook  # openpyxl is slow to import

            check_keys(request, name, "a workbook", "sheet", "header_row")
            return read_workbook(file, name, request)
        if statistical := statistical_kind(start):
            kind, called = statistical
            check_keys(request, name, called, *(["catalog"] if "SAS" in called else []))
            return read_statistical(file, name, kind, request)
        if is_duckdb(start):
            raise SpecError(f"{name} is a DuckDB database. Say what to read in input.query: select * from TABLE")
        check_keys(request, name, "a text file", "delimiter", "header_row")
        return read_delimited(read_utf8(file, name, request.encoding), name, request)


def check_keys(request: Request, name: str, kind: str, *fitting: str) -> None:
    """Refuse a setting that this kind of file would ignore."""
    for key in ("sheet", "delimiter", "header_row", "catalog"):
        if key not in fitting and getattr(request, key) is not None:
            raise SpecError(f"input.{key} does not apply to {name}, which is {kind}.")
