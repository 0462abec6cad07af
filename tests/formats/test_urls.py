"""Files behind a URL, whose password or token no message may show."""

import traceback
from pathlib import Path

import fsspec
import pytest

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.files import name_of
from cellsupp_dagster.inputs.published import read_published
from cellsupp_dagster.urls import safe_location
from tests.support.files import SECRET, spec_of


@pytest.mark.parametrize(
    ("location", "expected"),
    [
        (f"sftp://me:{SECRET}@host:22/a/b.csv", "sftp://host:22/a/b.csv"),
        (f"https://{SECRET}@host/b.csv", "https://host/b.csv"),
        (f"s3://key:{SECRET}/x@{SECRET}@bucket/b.csv", "s3://bucket/b.csv"),
        (f"https://host/b.csv?sig=a/{SECRET}#{SECRET}", "https://host/b.csv"),
        (f"https://host/b.csv?user=a@b&sig={SECRET}", "https://***"),
        (f"ftp://me:a#{SECRET}@host/b.csv", "ftp://***"),
        (f"simplecache::ftp://me:{SECRET}@host/b.csv", "simplecache::ftp://host/b.csv"),
        (Path(f"ftp://me:{SECRET}@host/b.csv"), "ftp:/host/b.csv"),
        ("C:\\me@work\\#1.csv", "C:\\me@work\\#1.csv"),
    ],
)
def test_a_url_is_named_without_its_secrets(location, expected):
    assert safe_location(location).replace("\\", "/") == expected.replace("\\", "/")
    assert SECRET not in name_of(location)


def test_a_published_table_behind_a_url(tmp_path):
    url = f"memory://{tmp_path.name}/old.csv"
    with fsspec.open(url, "w") as file:
        file.write("region,size,turnover\na,b,5\n")
    assert read_published(url, spec_of(tmp_path)).figures["turnover"].values.tolist() == [5]


@pytest.mark.parametrize("failure", [FileNotFoundError, PermissionError, OSError, RuntimeError])
def test_a_librarys_error_does_not_let_the_url_out(tmp_path, monkeypatch, failure):
    def fail(url, *_, **__):
        raise failure(f"Cannot open {url}")

    monkeypatch.setattr(fsspec.core, "url_to_fs", fail)
    url = f"memory://me:{SECRET}@host/old.csv?token={SECRET}"
    with pytest.raises(InputError, match=r"Cannot read memory://host/old\.csv: ") as caught:
        read_published(url, spec_of(tmp_path))
    assert SECRET not in "".join(traceback.format_exception(caught.value))
