"""The public table, and its files."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from cellsupp_dagster.formats import write_csv
from cellsupp_dagster.outputs.arrow import bare_parquet, words_at
from cellsupp_dagster.outputs.layout import SUPPRESSED, public_schema
from cellsupp_dagster.outputs.workbook import workbook
from cellsupp_dagster.problem import Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table


def public_table(spec: Spec, table: Table, hidden: Mask) -> pa.Table:
    columns = {dim.name: words_at(at, dim.codes) for dim, at in zip(table.dimensions, table.codes, strict=True)}
    columns[spec.value_name] = pa.array(np.where(hidden, 0.0, table.value) + 0.0, mask=hidden)  # -0.0 becomes 0.0
    columns[SUPPRESSED] = pa.array(hidden)
    schema = public_schema(spec)
    return pa.table([columns[field.name].cast(field.type) for field in schema], schema=schema)


def public_files(spec: Spec, table: Table, public: pa.Table) -> dict[str, bytes]:
    """The public files by suffix. Their values come from `public` alone, so they can show no more than it does."""
    files = {"parquet": bare_parquet(public)}
    if spec.outputs.csv:
        files["csv"] = write_csv(public.to_pandas(), bom=spec.outputs.csv_bom)
    if spec.outputs.excel:
        files["xlsx"] = workbook(spec, table, public)
    return files
