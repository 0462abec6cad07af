"""The failures that a user can act on. No message holds a cell's or a record's value."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from cellsupp_dagster.urls import without_passwords

if TYPE_CHECKING:
    import pandas as pd


class CellsuppError(Exception):
    """A failure with a known cause.

    `details` maps a file suffix, such as "additivity.csv", to a frame that may hold values. Whoever has
    an output folder writes it to confidential/NAME.SUFFIX. It is no part of the message.
    """

    exit_code = 2

    def __init__(self, message: str, *, details: Mapping[str, pd.DataFrame] | None = None) -> None:
        super().__init__(without_passwords(message))
        self.details = dict(details or {})


class SpecError(CellsuppError):
    """The spec is wrong, or asks for what this machine cannot do."""


class InputError(CellsuppError):
    """A data, hierarchy or override file is wrong."""


class ProtectionError(CellsuppError):
    """The table cannot be protected, or a pattern is not safe."""

    exit_code = 1
