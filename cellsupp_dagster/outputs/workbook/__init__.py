"""The public table as a workbook. Every figure and mark comes from that table, so it can show no more."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from cellsupp_dagster.formats.writers import add_crosstab, book_bytes, new_book
from cellsupp_dagster.outputs.workbook.publication import Publication
from cellsupp_dagster.outputs.workbook.sheets import lay_out
from cellsupp_dagster.problem import Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.tables import TableSpec
from cellsupp_dagster.table import Table
from cellsupp_dagster.table.cuts import PrintedTable
from cellsupp_dagster.table.hierarchy import labels, positions


def workbook(spec: Spec, table: Table, public: pa.Table) -> bytes:
    """`table` gives the classifications, and the codes that each table prints. The same table gives the same bytes."""
    from cellsupp_dagster.outputs.workbook.writing import add_sheets  # openpyxl is slow to import

    book, publication = new_book(), Publication.of(spec, table.dimensions, public)
    plain, tables = _is_plain(spec), table.grid.tables
    if plain:
        _add_plain(book, publication, tables)
    if not plain or len(tables) > 1:
        add_sheets(book, publication, lay_out(publication, tables, book.sheetnames))
    return book_bytes(book)


def _is_plain(spec: Spec) -> bool:
    """Whether one cross-tab of codes can say all that the spec publishes. Programs rely on getting that sheet first."""
    described = any(
        options.labels or options.breakdowns or options.subtotals or options.unprinted or not options.publish_total
        for options in spec.dimensions.values()
    )
    named = any(isinstance(entry, TableSpec) for entry in spec.tables or ())
    return spec.outputs.excel is True and not (
        spec.values or spec.derived or spec.outputs.small_mark or described or named
    )


def _add_plain(book: object, publication: Publication, tables: Sequence[PrintedTable]) -> None:
    spec, dimensions = publication.spec, publication.dimensions

    def tabulated(crossings: pd.DataFrame) -> Mask:
        codes = positions(dimensions, crossings)
        return np.logical_or.reduce([table.cells(codes) for table in tables])

    frame = labels(dimensions, publication.codes)  # the categories put the columns in hierarchy order
    frame[spec.value_name] = publication.public[spec.value_name].to_numpy()
    linked = tabulated if len(tables) > 1 else None
    add_crosstab(
        book, frame, list(spec.dimensions), spec.value_name, spec.outputs.mark, title=spec.name, tabulated=linked
    )
