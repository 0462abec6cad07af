"""The public table and the confidential cells file, as frames and as bytes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from cellsupp_dagster.formats import write_crosstab, write_csv
from cellsupp_dagster.problem import Floats, Mask
from cellsupp_dagster.sensitivity import Primaries
from cellsupp_dagster.sensitivity.status import argus_status, sdmx_status
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table
from cellsupp_dagster.table.hierarchy import to_json
from cellsupp_dagster.versions import CELLS_FILE

STATUSES = ("safe", "primary", "secondary")
FIXED = ("", "publish", "hide", "earlier_release")


@dataclass(frozen=True)
class Published:
    public: pd.DataFrame
    record: dict[str, Any]
    files: dict[str, str]  # where each file went, by its name


@dataclass(frozen=True)
class Outcome:
    """What became of each cell of a table. Auxiliary cells are left out."""

    table: Table
    primaries: Primaries
    hidden: Mask
    forced: Mask
    reach_below: Floats  # the protection that the witnesses prove
    reach_above: Floats

    @property
    def status(self) -> np.ndarray:
        """Indices into STATUSES."""
        return np.select([self.primaries.primary, self.hidden], [1, 2]).astype(np.int8)

    @property
    def fixed(self) -> np.ndarray:
        """Indices into FIXED: why the search had no say in a cell that is not primary."""
        marks = self.primaries
        return np.select([marks.must_publish, marks.must_hide, self.forced & ~marks.primary], [1, 2, 3]).astype(np.int8)


def public_table(spec: Spec, table: Table, hidden: Mask) -> pa.Table:
    columns = {name: codes.cast(pa.string()) for name, codes in _codes(table).items()}
    values = pa.array(np.where(hidden, 0.0, table.value) + 0.0, mask=hidden)  # + 0.0 turns -0.0 into 0.0
    return pa.table({**columns, spec.value_name: values, "suppressed": hidden})


def public_files(spec: Spec, table: Table, public: pa.Table) -> dict[str, bytes]:
    """The public files by suffix. Their values come from `public` alone, so they can show no more than it does."""
    files = {"parquet": _parquet(public)}
    if spec.outputs.csv:
        files["csv"] = write_csv(public.to_pandas())
    if spec.outputs.excel:
        frame = public.to_pandas().assign(**table.labels())  # the categories put the columns in hierarchy order
        files["xlsx"] = write_crosstab(
            frame, list(spec.dimensions), spec.value_name, spec.outputs.mark, title=spec.name
        )
    return files


def cells_file(spec: Spec, outcome: Outcome) -> bytes:
    table, primaries = outcome.table, outcome.primaries
    facts = {
        "status": _text(outcome.status, STATUSES),
        "rule": _text(primaries.rule.codes, primaries.rule.categories),
        "lower": primaries.lower,
        "upper": primaries.upper,
        "lower_achieved": pa.array(outcome.reach_below, mask=~primaries.primary),
        "upper_achieved": pa.array(outcome.reach_above, mask=~primaries.primary),
        "fixed": _text(outcome.fixed, FIXED),
    }
    if table.contributors is not None:
        facts["contributors"] = table.contributors
    if "sdmx" in spec.outputs.status_codes:
        facts["CONF_STATUS"] = sdmx_status(outcome.hidden, primaries.primary, primaries.rule, primaries.dominant)
    if "tau_argus" in spec.outputs.status_codes:
        facts["tau_argus_status"] = argus_status(
            outcome.hidden,
            primaries.primary,
            primaries.rule,
            primaries.must_publish,
            outcome.forced,
            primaries.declared_safe,
        )
    columns = beside({**_codes(table), spec.value_name: table.value}, facts)
    footer = {"cellsupp.format_version": str(CELLS_FILE.version), "cellsupp.hierarchies": to_json(table.dimensions)}
    return _parquet(pa.table(columns), footer)


def beside(theirs: dict[str, Any], ours: dict[str, Any]) -> dict[str, Any]:
    """The user's columns, then ours, each with as many underscores appended as its name needs to be free."""
    columns = dict(theirs)
    for name, column in ours.items():
        while name in columns:
            name += "_"
        columns[name] = column
    return columns


def _codes(table: Table) -> dict[str, pa.Array]:
    return {dim.name: _text(at, dim.codes) for dim, at in zip(table.dimensions, table.codes, strict=True)}


def _text(indices: np.ndarray, words: Any) -> pa.Array:
    return pa.DictionaryArray.from_arrays(indices.astype(np.int32), pa.array(list(words), pa.string()))


def _parquet(table: pa.Table, footer: dict[str, str] | None = None) -> bytes:
    """With no statistics and no metadata of Arrow's or pandas' own."""
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, table.schema, store_schema=False, write_statistics=False) as writer:
        writer.write_table(table)
        if footer:
            writer.add_key_value_metadata(footer)
    return bytes(sink.getvalue().to_pybytes())
