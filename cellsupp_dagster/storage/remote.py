"""A folder behind an fsspec URL."""

from __future__ import annotations

import errno
import os
import posixpath
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.storage.folders import LOCK, Commit, Folder, scratch_name
from cellsupp_dagster.storage.lease import lease

_BUCKET_STORES = {"s3", "gs", "gcs", "abfs", "oss"}
_OBJECT_STORES = {*_BUCKET_STORES, "memory"}  # an upload is all or nothing there, and a folder is only a prefix
_CODES = {FileNotFoundError: errno.ENOENT, PermissionError: errno.EACCES, TimeoutError: errno.ETIMEDOUT}


class RemoteFolder(Folder):
    """Who may read a remote folder is up to the store, unless it has file modes."""

    def __init__(self, url: str, private: bool, parent: RemoteFolder | None = None) -> None:
        import fsspec

        self.url, self.private, self.parent = url.rstrip("/"), private, parent
        self._target = self.url.rpartition("::")[2]  # what a cache or an archive in front of it stands for
        protocol = self._target.partition("://")[0]
        try:
            self._kind = fsspec.get_filesystem_class(protocol)
        except (ImportError, ValueError) as error:
            raise SpecError(f"Cannot use a {protocol}:// location: {error}") from None
        self._store = self._kind.protocol if isinstance(self._kind.protocol, str) else self._kind.protocol[0]
        self._atomic = self._store in _OBJECT_STORES and self._target == self.url

    @property
    def identity(self) -> tuple[str, ...]:
        path = self._kind._strip_protocol(self._target)
        if self._store == "file":
            return "file", *Path(path).resolve().parts
        host = self._kind._get_kwargs_from_urls(self._target).get("host", "")
        return self._store, host, *filter(None, posixpath.normpath(f"/{path}").split("/"))

    def __truediv__(self, name: str) -> RemoteFolder:
        return RemoteFolder(f"{self.url}/{name}", self.private, self)

    def names(self) -> list[str]:
        with suppress(FileNotFoundError), self._reaching() as (fs, path):
            entries = [entry.rstrip("/") for entry in fs.ls(path, detail=False)]
            return sorted({posixpath.basename(entry) for entry in entries if entry != path})
        return []

    def exists(self, name: str) -> bool:
        with suppress(FileNotFoundError, NotADirectoryError), self._reaching(name) as (fs, path):
            fs.info(path)  # fsspec's own `exists` takes a refusal for absence
            return True
        return False

    def read(self, name: str) -> bytes:
        with self._reaching(name) as (fs, path):
            return bytes(fs.cat_file(path))

    def remove(self, name: str) -> None:
        """File by file, and checked: s3fs's `rm` says nothing of the deletes that were refused."""
        if not self.exists(name):
            return
        with self._reaching(name, "deleted") as (fs, path):
            for file in fs.find(path):
                with suppress(FileNotFoundError):
                    fs.rm_file(file)
            fs.invalidate_cache()
            if fs.find(path):
                raise PermissionError
            if self._store not in _BUCKET_STORES and fs.isdir(path):
                fs.rm(path, recursive=True)

    def stage(self, name: str, data: bytes) -> Commit:
        def upload(as_name: str) -> None:
            with self._reaching(as_name, "written") as (fs, path):
                fs.pipe_file(path, data)
                self._restrict(fs, path, 0o600)

        def rename() -> None:
            with self._reaching(name, "written") as (fs, path):
                fs.mv(f"{posixpath.dirname(path)}/{scratch}", path)

        if self._atomic:
            return lambda: upload(name)
        self.create()
        upload(scratch := scratch_name(name))
        return rename

    def lock(self) -> AbstractContextManager[object]:
        self.create()
        return lease(self / LOCK)

    def create(self) -> None:
        if not self._atomic:
            with self._reaching(action="created") as (fs, path):
                fs.makedirs(path, exist_ok=True)
                self._restrict(fs, path, 0o700)

    def check_reachable(self) -> None:
        if self.names() or self._store not in _BUCKET_STORES:
            return
        try:
            with suppress(PermissionError), self._reaching() as (fs, path):  # rights may end at the folder
                fs.ls(path.partition("/")[0])
        except FileNotFoundError:
            raise FileNotFoundError(errno.ENOENT, "No such bucket", self.label()) from None

    @contextmanager
    def _reaching(self, name: str = "", action: str = "read") -> Iterator[tuple[Any, str]]:
        """The file system and the path of `name`. Whatever the store's library raises becomes a plain OSError.

        The file system is fetched each time, from fsspec's cache, since a connection does not survive a fork.
        """
        import fsspec

        try:
            fs, path = fsspec.core.url_to_fs(self.url)
            fs.invalidate_cache()
            yield fs, f"{path}/{name}" if name else path
        except Exception as error:
            code, cause = _cause(error)
            raise OSError(code, f"{cause}, so this cannot be {action}", self.label(name)) from None

    def _restrict(self, fs: Any, path: str, mode: int) -> None:
        if self.private and not self._atomic and hasattr(fs, "chmod"):
            fs.chmod(path, mode)


def _cause(error: Exception) -> tuple[int, str]:
    """An error number and its words. The library's own text is left out, since it may quote a password."""
    kind = type(error).__name__
    if "Credential" in kind or "Authentication" in kind:
        return errno.EIO, f"Credentials for the store are missing or wrong ({kind})"
    code = getattr(error, "errno", None) or next((_CODES[known] for known in _CODES if isinstance(error, known)), None)
    if code and code in errno.errorcode:
        return code, os.strerror(code)
    return errno.EIO, f"The request failed with {kind}"
