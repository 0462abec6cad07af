"""The `public_file` check: the public files, read back as anyone could."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cellsupp_dagster.outputs.checks import Check
from cellsupp_dagster.outputs.derived import derive
from cellsupp_dagster.outputs.layout import public_columns, public_schema
from cellsupp_dagster.outputs.public import marks, public_files, public_table, words_of
from cellsupp_dagster.problem import Floats, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table


def public_file(spec: Spec, table: Table, hidden: Mask, primary: Mask, files: Mapping[str, bytes]) -> Check:
    """`files` are given by suffix."""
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
    figures = {"rows": int(table.printed.sum()), "suppressed": int(hidden[table.printed].sum())}
    return Check("public_file", not faults, message, figures)


def _parquet_faults(spec: Spec, table: Table, hidden: Mask, primary: Mask, data: bytes) -> list[str]:
    file = pq.ParquetFile(pa.BufferReader(data))
    public, schema = file.read(), public_schema(spec)
    if (public.column_names, public.schema.types) != (schema.names, schema.types):
        return [f"does not have just the columns {', '.join(schema.names)}, with their types"]
    printed = np.flatnonzero(table.printed)
    if public.num_rows != len(printed):
        return ["does not have a row for each printed cell"]
    faults = ["has metadata in its footer"] if file.metadata.metadata else []
    for column in public_columns(spec):
        if column.role in ("code", "label") and not public[column.name].combine_chunks().equals(
            words_of(column, table)
        ):
            faults.append(f"does not have the table's {column.role}s of {column.made_of[0]}, in their order")
    for fault, rows in _wrong_rows(spec, table, hidden[printed], primary[printed], public):
        if rows.any():
            faults.append(f"{fault}: {table.describe(int(printed[rows.argmax()]))}")
    return faults


def _wrong_rows(spec: Spec, table: Table, hidden: Mask, primary: Mask, public: pa.Table) -> Iterator[tuple[str, Mask]]:
    """Figures are held against the true values, and what is derived against the file's own figures."""
    shown = {name: public[name].to_numpy() for name in spec.published_values}
    for column in public_columns(spec):
        name, found = column.name, public[column.name]
        if column.reveals:
            yield f"shows a cell that must be suppressed, in {name}", (hidden | primary) & found.is_valid().to_numpy()
        if column.role == "figure":
            due = ~hidden if column.reveals else np.ones_like(hidden)
            truth = table.variables[name].value[table.printed]
            yield f"does not show the value of a published cell, in {name}", due & (shown[name] != truth)
        elif column.role == "derived":
            expected = derive(spec.derived[name], shown, table.grid)
            yield f"has a {name} that does not follow from what it shows", _differ(found.to_numpy(), expected)
        elif column.role == "flag":
            yield "flags a cell wrongly", found.to_numpy() != hidden
        elif column.role == "mark":
            yield "marks a cell wrongly", found.to_numpy() != marks(spec, table, hidden).to_numpy(zero_copy_only=False)


def _differ(one: Floats, other: Floats) -> Mask:
    return (one != other) & ~(np.isnan(one) & np.isnan(other))
