"""From a path or a URL to its folder."""

from __future__ import annotations

import os
from pathlib import Path

from cellsupp_dagster.storage.folders import Folder
from cellsupp_dagster.storage.local import LocalFolder
from cellsupp_dagster.storage.remote import RemoteFolder


def folder_at(address: str | Path, *, private: bool) -> Folder:
    url = os.fspath(address).removeprefix("file://")
    if "://" in url:
        return RemoteFolder(url, private)
    return LocalFolder(Path(url).expanduser().resolve(), private)


def parent_of(folder: Folder) -> Folder:
    return folder.parent or folder_at(folder.url[: max(map(folder.url.rfind, ("/", os.sep)))], private=folder.private)
