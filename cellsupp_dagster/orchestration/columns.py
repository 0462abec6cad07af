"""Each asset's column schema and column lineage."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import dagster as dg
import pyarrow as pa

from cellsupp_dagster.audit.naming import beside
from cellsupp_dagster.orchestration.bound_release import BoundRelease
from cellsupp_dagster.outputs.layout import public_columns
from cellsupp_dagster.spec import Spec

Sources = Sequence[tuple[str, str]]  # each a step and one of its columns

_TYPE_NAMES = {pa.float64(): "float"}  # where the UI knows another name than Arrow's


class AssetColumn(NamedTuple):
    type: str
    description: str
    sources: Sources = ()


def schema_and_lineage(release: BoundRelease, spec: Spec, step: str) -> dict[str, Any]:
    columns = _columns(spec)[step]
    schema = [dg.TableColumn(name, column.type, column.description) for name, column in columns.items()]
    lineage = {
        name: [dg.TableColumnDep(release.key(source), column) for source, column in dict.fromkeys(sources)]
        for name, (_, _, sources) in columns.items()
    }
    if step == "raw_table":
        spread = spec.input.across is not None  # a cross-tab has other columns than are read from it
        upstream = None if spread else release.upstream
        lineage = {name: [dg.TableColumnDep(upstream, name)] for name in columns} if upstream else {}
    described: dict[str, Any] = {"dagster/column_schema": dg.TableSchema(schema)}
    return described | ({"dagster/column_lineage": dg.TableColumnLineage(lineage)} if lineage else {})


def _columns(spec: Spec) -> Mapping[str, Mapping[str, AssetColumn]]:
    """The table and its primaries have the names of the cells file, and the other assets those of their own files."""
    validated = _validated(spec)
    judged = [("validated_table", name) for name in validated if name not in spec.dimensions]
    primaries = _primaries(spec, judged)
    levels = [*(("primary_cells", name) for name in primaries), *judged]
    return {
        "raw_table": {
            **{name: AssetColumn("string", "A code, as read.") for name in spec.code_columns},
            **{name: AssetColumn("float", "A number, as read.") for name in spec.number_columns},
        },
        "validated_table": validated,
        "primary_cells": primaries,
        "suppression_pattern": {"hidden": AssetColumn("bool", "Whether the cell is primary or secondary.", levels)},
        "cleaned_pattern": {
            "hidden": AssetColumn(
                "bool", "Whether the cell is suppressed.", [("suppression_pattern", "hidden"), *levels]
            )
        },
        "published_table": {
            column.name: AssetColumn(
                _TYPE_NAMES.get(column.type, str(column.type)),
                column.description,
                [("validated_table", name) for name in column.made_of]
                + ([("cleaned_pattern", "hidden")] if column.reveals or column.role in ("flag", "mark") else []),
            )
            for column in public_columns(spec)
        },
    }


def _primaries(spec: Spec, judged: Sources) -> dict[str, AssetColumn]:
    ours = {"rule": AssetColumn("string", "The rule that makes the cell primary, if any.", judged)}
    for name in spec.protected_values:
        prefix = f"{name}." if len(spec.protected_values) > 1 else ""
        ours[f"{prefix}lower"] = AssetColumn("float", f"How far the cell's {name} must be able to fall.", judged)
        ours[f"{prefix}upper"] = AssetColumn("float", f"How far the cell's {name} must be able to rise.", judged)
    theirs = dict.fromkeys([*spec.dimensions, *spec.figures])
    return {name: column for name, column in beside(theirs, ours).items() if name not in theirs}


def _validated(spec: Spec) -> dict[str, AssetColumn]:
    def raw(*columns: str | None) -> Sources:
        return [("raw_table", column) for column in columns if column]

    who = raw(spec.contributor, spec.holding, spec.weight, spec.contributor_count)
    codes = {
        name: AssetColumn("string", f"The cell's code of {name}, at any level.", raw(*columns))
        for name, columns in spec.dimension_columns.items()
    }
    figures = {
        name: AssetColumn(
            "float",
            f"The cell's true {name}.",
            who if figure.count == "contributors" else raw(spec.value_columns.get(name), spec.weight),
        )
        for name, figure in spec.figures.items()
    }
    counted = spec.input.kind == "microdata" or spec.contributor_count is not None
    contributors = {"contributors": AssetColumn("float", "How many contribute to the cell.", who)} if counted else {}
    return beside(codes | figures, contributors)
