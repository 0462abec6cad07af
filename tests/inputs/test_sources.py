"""Inputs other than one local file: dataset folders, URLs and queries. And how a change in any is noticed."""

import hashlib
import shutil

import duckdb
import fsspec
import pandas as pd
import pyarrow.parquet as pq
import pytest

from cellsupp_dagster.errors import CellsuppError, InputError
from cellsupp_dagster.formats import extras, limits
from cellsupp_dagster.formats.codes import read_codes
from cellsupp_dagster.inputs.reading import read_input
from cellsupp_dagster.inputs.sources import UNREADABLE, count_rows, read_batches, source_hash, source_stamp
from cellsupp_dagster.spec import load_spec
from tests.support.files import HEADER, RECORDS, SECRET, SPEC, put, rows_of

FRAME = pd.DataFrame(RECORDS, columns=HEADER)


def spec_at(path, **source):
    return load_spec({**SPEC, "input": {"path": str(path), **source}})


def records_at(path, **source):
    return sorted(rows_of(read_input(spec_at(path, **source))))


@pytest.fixture
def dataset(tmp_path):
    FRAME.to_parquet(tmp_path / "firms", partition_cols=["region", "size"], index=False)
    put(tmp_path / "firms" / "_SUCCESS", "")
    put(tmp_path / "firms" / ".part.crc", "x")
    return tmp_path / "firms"


@pytest.fixture
def database(tmp_path):
    with duckdb.connect(tmp_path / "house.duckdb") as connection:
        connection.from_df(FRAME).create("firms")
    return tmp_path / "house.duckdb"


def test_a_dataset_keeps_the_codes_of_its_folders_as_text(dataset):
    assert records_at(dataset) == sorted(RECORDS)


def test_a_partition_without_a_code(tmp_path):
    FRAME.replace("NA", None).to_parquet(tmp_path / "firms", partition_cols=["region"])
    with pytest.raises(InputError, match="region has no code"):
        records_at(tmp_path / "firms")


def test_files_may_differ_in_the_width_of_a_type_and_in_the_order_of_columns(tmp_path):
    FRAME[:4].to_parquet(tmp_path / "a.parquet")
    FRAME[4:7].iloc[:, ::-1].astype({"region": "category", "turnover": "float32"}).to_parquet(tmp_path / "b.parquet")
    FRAME[7:].astype({"turnover": int}).to_parquet(tmp_path / "c.parquet")
    FRAME[:0].astype(object).to_parquet(tmp_path / "d.parquet")
    assert records_at(tmp_path) == sorted(RECORDS)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("b.csv", f"a\n{SECRET}", "b.csv is not a Parquet file"),
        ("b.parquet", FRAME.to_parquet()[:-9], "b.parquet is a truncated"),
        ("b.parquet", FRAME.drop(columns="size").to_parquet(), "b.parquet has no column 'size'"),
        ("b.parquet", FRAME.assign(size=1).to_parquet(), "differ in the type of size"),
        ("_delta_log/0.json", "{}", "Delta table"),
        ("_temporary/0/b.parquet", "", "still being written"),
    ],
    ids=["stray", "cut", "column", "type", "delta", "unfinished"],
)
def test_a_folder_that_is_not_one_table(tmp_path, name, content, message):
    FRAME.to_parquet(tmp_path / "a.parquet")
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    put(tmp_path / name, content)
    with pytest.raises(InputError, match=message):
        records_at(tmp_path)


def test_the_limit_on_rows_is_for_all_files_together_and_not_for_batches(dataset, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 5)
    with pytest.raises(InputError, match="past the limit"):
        records_at(dataset)
    assert sum(len(sheet.rows) for sheet in read_batches(spec_at(dataset).input, HEADER)) == len(RECORDS)


@pytest.mark.parametrize("folder", [False, True])
def test_batches_hold_every_row_once(dataset, folder):
    FRAME.to_parquet(dataset.parent / "one.parquet", row_group_size=7)
    source = spec_at(dataset if folder else dataset.parent / "one.parquet").input
    batches = list(read_batches(source, HEADER, rows=4))
    assert max(len(sheet.rows) for sheet in batches) <= 4
    assert [row for sheet in batches for row in sheet.rows] == list(range(1, count_rows(source) + 1))
    pairs = [pair for s in batches for pair in zip(read_codes(s, "firm"), read_codes(s, "size"), strict=True)]
    assert sorted(pairs) == sorted((row[0], row[2]) for row in RECORDS)


