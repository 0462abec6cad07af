"""What changed since the release that is public now."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cellsupp_dagster.outputs.cells import Outcome
from cellsupp_dagster.outputs.layout import SUPPRESSED
from cellsupp_dagster.outputs.words import counted, listed, percent
from cellsupp_dagster.spec import Spec


@dataclass(frozen=True, repr=False)
class LastRelease:
    parquet: bytes
    record: Mapping[str, Any] | None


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
    when = str((last.record or {}).get("published_at") or "")[:10]
    name, settings = f"The last release{f', of {when},' * bool(when)}", _changed_settings(record, last.record)
    try:
        public = pq.read_table(pa.BufferReader(last.parquet), read_dictionary=list(spec.dimensions))
        text = [field.name for field in public.schema if not pa.types.is_floating(field.type)]
        others = set(text) - {SUPPRESSED, "mark", *spec.dimensions, *(f"{own}_label" for own in spec.dimensions)}
        cell = table.locate(public.select(list(spec.dimensions)).to_pandas())
        hidden = public[SUPPRESSED].to_numpy().astype(bool)
    except (KeyError, OSError, pa.ArrowException):
        others = {"unreadable"}
    if others:
        return [f"{name} has another layout, so its cells cannot be compared.", *settings], before

    kept = (cell >= 0) & table.printed[cell]
    revised = np.zeros(len(cell), bool)
    for figure in set(spec.published_values) & set(public.column_names):
        old = public[figure].to_numpy()
        revised |= ~np.isnan(old) & (old != table.variables[figure].value[cell])
    before[table.printed] = Before.NO_ROW
    kinds = np.select([hidden, revised], [Before.SUPPRESSED, Before.SHOWED_ANOTHER], Before.SHOWED_THE_SAME)
    before[cell[kept]] = kinds[kept]
    showed = np.isin(before, [Before.SHOWED_THE_SAME, Before.SHOWED_ANOTHER])
    counts = {
        "shown then and hidden now": (showed & outcome.hidden).sum(),
        "hidden then and shown now": ((before == Before.SUPPRESSED) & ~outcome.hidden).sum(),
        "shown with another figure": ((before == Before.SHOWED_ANOTHER) & ~outcome.hidden).sum(),
        "new": (before == Before.NO_ROW).sum(),
        "gone": (~kept).sum(),
    }
    differences = [f"{counted(int(count), 'cell is', 'cells are')} {what}" for what, count in counts.items() if count]
    sentences = [
        f"{name} hid {hidden.sum():,} of {len(hidden):,} cells ({percent(hidden.mean())}).",
        f"{'; '.join(differences)}." if differences else "The same cells are hidden, and no figure shown has changed.",
    ]
    return [" ".join(sentences), *settings], before


def _changed_settings(record: Mapping[str, Any], last: Mapping[str, Any] | None) -> list[str]:
    if last is None or not isinstance(last.get("spec"), dict):
        return []
    new, old = record["spec"], last["spec"]
    keys = [key for key in dict.fromkeys([*new, *old]) if key != "input" and new.get(key) != old.get(key)]
    data = "The input is the same." if record["input_hash"] == last.get("input_hash") else "The input has changed."
    return [f"{data} " + (f"The spec has changed in {listed(keys)}." if keys else "The spec is the same.")]
