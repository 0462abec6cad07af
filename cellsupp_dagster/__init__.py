"""Cell suppression for statistical tables, as Dagster assets, a command and a Python function."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cellsupp_dagster.errors import CellsuppError, InputError, ProtectionError, SpecError

if TYPE_CHECKING:
    from cellsupp_dagster.api import protect
    from cellsupp_dagster.orchestration import SuppressionComponent, build_suppression_defs

__all__ = [
    "CellsuppError",
    "InputError",
    "ProtectionError",
    "SpecError",
    "SuppressionComponent",
    "build_suppression_defs",
    "protect",
]

# Imported on first use, so that the command and `protect` never load Dagster.
_LAZY = {"protect": "api", "build_suppression_defs": "orchestration", "SuppressionComponent": "orchestration"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})
