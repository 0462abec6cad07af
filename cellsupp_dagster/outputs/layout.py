"""The columns of the public table. The writers, the file check and Dagster's schema all follow this list."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import pyarrow as pa

from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.outputs import MARK, small_below
from cellsupp_dagster.spec.values import Share

SUPPRESSED = "suppressed"


@dataclass(frozen=True)
class PublicColumn:
    name: str
    role: Literal["code", "label", "figure", "derived", "flag", "mark"]
    type: pa.DataType
    description: str
    made_of: tuple[str, ...] = ()  # the dimensions and variables of the validated table that it is computed from
    reveals: tuple[str, ...] = ()  # it is blank wherever one of these variables is suppressed
    decimals: int | None = None  # in the CSV file and the workbook


def public_columns(spec: Spec) -> list[PublicColumn]:
    return [
        *(column for name in spec.dimensions for column in _of_dimension(spec, name)),
        *(column for name in spec.published_values for column in _of_figure(spec, name)),
        *(_derived(spec, name) for name in spec.derived),
        PublicColumn(SUPPRESSED, "flag", pa.bool_(), "Whether the cell is suppressed."),
        *_mark(spec),
    ]


def public_schema(spec: Spec) -> pa.Schema:
    return pa.schema([(column.name, column.type) for column in public_columns(spec)])


def _of_dimension(spec: Spec, name: str) -> Iterator[PublicColumn]:
    yield PublicColumn(name, "code", pa.string(), f"The cell's code of {name}.", (name,))
    if spec.dimensions[name].labels:
        yield PublicColumn(f"{name}_label", "label", pa.string(), f"The name of that code of {name}.", (name,))


def _of_figure(spec: Spec, name: str) -> Iterator[PublicColumn]:
    figure = spec.figures[name]
    description = "A figure that is public anyway." if figure.public else "The cell's value, or null where suppressed."
    yield PublicColumn(name, "figure", pa.float64(), description, (name,), _protected(spec, name), figure.decimals)


def _derived(spec: Spec, name: str) -> PublicColumn:
    derived = spec.derived[name]
    if isinstance(derived, Share):
        formula = f"{derived.share} in percent of its total along {derived.of}"
    else:
        formula = " / ".join(derived.ratio) + (f", per {derived.per:,.15g}" if derived.per != 1 else "")
    description, reveals = f"{formula}, or null unless both are shown.", _protected(spec, *derived.made_of)
    return PublicColumn(name, "derived", pa.float64(), description, derived.made_of, reveals, derived.decimals)


def _mark(spec: Spec) -> Iterator[PublicColumn]:
    if n := small_below(spec):
        name, outputs = spec.value_name, spec.outputs
        description = f"Where suppressed: {outputs.small_mark} if {name} is under {n}, and {outputs.mark} if it is not."
        yield PublicColumn(MARK, "mark", pa.string(), description, (name,))


def _protected(spec: Spec, *figures: str) -> tuple[str, ...]:
    return tuple(name for name in figures if name in spec.protected_values)