def test_another_source_is_one_batch(tmp_path):
    source = spec_at(put(tmp_path / "a.csv", FRAME.to_csv())).input
    assert ([len(sheet.rows) for sheet in read_batches(source, HEADER, rows=4)], count_rows(source)) == ([10], None)


def test_a_files_hash_is_its_sha256(tmp_path):
    source = spec_at(tmp_path / "a.csv").input
    assert (source_hash(source), source_stamp(source)) == (UNREADABLE, None)
    put(tmp_path / "a.csv", "a")
    assert source_hash(source) == hashlib.sha256(b"a").hexdigest()


def test_a_folders_version_follows_its_data_and_their_codes(dataset):
    def version(folder=dataset):
        return source_hash(spec_at(folder).input), source_stamp(spec_at(folder).input)

    seen = [version()]
    put(dataset / "_SUCCESS", "again")
    assert version() == seen[0]
    assert version(shutil.copytree(dataset, dataset.parent / "copy"))[0] == seen[0][0]
    (dataset / "region=NA").rename(dataset / "region=NB")
    seen.append(version())
    part = next(dataset.rglob("*.parquet"))
    pq.write_table(pq.ParquetFile(part).read()[:0], part)
    seen.append(version())
    part.unlink()
    assert len({mark for pair in (*seen, version()) for mark in pair}) == 8


def test_a_file_and_a_folder_behind_a_url(dataset):
    system, url = fsspec.filesystem("memory"), f"memory://{dataset.parent.name}"
    system.put(str(dataset), f"{url}/firms", recursive=True)
    system.pipe(f"{url}/a.csv", FRAME.to_csv().encode())
    assert records_at(f"{url}/firms") == records_at(f"{url}/a.csv") == sorted(RECORDS)
    assert source_hash(spec_at(f"{url}/firms/").input) == source_hash(spec_at(dataset).input)
    before = source_stamp(spec_at(f"{url}/a.csv").input)
    assert before == source_stamp(spec_at(f"{url}/a.csv").input) is not None
    system.pipe(f"{url}/a.csv", b"other")
    assert source_stamp(spec_at(f"{url}/a.csv").input) != before


def test_a_query_is_hashed_by_its_rows(database):
    def hashed(query="select * from firms"):
        return source_hash(spec_at(database, query=query).input)

    def change(statement):
        with duckdb.connect(database) as connection:  # which fails if a reader has left the database open
            connection.execute(statement)

    assert records_at(database, query="select * from firms;") == sorted(RECORDS)
    before = hashed()
    change("create table other as select 1")
    assert hashed() == hashed("select * from firms order by turnover") == before
    change("update firms set turnover = 16.001 where firm = 'f7'")
    assert hashed() not in (before, UNREADABLE)
    assert hashed("select [1], 1.5::decimal, current_date, uuid '00000000000000000000000000000000', null") != UNREADABLE


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (None, "Say what to read in input.query"),
        ("select * from firm", "does not fit house.duckdb.*firms"),
        ("select firm, region, size from firms", "the query on house.duckdb has no column 'turnover'"),
        ("select (turnover::text || 'x')::int from firms where firm = 'f4'", "failed on the data"),
        ("delete from firms", "one SELECT statement"),
        ("select 1; select 2", "one SELECT statement"),
    ],
)
def test_errors_of_a_query(database, query, message):
    with pytest.raises(CellsuppError, match=message) as caught:
        records_at(database, query=query)
    assert SECRET not in str(caught.value)


def test_a_query_needs_a_database_and_the_extra(database, monkeypatch):
    with pytest.raises(InputError, match="there is none at"):
        records_at(database.with_name("other.duckdb"), query="select 1")
    assert not database.with_name("other.duckdb").exists()
    monkeypatch.setitem(extras._MODULES, "duckdb", "not_installed")
    with pytest.raises(CellsuppError, match=r"cellsupp-dagster\[duckdb\]"):
        records_at(database, query="select 1")
