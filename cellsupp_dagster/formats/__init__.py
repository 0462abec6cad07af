"""Bytes to frames and back: CSV, Excel, Parquet and the formats of tau-Argus."""

from cellsupp_dagster.formats.hierarchy import read_hierarchy
from cellsupp_dagster.formats.writers import write_crosstab, write_csv

__all__ = [
    "read_hierarchy",
    "write_crosstab",
    "write_csv",
]
