"""Whatever the bytes, a parser returns or raises one of our errors, which quotes no value.

CELLSUPP_FUZZ_ROUNDS=20000 makes a long run of it.
"""

import csv
import io
import os
import random
import re
import zipfile

import pandas as pd
import pytest

from cellsupp_dagster.drafting import draft_spec
from cellsupp_dagster.errors import CellsuppError
from cellsupp_dagster.formats import delimited, read_hierarchy
from cellsupp_dagster.formats.argus.jj import read_jj
from cellsupp_dagster.formats.sheet import Request
from cellsupp_dagster.inputs.overrides import read_overrides
from cellsupp_dagster.inputs.published import read_published
from cellsupp_dagster.inputs.reading import read_input
from cellsupp_dagster.interop.argus import import_job
from cellsupp_dagster.spec import load_spec
from tests.support import argus
from tests.support.files import HEADER, RECORDS, SECRET, as_text, as_workbook, put, spec_file, spec_of

ROUNDS = int(os.environ.get("CELLSUPP_FUZZ_ROUNDS", "60"))
PIECES = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"'(),-.0:;<>@[]{}|&*!#\\\x81\xe9\xff"),
    *(b"1e999", b"nan", b"-1", b"9" * 30, b"\xef\xbb\xbf", b"\xff\xfe", b"sep=;\n", b"Total", b"\n\n", "²٣".encode()),
]
CSV = as_text([HEADER, *RECORDS]).encode()
RICH_SPEC = b"""\
name: a
input: {path: a.csv, encoding: cp1250, missing_values: {v: drop}, missing_codes: {code: 0}}
value: v
dimensions: {a: &d {total: 00}, b: {<<: *d, levels: [x, y]}, c: {hierarchy: [a.hrc]}}
rules: [{rule: p_percent, p: 1.5}]
overrides: [a.hst, {cell: {a: 1}, cost: !!float 2}]
previous: old.parquet
"""


def mutate(data: bytes, generator: random.Random) -> bytes:
    for _ in range(generator.randint(1, 3)):
        start = generator.randint(0, len(data))
        end = start + generator.choice([0, 0, 1, 1, 4, 30, len(data)])
        source = generator.randint(0, len(data))
        middle = generator.choice([b"", generator.choice(PIECES), generator.choice(PIECES), data[source : source + 25]])
        data = data[:start] + middle + data[end:]
    return data


def mutate_inside(archive: bytes, generator: random.Random) -> bytes:
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(archive)) as source, zipfile.ZipFile(result, "w") as target:
        victim = generator.choice(["xl/worksheets/sheet1.xml"] * 9 + source.namelist())
        for name in source.namelist():
            target.writestr(name, mutate(source.read(name), generator) if name == victim else source.read(name))
    return result.getvalue()


def survive(parse, path, sample, change=mutate):
    refused = 0
    for seed in range(ROUNDS):
        content = change(sample, random.Random(seed))
        put(path, content)
        try:
            parse()
        except CellsuppError as error:
            refused += 1
            assert error.exit_code == 2
            assert error.__context__ is None or error.__suppress_context__
            # A value that the mutation moved into a header or a code may be quoted as one.
            assert SECRET not in re.sub("'[^' ]*'", "", str(error)), (seed, content)
        except Exception as error:
            error.add_note(f"seed {seed}: {content[:2000]!r}")
            raise
    assert refused


@pytest.mark.parametrize(
    ("sample", "change"),
    [
        (CSV, mutate),
        (CSV.decode().replace(",", ";").replace(".", ",").encode("utf-16"), mutate),
        (pd.DataFrame(RECORDS, columns=HEADER).to_parquet(), mutate),
        (as_workbook(a=[HEADER, *RECORDS]), mutate_inside),
    ],
    ids=["csv", "utf-16", "parquet", "excel"],
)
def test_data(tmp_path, sample, change):
    spec = spec_of(tmp_path)
    survive(lambda: read_input(spec), spec.input.path, sample, change)


def test_crosstabs(tmp_path):
    spec = spec_of(tmp_path, across="size")
    survive(lambda: read_input(spec), spec.input.path, f"firm,region,01,TOTAL\nf,a,{SECRET},2\ng,b,3,4\n".encode())


def test_drafts_are_yaml(tmp_path):
    path = tmp_path / "data.csv"

    def draft():
        text = put(tmp_path / "draft.yaml", draft_spec(path, tmp_path))
        try:
            load_spec(text)
        except CellsuppError as error:
            assert "YAML" not in str(error)

    survive(draft, path, CSV)


