"""Bytes to frames and back: CSV, Excel, Parquet and the formats of tau-Argus."""

from cellsupp_dagster.formats.cells import read_overrides, read_published
from cellsupp_dagster.formats.hierarchy import read_hierarchy
from cellsupp_dagster.formats.input import conform_input, read_input
from cellsupp_dagster.formats.status import argus_status, sdmx_status
from cellsupp_dagster.formats.writers import write_crosstab, write_csv

__all__ = [
    "argus_status",
    "conform_input",
    "read_hierarchy",
    "read_input",
    "read_overrides",
    "read_published",
    "sdmx_status",
    "write_crosstab",
    "write_csv",
]
