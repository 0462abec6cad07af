"""A small survey, and ways to write it and its spec to files."""

from __future__ import annotations

import csv
import io
from pathlib import Path

import openpyxl
import pandas as pd
import yaml

from cellsupp_dagster.inputs.reading import read_input
from cellsupp_dagster.spec import Spec, load_spec

SECRET = "7654321"  # a value that no message may quote

HEADER = ["firm", "region", "size", "turnover"]
RECORDS = [
    ["f1", "Zürich", "01", 1200.5],
    ["f2", "Zürich", "01", 980.0],
    ["f3", "Zürich", "01", 1010.25],
    ["f4", "Zürich", "1", 7654321.0],
    ["f5", "NA", "01", 15.0],
    ["f6", "NA", "01", 17.75],
    ["f7", "NA", "01", 16.0],
    ["f8", "NA", "1", 3300.0],
    ["f9", "NA", "1", 3100.0],
    ["f10", "NA", "1", 2900.0],
]
SPEC = {
    "name": "sample",
    "input": {"path": "data.csv"},
    "value": "turnover",
    "contributor": "firm",
    "dimensions": {"region": {}, "size": {}},
    "rules": [{"rule": "min_contributors", "n": 3}],
}
CELLS = {"contributor": None, "rules": [{"rule": "small_count", "n": 3}]}


def as_text(rows, delimiter=",", **options) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n", **options).writerows(rows)
    return text.getvalue()


def as_workbook(**sheets) -> bytes:
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def put(path: Path, content: str | bytes) -> Path:
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def spec_file(folder: Path, content: str | bytes | None = None, *, keys: dict | None = None, **source) -> Path:
    """The sample's spec with other top-level `keys` and `input` keys, beside a data file with this content."""
    spec = {**SPEC, **(keys or {}), "input": {**SPEC["input"], **source}}
    put(folder / spec["input"]["path"], as_text([HEADER, *RECORDS]) if content is None else content)
    return put(folder / "spec.yaml", yaml.safe_dump(spec, sort_keys=False))


def spec_of(folder: Path, content: str | bytes | None = None, **options) -> Spec:
    return load_spec(spec_file(folder, content, **options))


def read(folder: Path, content: str | bytes, **options) -> pd.DataFrame:
    return read_input(spec_of(folder, content, **options))


def rows_of(frame: pd.DataFrame, columns=HEADER) -> list[list]:
    return frame[list(columns)].astype(object).to_numpy().tolist()
