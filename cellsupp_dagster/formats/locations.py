"""What lies at a path or URL: the files of a dataset folder, and whether anything has changed."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path
from typing import Any

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.files import (
    BLOCK_BYTES,
    PathOrUrl,
    file_system,
    is_url,
    name_of,
    open_stream,
    read_errors,
)

# Beside these, a folder holds files that are no part of the table: reading them all would count records twice.
_NO_PLAIN_DATASET = {
    "_delta_log": "a Delta table, which keeps the files of its earlier versions. Export it as plain Parquet",
    ".hoodie": "a Hudi table, which keeps the files of its earlier versions. Export it as plain Parquet",
    "_temporary": "still being written, or its writer failed. Write it again",
}
# What the file systems of fsspec call the time or the version of a file.
_VERSION_KEYS = ("etag", "generation", "mtime", "lastmodified", "last_modified", "last-modified", "updated", "created")


def dataset_files(location: PathOrUrl) -> dict[str, PathOrUrl] | None:
    """A folder's data files by their relative names, in order. None if `location` is no folder.

    Names that start with _ or . are the writer's own notes, such as _SUCCESS, unless they name a partition.
    """
    with read_errors(location):
        found = _remote_files(str(location)) if is_url(location) else _local_files(Path(location))
    if found is None:
        return None
    for part in {part for relative in found for part in relative.split("/")} & _NO_PLAIN_DATASET.keys():
        raise InputError(f"{name_of(location)} is {_NO_PLAIN_DATASET[part]}.")
    files = {
        relative: found[relative]
        for relative in sorted(found)
        if not any(part.startswith(".") or (part.startswith("_") and "=" not in part) for part in relative.split("/"))
    }
    if not files:
        raise InputError(f"{name_of(location)} is a folder with no Parquet files.")
    return files


def content_hash(location: PathOrUrl) -> str:
    """The SHA-256 of a file. That of a folder covers the names of its data files too, since they hold codes."""
    files = dataset_files(location)
    if files is None:
        return _file_hash(location)
    return _combined({relative: _file_hash(file) for relative, file in files.items()})


def change_stamp(location: PathOrUrl) -> str | None:
    """What changes whenever the content does, found without reading it. None if the file system does not say."""
    stamps = {relative: _file_stamp(file) for relative, file in (dataset_files(location) or {"": location}).items()}
    return None if None in stamps.values() else _combined(stamps)


def _combined(entries: dict[str, Any]) -> str:
    return hashlib.sha256(ascii(entries).encode()).hexdigest()


def _file_hash(file: PathOrUrl) -> str:
    digest = hashlib.sha256()
    with read_errors(file), open_stream(file) as stream:
        while block := stream.read(BLOCK_BYTES):
            digest.update(block)
    return digest.hexdigest()


def _file_stamp(file: PathOrUrl) -> list[Any] | None:
    with read_errors(file):
        if not is_url(file):
            status = os.stat(file)
            return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]  # a copy may keep the first two
        system, path = file_system(str(file))
        about = {key.lower(): value for key, value in system.info(path).items()}
    version = [str(about[key]) for key in _VERSION_KEYS if about.get(key)]
    return [about.get("size"), *version] if version else None


def _local_files(folder: Path) -> dict[str, PathOrUrl] | None:
    if not folder.is_dir():
        return None

    def fail(error: OSError) -> None:
        raise error

    found: dict[str, PathOrUrl] = {}
    for parent, folders, files in os.walk(folder, onerror=fail):
        if linked := [name for name in folders if Path(parent, name).is_symlink()]:
            raise InputError(f"{folder.name} holds {linked[0]}, a link to a folder, whose records might count twice.")
        found |= {Path(parent, name).relative_to(folder).as_posix(): Path(parent, name) for name in files}
    return found


def _remote_files(url: str) -> dict[str, PathOrUrl] | None:
    if url.startswith(("http://", "https://")):  # a web server has no folders that can be listed for sure
        return None
    system, path = file_system(url)
    if system.isfile(path) or not system.isdir(path):
        return None
    root = path.rstrip("/") + "/"
    address, mark, query = url.partition("?")
    relatives = [file.lstrip("/").removeprefix(root.lstrip("/")) for file in system.find(path) if file[-1] != "/"]
    return {relative: f"{address.rstrip('/')}/{relative}{mark}{query}" for relative in relatives if relative}
