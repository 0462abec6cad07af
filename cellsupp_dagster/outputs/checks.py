"""The checks that block a release. Their messages name cells, never values."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cellsupp_dagster.audit import Verdict
from cellsupp_dagster.errors import CellsuppError, ProtectionError
from cellsupp_dagster.outputs.figures import quotable, shares_hidden
from cellsupp_dagster.outputs.layout import SUPPRESSED, public_schema
from cellsupp_dagster.outputs.public import public_files, public_table
from cellsupp_dagster.problem import Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table

Namer = Callable[[int], str]

LISTED = 10  # cells that a message names


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    message: str
    figures: dict[str, Any] = field(default_factory=dict)

    def require(self, error: type[CellsuppError] = ProtectionError) -> None:
        if not self.passed:
            raise error(f"The {self.name} check failed, so nothing is published.\n{self.message}")


def listing(lines: Iterable[str], count: int, shown: int = LISTED) -> str:
    """The first few of `count` lines, indented."""
    rest = [f"and {count - shown:,} more"] if count > shown else []
    return "\n".join(f"  {line}" for line in [*islice(lines, shown), *rest])


def name_with_sums(verdict: Verdict, name: Namer) -> Namer:
    """Name the revealed sums that a verdict numbers after the cells, too."""

    def named(cell: int) -> str:
        if verdict.sums is None or cell < len(verdict.reach_below):
            return name(cell)
        parts = verdict.sums.parts[cell - len(verdict.reach_below)].indices
        rest = [f"{len(parts) - 3} more"] if len(parts) > 3 else []
        return f"the sum {' + '.join([*map(name, parts[:3].tolist()), *rest])}"

    return named


def list_failures(verdict: Verdict, name: Namer) -> str:
    cells, first = np.unique(verdict.failures.cell, return_index=True)
    name = name_with_sums(verdict, name)
    lines = (f"{name(int(cell))} {verdict.failures.describe(at)}" for cell, at in zip(cells, first, strict=True))
    return listing(lines, len(cells))


def additivity(table: Table) -> Check:
    found = table.additivity()
    figures = {"equations": int(found.equations), "mismatches": int(found.mismatches)}
    return Check("additivity", bool(found.passed), found.message, figures)


def protection(verdict: Verdict, primary: Mask, name: Namer) -> Check:
    failing, known = verdict.failures.cells, verdict.known_hidden
    figures = {"primaries": int(primary.sum()), "unprotected": len(failing)}
    if len(failing):
        message = f"The witnesses do not rule out that:\n{list_failures(verdict, name)}"
    elif len(known):
        message = f"Zero or must-publish cells are suppressed:\n{listing(map(name, known.tolist()), len(known))}"
    else:
        message = f"The witnesses prove the protection of all {figures['primaries']:,} primaries."
    return Check("protection", not len(failing) and not len(known), message, figures)


def share_hidden(spec: Spec, table: Table, hidden: Mask) -> Check:
    shares = shares_hidden(table.value, hidden)
    shown = quotable(shares | {"primaries": int(hidden.sum())})
    lines, passed = [], True
    for what in ("cells", "value"):
        key = f"share_{what}_hidden"
        limit = getattr(spec.checks, f"max_{key}")
        over = limit is not None and shares[key] > limit
        passed &= not over
        lines.append(f"{shares[key]:.1%} of the {what} hidden" if key in shown else f"the share of the {what} withheld")
        if limit is not None:
            lines[-1] += f", {'over' if over else 'within'} checks.max_{key}: {limit:g}"
    return Check("share_hidden", passed, "; ".join(lines) + ".", {key: shown[key] for key in shares if key in shown})


def public_file(spec: Spec, table: Table, hidden: Mask, primary: Mask, files: Mapping[str, bytes]) -> Check:
    """Read the public files, given by suffix, as anyone could."""
    try:
        faults = _parquet_faults(spec, table, hidden, primary, files["parquet"])
    except (KeyError, OSError, pa.ArrowException):
        faults = ["is missing, or is not a Parquet file"]
    faults = [f"{spec.name}.parquet {fault}." for fault in faults]
    if set(files) - {"parquet"}:
        expected = public_files(spec, table, public_table(spec, table, hidden))
        changed = [suffix for suffix in files if suffix != "parquet" and files[suffix] != expected.get(suffix)]
        faults += [f"{spec.name}.{suffix} is not a copy of the public table." for suffix in changed]
    message = "\n".join(faults) or "The public table holds the published cells and nothing else."
    return Check("public_file", not faults, message, {"rows": table.size, "suppressed": int(hidden.sum())})


def _parquet_faults(spec: Spec, table: Table, hidden: Mask, primary: Mask, data: bytes) -> list[str]:
    file = pq.ParquetFile(pa.BufferReader(data))
    public, schema = file.read(), public_schema(spec)
    if (public.column_names, public.schema.types) != (schema.names, schema.types):
        return [f"does not have just the columns {', '.join(schema.names)}, with their types"]
    if public.num_rows != table.size:
        return ["does not have a row for each non-empty cell"]
    faults = ["has metadata in its footer"] if file.metadata.metadata else []
    for dimension, at in zip(table.dimensions, table.codes, strict=True):
        if not public[dimension.name].equals(pa.chunked_array([pa.array(list(dimension.codes), pa.string()).take(at)])):
            faults.append(f"does not have the table's codes of {dimension.name}, in their order")
    values, blank = public[spec.value_name].to_numpy(), public[spec.value_name].is_null().to_numpy()
    wrong = {
        "shows a cell that must be suppressed": (hidden | primary) & ~blank,
        "does not show the value of a published cell": ~hidden & (values != table.value),
        "flags a cell wrongly": public[SUPPRESSED].to_numpy() != hidden,
    }
    return faults + [f"{fault}: {table.describe(int(mask.argmax()))}" for fault, mask in wrong.items() if mask.any()]
