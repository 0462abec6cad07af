"""The libraries that only some formats need."""

from __future__ import annotations

import importlib.util

from cellsupp_dagster.errors import SpecError

_MODULES = {"excel": "python_calamine", "stats": "pyreadstat", "duckdb": "duckdb"}


def has_extra(extra: str) -> bool:
    return importlib.util.find_spec(_MODULES[extra]) is not None


def require_extra(extra: str, what: str) -> None:
    """`what` completes "... needs a package that is not installed"."""
    if not has_extra(extra):
        raise SpecError(f'{what} needs a package that is not installed: pip install "cellsupp-dagster[{extra}]"')
