"""Releases whose files are stand-ins, for tests in which only their coming and going matters."""

from cellsupp_dagster.storage.release_files import Files


def release(tag, *extras):
    public = {suffix: f"{tag} {suffix}".encode() for suffix in ("parquet", *extras)}
    return Files(public, {suffix: f"{tag} {suffix}".encode() for suffix in ("cells.parquet", "run.json")}, tag)


def named(files, name="t"):
    return {f"{name}.{suffix}": data for suffix, data in files.items()}


def assert_holds(location, files):
    assert {name: location.public.read(name) for name in location.public.names()} == named(files.public)
    left = set(location.confidential.names()) - {".lock", "t.releases"}
    assert {name: location.confidential.read(name) for name in left} == named(files.confidential)
