"""The confidential report: one HTML file, whose script draws a page at a time from arrays embedded in it."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from cellsupp_dagster.outputs.cells import FIXED, Outcome
from cellsupp_dagster.spec import Spec

_HERE = Path(__file__).parent
_FACTS = b'<script type="application/json" id="facts">'


def report(spec: Spec, outcome: Outcome, record: Mapping[str, Any]) -> bytes:
    table, marks = outcome.table, outcome.primaries
    primary = np.flatnonzero(marks.primary)
    arrays = {
        "value": table.value,
        "status": outcome.status.view(np.uint8),
        "fixed": outcome.fixed.view(np.uint8),
        "rule": marks.rule.codes[primary].astype(np.uint8),  # this and the next four: for the primaries, in order
        "lower": marks.lower[primary],
        "upper": marks.upper[primary],
        "below": outcome.reach_below[primary],
        "above": outcome.reach_above[primary],
    }
    for at, dimension in enumerate(table.dimensions):
        arrays[f"codes{at}"] = table.codes[at].astype(np.min_scalar_type(len(dimension.codes)))
    facts = {
        "record": record,
        "valueName": spec.value_name,
        "rules": list(marks.rule.categories),
        "fixed": FIXED,
        "tables": spec.linked_tables,
        "dimensions": [{"name": d.name, "codes": list(d.codes), "depth": d.depth.tolist()} for d in table.dimensions],
        "loss": _loss_by_level(outcome),
    }
    script, style = ((_HERE / name).read_text("utf-8") for name in ("report.js", "report.css"))
    page = Template((_HERE / "report.html").read_text("utf-8")).substitute(
        name=spec.name,  # letters, digits, _ and - only
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        facts=_as_json(facts),
    )
    head, tail = page.encode().split(b"<!-- arrays -->")
    return b"".join([head, *(_embed(name, array) for name, array in arrays.items()), tail])


def with_record(page: bytes, record: Mapping[str, Any]) -> bytes:
    """The report of a draft, as that of the release: all that differs is the run record."""
    head, opening, rest = page.partition(_FACTS)
    facts, closing, tail = rest.partition(b"</script>")
    return b"".join([head, opening, _as_json(json.loads(facts) | {"record": record}).encode(), closing, tail])


def _as_json(facts: Mapping[str, Any]) -> str:
    return json.dumps(facts).replace("<", "\\u003c")


def _embed(name: str, array: np.ndarray) -> bytes:
    content = base64.b64encode(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    opening = f'<script type="text/plain" id="array-{name}" data-type="{array.dtype.name}">'
    return b"".join([opening.encode(), content, b"</script>\n"])


def _loss_by_level(outcome: Outcome) -> list[dict[str, Any]]:
    table, status, weight = outcome.table, outcome.status, np.abs(outcome.table.value)
    rows = []
    for dimension, codes in zip(table.dimensions, table.codes, strict=True):
        levels = int(dimension.depth.max()) + 1
        key = dimension.depth.astype(np.intp)[codes] * 3 + status
        cells, value = (np.bincount(key, w, levels * 3).reshape(levels, 3).tolist() for w in (None, weight))
        rows += [
            {"dimension": dimension.name, "level": level, "cells": cells[level], "value": value[level]}
            for level in range(levels)
            if any(cells[level])
        ]
    return rows
