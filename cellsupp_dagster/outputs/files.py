"""Moved to cells.py."""

from cellsupp_dagster.outputs.cells import beside

__all__ = ["beside"]
