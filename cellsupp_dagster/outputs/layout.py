"""The columns of the public table. The writers, the file check and Dagster's schema all follow this list."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import pyarrow as pa

from cellsupp_dagster.spec import Spec

SUPPRESSED = "suppressed"


@dataclass(frozen=True)
class PublicColumn:
    name: str
    role: Literal["code", "figure", "flag"]
    type: pa.DataType
    description: str
    made_of: tuple[str, ...] = ()  # the dimensions and variables of the validated table that it is computed from
    reveals: tuple[str, ...] = ()  # it is blank wherever one of these variables is suppressed


def public_columns(spec: Spec) -> list[PublicColumn]:
    value = (spec.value_name,)
    return [
        *(PublicColumn(name, "code", pa.string(), f"The cell's code of {name}.", (name,)) for name in spec.dimensions),
        PublicColumn(*value, "figure", pa.float64(), "The cell's value, or null where suppressed.", value, value),
        PublicColumn(SUPPRESSED, "flag", pa.bool_(), "Whether the cell is suppressed."),
    ]


def public_schema(spec: Spec) -> pa.Schema:
    return pa.schema([(column.name, column.type) for column in public_columns(spec)])
