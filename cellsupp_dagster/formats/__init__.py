"""Bytes to frames and back: text, workbooks, Parquet, statistical packages, DuckDB and the formats of tau-Argus."""

from cellsupp_dagster.formats.hierarchy import read_hierarchy
from cellsupp_dagster.formats.writers import write_csv

__all__ = ["read_hierarchy", "write_csv"]
