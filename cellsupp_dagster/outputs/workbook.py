"""The public table as a workbook."""

from __future__ import annotations

import pyarrow as pa

from cellsupp_dagster.formats import write_crosstab
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table


def workbook(spec: Spec, table: Table, public: pa.Table) -> bytes:
    """`table` gives the hierarchies. Every figure comes from `public`, and the same table gives the same bytes."""
    frame = public.to_pandas().assign(**table.labels())  # the categories put the columns in hierarchy order
    return write_crosstab(frame, list(spec.dimensions), spec.value_name, spec.outputs.mark, title=spec.name)
