"""The step from the raw input to the validated table."""

from __future__ import annotations

import pandas as pd

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.formats.limits import MAX_DIMENSIONS
from cellsupp_dagster.inputs.recoding import recode
from cellsupp_dagster.inputs.schemas import check_rows, with_figures
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import cautions, schemas
from cellsupp_dagster.table.aggregated import complete
from cellsupp_dagster.table.classify import classify
from cellsupp_dagster.table.microdata import tabulate
from cellsupp_dagster.table.plan import Plan
from cellsupp_dagster.table.public_figures import check_public_figures
from cellsupp_dagster.table.table import Table


def validate_table(raw: pd.DataFrame, spec: Spec) -> Table:
    """Check what `read_input` returned, and build the spec's tables from it."""
    if max(map(len, spec.linked_tables)) > MAX_DIMENSIONS:
        raise SpecError(f"A table is past the limit of {MAX_DIMENSIONS} dimensions. List smaller ones under tables.")
    check_rows(raw, spec)
    rows = recode(raw, spec)
    classifications, codes = classify(rows, spec)
    build = tabulate if spec.input.kind == "microdata" else complete
    table = build(with_figures(rows, spec), Plan.of(classifications, spec), codes, spec)
    for name in spec.protected_values:
        figure, own = table.of(name), spec.for_value(name)
        schemas.check_cells(table.dimensions, table.codes, figure.value, own)
        cautions.warn_of_one_sign(figure, own)
        cautions.warn_of_a_stated_count(own)
        cautions.warn_of_repeated_contributors(figure, own)
    cautions.warn_of_small_differences(table, spec)
    check_public_figures(table, spec)
    return table
