"""What the UI shows of each asset. Only the public table's values appear in it."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import dagster as dg
import pandas as pd

from cellsupp_dagster.orchestration.bound_release import BoundRelease
from cellsupp_dagster.outputs.files import Published
from cellsupp_dagster.pipeline.results import Step
from cellsupp_dagster.spec import Spec

PREVIEW_ROWS = 12

# name: (type, description, the (step, column) pairs that it is computed from)
Columns = dict[str, tuple[str, str, Sequence[tuple[str, str]]]]


def figures(step: str, result: Step[Any]) -> dict[str, Any]:
    """The step's figures under the run record's names, and the warnings so far. Dagster plots the numbers."""
    rows = result.figures["rows" if step == "raw_table" else "cells"]
    shown = {**result.figures, "seconds": result.seconds[step], "dagster/row_count": rows}
    if result.warnings:
        shown["warnings"] = dg.MetadataValue.md("\n".join(f"- {_text(warning)}" for warning in result.warnings))
    return shown


def publication(published: Published, name: str) -> dict[str, Any]:
    files = {"dagster/uri": "parquet", "report": "report.html", "run_record": "run.json"}
    places = {label: dg.MetadataValue.path(published.files[f"{name}.{suffix}"]) for label, suffix in files.items()}
    rows = len(published.public)  # the first rows are high totals, which are seldom suppressed
    shown = sorted({*range(min(rows, PREVIEW_ROWS)), *range(0, rows, -(-rows // PREVIEW_ROWS))})
    preview = f"{len(shown)} of {rows:,} rows, from the top and from throughout.\n\n"
    return {**places, "preview": dg.MetadataValue.md(preview + _markdown(published.public.iloc[shown]))}


def schema_and_lineage(release: BoundRelease, spec: Spec, step: str) -> dict[str, Any]:
    columns = _columns(spec)[step]
    schema = [dg.TableColumn(name, kind, description) for name, (kind, description, _) in columns.items()]
    lineage = {
        name: [dg.TableColumnDep(release.key(source), column) for source, column in sources]
        for name, (_, _, sources) in columns.items()
    }
    if step == "raw_table":
        lineage = {name: [dg.TableColumnDep(release.upstream, name)] for name in columns} if release.upstream else {}
    described: dict[str, Any] = {"dagster/column_schema": dg.TableSchema(schema)}
    return described | ({"dagster/column_lineage": dg.TableColumnLineage(lineage)} if lineage else {})


def _columns(spec: Spec) -> Mapping[str, Columns]:
    """Each asset after the first, seen as a table with a row for each cell."""

    def raw(*columns: str | None) -> list[tuple[str, str]]:
        return [("raw_table", column) for column in columns if column]

    def dimensions(source: str) -> Columns:
        return {name: ("string", f"The cell's code of {name}.", [(source, name)]) for name in spec.dimensions}

    value = spec.value_name
    who = raw(spec.contributor, spec.holding, spec.weight, spec.contributor_count)
    judged = [("validated_table", value), ("validated_table", "#contributors"), ("validated_table", "#largest")]
    levels = [("primary_cells", "#lower"), ("primary_cells", "#upper"), ("validated_table", value)]
    hidden = [("cleaned_pattern", "#hidden")]
    return {
        "raw_table": {
            **{column: ("string", "A code, as read.", []) for column in spec.code_columns},
            **{column: ("float", "A number, as read.", []) for column in spec.number_columns},
        },
        "validated_table": {
            **{
                name: ("string", f"The cell's code of {name}, at any level.", raw(*columns))
                for name, columns in spec.dimension_columns.items()
            },
            value: ("float", "The cell's true value.", raw(spec.value, spec.weight)),
            "#contributors": ("float", "How many contribute to the cell.", who),
            "#largest": ("float", "The largest contributions.", who + raw(spec.value, spec.waiver, *spec.largest)),
        },
        "primary_cells": {
            **dimensions("validated_table"),
            "#rule": ("string", "The rule that makes the cell primary, if any.", judged),
            "#lower": ("float", "How far the cell must be able to fall.", judged),
            "#upper": ("float", "How far the cell must be able to rise.", judged),
        },
        "suppression_pattern": {
            **dimensions("primary_cells"),
            "#hidden": ("bool", "Whether the cell is primary or secondary.", levels),
        },
        "cleaned_pattern": {
            **dimensions("suppression_pattern"),
            "#hidden": ("bool", "Whether the cell stays suppressed.", [("suppression_pattern", "#hidden"), *levels]),
        },
        "published_table": {
            **dimensions("cleaned_pattern"),
            value: ("float", "The cell's value, or null where suppressed.", [("validated_table", value), *hidden]),
            "suppressed": ("bool", "Whether the cell is suppressed.", hidden),
        },
    }


def _markdown(frame: pd.DataFrame) -> str:
    def line(entries: Sequence[object]) -> str:
        return f"| {' | '.join(map(_text, entries))} |"

    rule = f"|{'---|' * frame.shape[1]}"
    return "\n".join([line(list(frame.columns)), rule, *map(line, frame.itertuples(index=False))])


def _text(entry: object) -> str:
    """Codes stay text, whatever Markdown or HTML they look like."""
    if isinstance(entry, float):
        return "" if pd.isna(entry) else f"{entry:,.15g}"
    return re.sub(r"[!-/:-@\[-`{-~]", r"\\\g<0>", " ".join(str(entry).split()))
