"""Moved: see cells.py, public.py and pipeline/results.py."""

from typing import Any

from cellsupp_dagster.outputs.cells import beside

Published = Any

__all__ = ["Published", "beside"]