def test_specs(tmp_path):
    path = spec_file(tmp_path)
    survive(lambda: load_spec(path), path, RICH_SPEC)


@pytest.mark.parametrize(
    ("name", "sample"),
    [("a.hrc", b"N\n@1\n@@11\n@2\nS\n"), ("a.csv", b"code,parent\nN,Total\n1,N\n"), ("b.csv", b"a;b;c\nN;1;11\nS;;\n")],
)
def test_hierarchies(tmp_path, name, sample):
    survive(lambda: read_hierarchy(tmp_path / name, "Total"), tmp_path / name, sample)


@pytest.mark.parametrize(
    ("parse", "name", "sample"),
    [
        (read_overrides, "a.hst", f"a,1,u\nb,2,c,3\nb,2,pl,{SECRET},5\n"),
        (read_overrides, "a.csv", f"region,size,status,upper\na,1,unsafe,{SECRET}\nb,2,hide,\n"),
        (read_published, "a.csv", f"region,size,turnover\na,1,{SECRET}\nb,2,x\n"),
        (read_published, "a.csv", f"region,Total,1\na,{SECRET},\nb,2,x\n"),
    ],
    ids=["hst", "overrides", "published", "published cross-tab"],
)
def test_files_of_cells(tmp_path, parse, name, sample):
    spec = spec_of(tmp_path)
    survive(lambda: parse(tmp_path / name, spec), tmp_path / name, sample.encode())


def test_jj(tmp_path):
    survive(lambda: read_jj(tmp_path / "a.jj").problem(), tmp_path / "a.jj", argus.JJ.replace("1000", SECRET).encode())


@pytest.mark.parametrize(
    ("job", "name"),
    [
        *(("MICRODATA", name) for name in ("Job.arb", "firms.rda", "firms.asc")),
        *(("TABLE", name) for name in argus.TABLE),
    ],
)
def test_jobs(tmp_path, job, name):
    files = getattr(argus, job)
    path = argus.write_job(tmp_path, files)

    def import_and_read():
        for file in tmp_path.glob("out*"):
            file.unlink()
        spec = load_spec(import_job(path, tmp_path / "out.yaml").spec)
        read_input(spec)
        for overrides in spec.override_entries:
            read_overrides(overrides, spec)

    survive(import_and_read, tmp_path / name, files[name].encode())


def test_the_fast_reader_agrees_with_the_careful_one(monkeypatch):
    def outcome(data):
        try:
            sheet = delimited.read_delimited(data, "a", Request(HEADER))
        except CellsuppError as error:
            return str(error)
        return list(sheet.rows), [[text.strip() for text in column.to_pylist()] for column in sheet.columns.values()]

    sample = as_text([HEADER, *RECORDS], quoting=csv.QUOTE_NONNUMERIC).encode()
    mutants = [mutate(sample, random.Random(seed)) for seed in range(5 * ROUNDS)]
    mutants = [
        data.decode(errors="ignore").replace("\r", "").replace("\0", "").rstrip("\n").encode() for data in mutants
    ]
    fast = [outcome(data) for data in mutants]
    monkeypatch.setattr(delimited, "_read_regular", lambda *_: None)
    assert [outcome(data) for data in mutants] == fast


def test_no_spelling_of_numbers_is_misread(tmp_path):
    """Whatever the locale, a column is read rightly or refused as ambiguous."""
    specs = {mark: spec_of(tmp_path, decimal=mark) for mark in (None, ".", ",")}
    for seed in range(ROUNDS):
        generator = random.Random(seed)
        point, group = generator.choice([(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")])
        places = generator.choice([0, 1, 3, 3])
        numbers = [round(generator.uniform(-1, 9) * 10 ** generator.randint(0, 6), places) for _ in range(2)]
        texts = [f"{number:,.{places}f}".translate(str.maketrans({".": point, ",": group})) for number in numbers]
        content = as_text([HEADER, *(["f", "a", "b", text] for text in texts)], generator.choice(";\t"))
        put(tmp_path / "data.csv", content)
        assert read_input(specs[point])["turnover"].tolist() == numbers
        try:
            assert read_input(specs[None])["turnover"].tolist() == numbers
        except CellsuppError as error:
            assert "ambiguous" in str(error)
