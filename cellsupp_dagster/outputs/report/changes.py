"""What changed since the release that is public now."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cellsupp_dagster.audit.naming import counted
from cellsupp_dagster.outputs.cells import Outcome
from cellsupp_dagster.outputs.layout import SUPPRESSED
from cellsupp_dagster.outputs.words import listed, percent
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.outputs import MARK


@dataclass(frozen=True, repr=False)
class LastRelease:
    parquet: bytes
    record: Mapping[str, Any] | None

    @property
    def is_recorded(self) -> bool:
        """Whether the record is of this file, which may have been put there by other means."""
        return hashlib.sha256(self.parquet).hexdigest() in (self.record or {}).get("files", {}).values()


class Before(IntEnum):
    """What the last release did with a cell."""

    UNKNOWN = 0
    NO_ROW = 1
    SHOWED_THE_SAME = 2
    SHOWED_ANOTHER = 3
    SUPPRESSED = 4


def changes(
    spec: Spec, outcome: Outcome, record: Mapping[str, Any], last: LastRelease | None
) -> tuple[list[str], np.ndarray]:
    """Sentences that quote no value, and a `Before` for each cell."""
    table = outcome.table
    before = np.zeros(table.size, np.uint8)
    if last is None:
        return ["Nothing of this name has been published here before."], before
    old = last.record if last.is_recorded else None
    name = f"The last release, of {old['published_at'][:10]}," if old else "The last release"
    settings = [_changed_settings(record, old)] if old else []
    if (public := _comparable(spec, last.parquet)) is None:
        return [f"{name} has another layout, so its cells cannot be compared.", *settings], before

    cell, hidden = table.locate(public.select(list(spec.dimensions)).to_pandas()), public[SUPPRESSED].to_numpy()
    kept = (cell >= 0) & table.printed[cell]
    revised = np.zeros(len(cell), bool)
    for figure in set(spec.published_values) & set(public.column_names):
        then = public[figure].to_numpy()
        revised |= ~np.isnan(then) & (then != table.variables[figure].value[cell])
    before[table.printed] = Before.NO_ROW
    kinds = np.select([hidden, revised], [Before.SUPPRESSED, Before.SHOWED_ANOTHER], Before.SHOWED_THE_SAME)
    before[cell[kept]] = kinds[kept]
    showed = np.isin(before, [Before.SHOWED_THE_SAME, Before.SHOWED_ANOTHER])
    counts = {
        "Newly hidden": (showed & outcome.hidden).sum(),
        "Newly shown": ((before == Before.SUPPRESSED) & ~outcome.hidden).sum(),
        "Shown with another figure": ((before == Before.SHOWED_ANOTHER) & ~outcome.hidden).sum(),
        "New": (before == Before.NO_ROW).sum(),
        "Gone": (~kept).sum(),
    }
    differences = [f"{what}: {counted(int(count), 'cell')}." for what, count in counts.items() if count]
    sentences = [
        f"{name} hid {hidden.sum():,} of {len(hidden):,} cells ({percent(hidden.mean())}).",
        " ".join(differences) or "The same cells are hidden, and no figure shown has changed.",
    ]
    return [" ".join(sentences), *settings], before


def _comparable(spec: Spec, parquet: bytes) -> pa.Table | None:
    """The public table, if it has the same dimensions. Its figures may be others."""
    try:
        public = pq.ParquetFile(pa.BufferReader(parquet), read_dictionary=list(spec.dimensions)).read()
        flags = public[SUPPRESSED]
    except (KeyError, OSError, pa.ArrowException):
        return None
    others = {field.name for field in public.schema if not pa.types.is_floating(field.type)}
    beside = {SUPPRESSED, MARK, *(f"{name}_label" for name in spec.dimensions)} - set(spec.dimensions)
    sound = flags.type == pa.bool_() and not flags.null_count and len(flags)
    return public if sound and others - beside == set(spec.dimensions) else None


def _changed_settings(record: Mapping[str, Any], last: Mapping[str, Any]) -> str:
    """Where the input lies does not count."""
    new, old = (own["spec"] | {"input": own["spec"]["input"] | {"path": None}} for own in (record, last))
    keys = [key for key in dict.fromkeys([*new, *old]) if new.get(key) != old.get(key)]
    data = "The input is the same." if record["input_hash"] == last["input_hash"] else "The input has changed."
    return f"{data} " + (f"The spec has changed in {listed(keys)}." if keys else "The spec's keys are the same.")
