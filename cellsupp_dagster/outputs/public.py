"""The public table, and its files."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from cellsupp_dagster.formats import write_csv
from cellsupp_dagster.outputs.arrow import bare_parquet, words_at
from cellsupp_dagster.outputs.derived import derive, rounded
from cellsupp_dagster.outputs.layout import PublicColumn, public_columns, public_schema
from cellsupp_dagster.outputs.workbook import workbook
from cellsupp_dagster.problem import Floats, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.outputs import small_below
from cellsupp_dagster.table import Table


def public_table(spec: Spec, table: Table, hidden: Mask) -> pa.Table:
    """A row for each printed cell."""
    shown = {name: shown_values(spec, table, hidden, name) for name in spec.published_values}
    columns = {}
    for column in public_columns(spec):
        match column.role:
            case "code" | "label":
                columns[column.name] = words_of(column, table)
            case "figure":
                columns[column.name] = pa.array(shown[column.name], from_pandas=True)
            case "derived":
                columns[column.name] = pa.array(derive(spec.derived[column.name], shown, table.grid), from_pandas=True)
            case "flag":
                columns[column.name] = pa.array(hidden[table.printed])
            case "mark":
                columns[column.name] = marks(spec, table, hidden[table.printed])
    return pa.table(columns, schema=public_schema(spec))


def shown_values(spec: Spec, table: Table, hidden: Mask, name: str) -> Floats:
    """A figure in the printed cells, NaN where suppressed."""
    values = table.variables[name].value + 0.0  # which turns -0.0 into 0.0
    return np.where(hidden & (name in spec.protected_values), np.nan, values)[table.printed]


def marks(spec: Spec, table: Table, suppressed: Mask) -> pa.Array:
    """For each printed cell, its mark if it is `suppressed`. Small means small, whether or not the cell is primary."""
    small = table.variables[spec.value_name].value[table.printed] < (small_below(spec) or 0)
    return pa.array(np.where(small, spec.outputs.small_mark or "", spec.outputs.mark), pa.string(), mask=~suppressed)


def words_of(column: PublicColumn, table: Table) -> pa.Array:
    """The codes or the labels of the printed cells."""
    at = [dimension.name for dimension in table.dimensions].index(column.made_of[0])
    dimension = table.dimensions[at]
    words = dimension.labels if column.role == "label" and dimension.labels is not None else dimension.codes
    return words_at(table.codes[at][table.printed], words).cast(pa.string())


def public_files(spec: Spec, table: Table, public: pa.Table) -> dict[str, bytes]:
    """The public files by suffix. Their values come from `public` alone, so they can show no more than it does."""
    files = {"parquet": bare_parquet(public)}
    if spec.outputs.csv:
        files["csv"] = _csv(spec, public)
    if spec.outputs.excel:
        files["xlsx"] = workbook(spec, table, public)
    return files


def _csv(spec: Spec, public: pa.Table) -> bytes:
    frame = public.to_pandas()
    decimals = {column.name: column.decimals for column in public_columns(spec) if column.decimals is not None}
    for name, count in decimals.items():
        frame[name] = rounded(frame[name].to_numpy(), count)
    return write_csv(frame, bom=spec.outputs.csv_bom, decimals=decimals)
