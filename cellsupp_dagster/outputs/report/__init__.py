"""The confidential report: one HTML file, whose script draws a page at a time from arrays embedded in it."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.outputs.cells import FIXED, STATUSES, Outcome
from cellsupp_dagster.outputs.report.arrays import embed
from cellsupp_dagster.outputs.report.changes import LastRelease, changes
from cellsupp_dagster.outputs.report.loss import loss_by_code, loss_by_level
from cellsupp_dagster.outputs.report.merges import best_merges
from cellsupp_dagster.outputs.report.opening import opening, reasons_in_words
from cellsupp_dagster.outputs.report.reliance import reliance
from cellsupp_dagster.outputs.report.structure import found_equations, uniform_groups
from cellsupp_dagster.problem import NOBODY
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table

__all__ = ["LastRelease", "report", "with_record"]

_PAGE = Path(__file__).parent / "page"
_SCRIPTS = ("data", "opening", "marks", "detail", "crosstab", "loss", "protection", "start")
_FACTS = b'<script type="application/json" id="facts">'
_SHARES = 3  # of a cell's largest contributions


def report(
    spec: Spec, outcome: Outcome, record: Mapping[str, Any], witnesses: sp.csr_matrix, last: LastRelease | None
) -> bytes:
    """`last` is the release that this one would replace."""
    table, status = outcome.table, outcome.status
    rests = reliance(outcome.problem, witnesses, status == STATUSES.index("secondary"))
    groups, (changed, before) = uniform_groups(spec, table), changes(spec, outcome, record, last)
    arrays = {
        "status": status,
        "printed": table.printed,
        "fixed": outcome.fixed,
        "declaredSafe": outcome.primaries.declared_safe,
        "before": before,
        "resting": rests.count,  # this and the next two: for the secondaries, in order
        "listedCount": (rests.listed != NOBODY).sum(axis=1),
        "listed": rests.listed[rests.listed != NOBODY],
        **{f"codes{at}": codes for at, codes in enumerate(table.codes)},
        **dict(_figure_arrays(spec, outcome)),
    }
    facts = {
        "record": record,
        "opening": opening(spec, outcome, record, groups) | {"changes": changed},
        "statuses": STATUSES,
        "fixed": FIXED,
        "figures": [{"name": name, "reasons": reasons_in_words(spec, name)} for name in spec.figures],
        **_layout(table),
        "levels": loss_by_level(outcome),
        "codes": loss_by_code(outcome, rests.blame(table.size)),
        "merges": [asdict(merge) for merge in best_merges(spec, table, outcome.primaries)],
        "equations": found_equations(table),
        "groups": groups,
    }
    return _page(spec.name, facts, arrays)


def with_record(page: bytes, record: Mapping[str, Any]) -> bytes:
    """The report of a draft, as that of the release: all that differs is the run record."""
    head, tag, rest = page.partition(_FACTS)
    facts, closing, tail = rest.partition(b"</script>")
    return b"".join([head, tag, _as_json(json.loads(facts) | {"record": record}).encode(), closing, tail])


def _figure_arrays(spec: Spec, outcome: Outcome) -> Iterator[tuple[str, np.ndarray]]:
    """Protected figure k has the problem's cells from k times the table's size on."""
    table, problem, verdict = outcome.table, outcome.problem, outcome.proof
    if table.contributors is not None:
        yield "contributors", table.contributors.round(1)
    if spec.weight and (respondents := table.summary.count(weighted=False)) is not None:
        yield "respondents", respondents
    for number, name in enumerate(spec.figures):
        summary = table.variables[name].summary
        yield f"value{number}", table.variables[name].value
        if name not in spec.protected_values:
            continue
        for rank, size in enumerate(summary.largest.T[: 0 if spec.figures[name].count else _SHARES]):
            share = np.divide(100 * size, summary.magnitude, out=np.zeros(table.size), where=summary.magnitude > 0)
            yield f"share{number}-{rank}", np.where(share > 0, share.round().clip(1, 100), 0).astype(np.uint8)
        own = outcome.primaries.of(name)
        cells = spec.protected_values.index(name) * table.size + np.flatnonzero(own.primary)
        yield f"reason{number}", own.reason
        levels = {"lower": problem.lower, "upper": problem.upper}  # these four: for the figure's primaries, in order
        for kind, level in (levels | {"below": verdict.reach_below, "above": verdict.reach_above}).items():
            yield f"{kind}{number}", level[cells].astype(np.float32)


def _layout(table: Table) -> dict[str, Any]:
    dimensions = [
        {
            "name": dimension.name,
            "codes": dimension.codes.tolist(),
            "labels": None if dimension.labels is None else dimension.labels.tolist(),
            "parent": dimension.parent.tolist(),
        }
        for dimension in table.dimensions
    ]
    tables = [
        {
            "name": printed.name,
            "dimensions": list(printed.dimensions),
            "shown": [(codes + np.uint8(ord("0"))).tobytes().decode() for codes in printed.shown],  # 0 or 1 by code
        }
        for printed in table.grid.tables
    ]
    return {"dimensions": dimensions, "tables": tables}


def _page(name: str, facts: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> bytes:
    script = "\n".join((_PAGE / f"{part}.js").read_text("utf-8") for part in _SCRIPTS)
    page = Template((_PAGE / "report.html").read_text("utf-8")).substitute(
        name=name,  # letters, digits, _ and - only
        style=(_PAGE / "report.css").read_text("utf-8"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        facts=_as_json(facts),
    )
    head, tail = page.encode().split(b"<!-- arrays -->")
    return b"".join([head, *(embed(name, array) for name, array in arrays.items()), tail])


def _as_json(facts: Mapping[str, Any]) -> str:
    return json.dumps(facts, separators=(",", ":")).replace("<", "\\u003c")
