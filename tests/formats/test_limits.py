"""Input past a limit, or broken, is refused by name: with exit 2, under caps on memory and processor time."""

import gzip
import io
import json
import os
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cellsupp_dagster.formats import limits
from tests.support.files import CELLS, HEADER, RECORDS, SECRET, as_text, as_workbook, put, spec_file

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux")

CLEAN = as_text([HEADER, *RECORDS])
# The cap on processor time stops a runaway. Each case is expected to take a small part of it.
CAPPED = """
import contextlib, io, json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
from cellsupp_dagster.cli import main
for arguments in json.load(sys.stdin):
    with contextlib.redirect_stderr(io.StringIO()) as text, contextlib.redirect_stdout(text):
        status = main(arguments)
    print(json.dumps([status, text.getvalue()]), flush=True)
"""


def with_hierarchy(folder, name, text):
    put(folder / name, text)
    return spec_file(folder, keys={"dimensions": {"region": {"hierarchy": name}}})


def with_dimensions(folder, count, records):
    names = [f"d{at}" for at in range(count)]
    codes = np.random.default_rng(0).integers(0, 50, (records, count))
    content = pd.DataFrame(codes, columns=names).assign(firm=range(records), turnover=SECRET).to_csv(index=False)
    return spec_file(folder, content, keys={"dimensions": {name: {} for name in names}})


def with_sheet(folder, xml):
    content = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(as_workbook(a=[HEADER]))) as source,
        zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as target,
    ):
        for name in source.namelist():
            target.writestr(name, xml(source.read(name)) if "worksheets" in name else source.read(name))
    return spec_file(folder, content.getvalue())


def entity_bomb(sheet):
    entities = "".join(f'<!ENTITY e{at} "{f"&e{at - 1};" * 10 if at else "lol"}">' for at in range(10))
    return f"<!DOCTYPE a [{entities}]>".encode() + sheet[sheet.index(b"<worksheet") :].replace(b"firm", b"&e9;")


def sparse_file(folder):
    spec = spec_file(folder)
    os.truncate(folder / "data.csv", limits.MAX_BYTES + 1)
    return spec


def many_rows(folder):
    spec = spec_file(folder, keys={"value": None, "contributor": None, "dimensions": {"a": {}}})
    pq.write_table(pa.table({"a": pa.nulls(limits.MAX_ROWS + 1)}), folder / "data.csv")
    return spec


def alias_bomb(folder, *, merging=False):
    refer = "{{<<: [{}]}}" if merging else "[{}]"
    lines = [f"a{at}: &a{at} " + refer.format(", ".join([f"*a{at - 1}"] * 10)) for at in range(1, 12)]
    return put(folder / "spec.yaml", "\n".join(["a0: &a0 {x: y}", *lines]))


CHAIN = "code,parent\n0,Total\nNA,0\nZürich,0\n" + "".join(f"{at + 1},{at}\n" for at in range(100_000))
CASES = {
    "too many dimensions": (lambda f: with_dimensions(f, limits.MAX_DIMENSIONS + 1, 3), "past the limit"),
    "too many cells": (lambda f: with_dimensions(f, limits.MAX_DIMENSIONS, 200), "past the limit"),
    "too many cells from many records": (lambda f: with_dimensions(f, 12, 20_000), "past the limit"),
    "deep hierarchy": (lambda f: with_hierarchy(f, "h.csv", CHAIN), "past the limit"),
    "deep hrc": (
        lambda f: with_hierarchy(f, "h.hrc", "".join("@" * at + f"c{at}\n" for at in range(999))),
        "past the limit",
    ),
    "cycle": (lambda f: with_hierarchy(f, "h.csv", "code,parent\nZürich,Total\nNA,a\na,b\nb,a\n"), "cycle"),
    "duplicate cells": (
        lambda f: spec_file(f, f"region,size,turnover\na,b,{SECRET}\na,b,{SECRET}", kind="cells", keys=CELLS),
        "row",
    ),
    "infinity": (lambda f: spec_file(f, CLEAN.replace("15.0", "inf")), "infinite"),
    "infinity in parquet": (
        lambda f: spec_file(f, pd.DataFrame([["f", "a", "b", np.inf]], columns=HEADER).to_parquet()),
        "infinite",
    ),
    "overflowing sum": (
        lambda f: spec_file(f, CLEAN.replace("15.0", "1e308").replace("16.0", "1e308")),
        "past the limit",
    ),
    "empty": (lambda f: spec_file(f, ""), "empty"),
    "truncated csv": (lambda f: spec_file(f, CLEAN[:-10]), "truncated"),
    "truncated parquet": (
        lambda f: spec_file(f, pd.DataFrame(RECORDS, columns=HEADER).to_parquet()[:-50]),
        "truncated",
    ),
    "truncated workbook": (lambda f: spec_file(f, as_workbook(a=[HEADER, *RECORDS])[:-50]), "truncated"),
    "long line": (lambda f: spec_file(f, CLEAN + "," * (3 << 20)), "past the limit"),
    "many columns": (lambda f: spec_file(f, ",".join(HEADER) + "," * 20_000 + "\n" + CLEAN), "past the limit"),
    "huge file": (sparse_file, "past the limit"),
    "many rows": (many_rows, "past the limit"),
    "gzip bomb": (lambda f: spec_file(f, gzip.compress(b"a\n" * (1 << 22)) * 1000), "past the limit"),
    "zip bomb": (lambda f: with_sheet(f, lambda sheet: sheet + b" " * (64 << 20)), "past the limit"),
    "xml bomb": (lambda f: with_sheet(f, entity_bomb), "damaged"),
    "far row": (
        lambda f: with_sheet(f, lambda s: s.replace(b"</sheetData>", b'<row r="999999999"/></sheetData>')),
        "past the limit",
    ),
    "alias bomb": (alias_bomb, "past the limit"),
    "merge bomb": (lambda f: alias_bomb(f, merging=True), "past the limit"),
    "nested spec": (lambda f: put(f / "spec.yaml", "a: " + "[" * 100_000), "past the limit"),
    "huge spec": (lambda f: put(f / "spec.yaml", CLEAN * 10_000), "past the limit"),
    "huge jj": (lambda f: put(f / "a.jj", "0\n999999999999\n"), "past the limit"),
    "truncated jj": (lambda f: put(f / "a.jj", f"0\n1\n0 {SECRET} 1 u 0 9e9 1 1 0\n999999999999\n"), "truncated"),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folders = {name: tmp_path_factory.mktemp("case") for name in CASES}
    commands = []
    for name, (make, _) in CASES.items():
        path = str(make(folders[name]))
        commands.append(["jj", "audit", path] if path.endswith(".jj") else ["run", path, "--out", str(folders[name])])
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")  # each thread reserves address space
    environment = {**os.environ, **threads, "ARROW_DEFAULT_MEMORY_POOL": "system"}
    child = subprocess.run(
        [sys.executable, "-c", CAPPED], input=json.dumps(commands), capture_output=True, text=True, env=environment
    )
    (folders["huge file"] / "data.csv").unlink()
    results = [json.loads(line) for line in child.stdout.splitlines()]
    results += [[child.returncode, child.stderr]] * (len(CASES) - len(results))
    return {name: (*result, folders[name]) for name, result in zip(CASES, results, strict=True)}


@pytest.mark.parametrize("name", CASES)
def test_refused(outcomes, name):
    status, text, folder = outcomes[name]
    assert status == 2, text
    assert CASES[name][1] in text
    assert "Traceback" not in text
    assert SECRET not in text
    assert not list(folder.glob("public/*"))
