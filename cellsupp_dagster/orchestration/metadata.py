"""What the UI shows of each asset. Only the public table's values appear in it."""

import re
from collections.abc import Sequence
from typing import Any

import dagster as dg
import pandas as pd

from cellsupp_dagster.outputs.figures import FEWEST, quotable
from cellsupp_dagster.pipeline.drafts import Draft
from cellsupp_dagster.pipeline.results import Published, Step

PREVIEW_ROWS = 12

_SUMS_OF_SECONDARIES = ("objective", "objective_before_cleanup", "lower_bound", "gap")


def figures(step: str, result: Step[Any]) -> dict[str, Any]:
    """The step's figures under the run record's names, and the warnings so far. Dagster plots the numbers."""
    rows = result.figures["rows" if step == "raw_table" else "cells"]
    shown = quotable(result.figures)
    if 0 < shown.get("primaries", 0) < FEWEST:  # the public totals often give the sum of all the hidden cells
        shown = {name: figure for name, figure in shown.items() if name not in _SUMS_OF_SECONDARIES}
    return {**_warnings(result), **shown, "seconds": result.seconds[step], "dagster/row_count": rows}


def draft(drafted: Step[Draft], name: str) -> dict[str, Any]:
    """What a reviewer needs. The would-be table has no preview: its values are not public, and may never be."""
    report = dg.MetadataValue.path(drafted.data.addresses[f"{name}.report.html"])
    return {"draft": drafted.data.id, "draft_report": report, **_warnings(drafted)}


def publication(published: Published, name: str) -> dict[str, Any]:
    files = {"dagster/uri": "parquet", "report": "report.html", "run_record": "run.json"}
    places = {label: dg.MetadataValue.path(published.files[f"{name}.{suffix}"]) for label, suffix in files.items()}
    rows = len(published.public)  # the first rows are high totals, which are seldom suppressed
    shown = sorted({*range(min(rows, PREVIEW_ROWS)), *range(0, rows, -(-rows // PREVIEW_ROWS))})
    preview = f"{len(shown)} of {rows:,} rows, from the top and from throughout.\n\n"
    preview += _markdown(published.public.iloc[shown])
    approval = published.record.get("approval")
    signed = {"approved_by": approval["by"], "draft": approval["draft"]} if approval else {}
    return {**places, **signed, "dagster/row_count": rows, "preview": dg.MetadataValue.md(preview)}


def _warnings(result: Step[Any]) -> dict[str, Any]:
    listed = "\n".join(f"- {_text(warning)}" for warning in result.warnings)
    return {"warnings": dg.MetadataValue.md(listed)} if listed else {}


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
