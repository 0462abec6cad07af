"""The step from the raw input to the validated table."""

from __future__ import annotations

import pandas as pd

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.formats.limits import MAX_DIMENSIONS
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import schemas
from cellsupp_dagster.table.aggregated import complete
from cellsupp_dagster.table.classify import classify
from cellsupp_dagster.table.microdata import tabulate
from cellsupp_dagster.table.table import Table
from cellsupp_dagster.table.unfinished import refuse_unfinished


def validate_table(raw: pd.DataFrame, spec: Spec) -> Table:
    """Check what `formats.read_input` returned, and build the spec's tables from it."""
    refuse_unfinished(spec)
    if len(spec.dimensions) > MAX_DIMENSIONS:
        raise SpecError(f"dimensions is past the limit of {MAX_DIMENSIONS}.")
    schemas.check_columns(raw, spec)
    build = tabulate if spec.input.kind == "microdata" else complete
    return build(raw, *classify(raw, spec), spec)
