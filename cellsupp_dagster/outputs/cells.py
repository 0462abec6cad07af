"""What became of each cell, and the confidential cells file that records it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from cellsupp_dagster.outputs.arrow import bare_parquet, words_at
from cellsupp_dagster.problem import Floats, Mask
from cellsupp_dagster.sensitivity import Primaries
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table
from cellsupp_dagster.table.hierarchy import to_json
from cellsupp_dagster.versions import CELLS_FILE

STATUSES = ("safe", "primary", "secondary", "unprinted")
FIXED = ("", "publish", "hide", "earlier_release")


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
        return np.select([self.primaries.primary, ~self.table.printed, self.hidden], [1, 3, 2]).astype(np.int8)

    @property
    def fixed(self) -> np.ndarray:
        """Indices into FIXED: why the search had no say in a cell that is not primary."""
        marks = self.primaries
        earlier = self.forced & ~marks.primary & self.table.printed
        return np.select([marks.must_publish, marks.must_hide, earlier], [1, 2, 3]).astype(np.int8)


def cells_file(spec: Spec, outcome: Outcome) -> bytes:
    table, primaries = outcome.table, outcome.primaries
    facts = {
        "status": words_at(outcome.status, STATUSES),
        "rule": words_at(primaries.rule.codes, primaries.rule.categories),
        "lower": primaries.lower,
        "upper": primaries.upper,
        "lower_achieved": pa.array(outcome.reach_below, mask=~primaries.primary),
        "upper_achieved": pa.array(outcome.reach_above, mask=~primaries.primary),
        "fixed": words_at(outcome.fixed, FIXED),
    }
    if table.contributors is not None:
        facts["contributors"] = table.contributors
    if "sdmx" in spec.outputs.status_codes:
        facts["CONF_STATUS"] = primaries.sdmx_status(outcome.hidden)
    if "tau_argus" in spec.outputs.status_codes:
        facts["tau_argus_status"] = primaries.argus_status(outcome.hidden, outcome.forced)
    if not table.printed.all():
        facts["printed"] = table.printed
    columns = beside({**_codes(table), **{name: table.variables[name].value for name in spec.figures}}, facts)
    footer = {"cellsupp.format_version": str(CELLS_FILE.version), "cellsupp.hierarchies": to_json(table.dimensions)}
    return bare_parquet(pa.table(columns), footer)


def beside(theirs: dict[str, Any], ours: dict[str, Any]) -> dict[str, Any]:
    """The user's columns, then ours, each with as many underscores appended as its name needs to be free."""
    columns = dict(theirs)
    for name, column in ours.items():
        while name in columns:
            name += "_"
        columns[name] = column
    return columns


def _codes(table: Table) -> dict[str, pa.Array]:
    return {dim.name: words_at(at, dim.codes) for dim, at in zip(table.dimensions, table.codes, strict=True)}
