"""A folder on this machine or behind an fsspec URL, in which a file appears whole or not at all."""

from __future__ import annotations

import ctypes
import os
import posixpath
import shutil
import sys
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.urls import without_passwords

Commit = Callable[[], None]

_LOCK = ".lock"
_OBJECT_STORES = {"s3", "s3a", "gs", "gcs", "abfs", "az", "oss", "memory"}  # an upload is all or nothing there


def _scratch_name(name: str) -> str:
    return f".{name}.{uuid.uuid4().hex}.tmp"


class Folder(ABC):
    """`private` folders, and the files in them, are created for their owner alone."""

    url: str
    private: bool

    @staticmethod
    def at(place: str | Path, *, private: bool) -> Folder:
        url = os.fspath(place).removeprefix("file://")
        if "://" in url:
            return RemoteFolder(url, private)
        return LocalFolder(Path(url).expanduser().resolve(), private)

    @abstractmethod
    def __truediv__(self, name: str) -> Folder: ...

    @abstractmethod
    def names(self) -> list[str]:
        """What the folder holds, sorted. A folder that does not exist holds nothing."""

    @abstractmethod
    def exists(self, name: str) -> bool: ...

    @abstractmethod
    def read(self, name: str) -> bytes: ...

    @abstractmethod
    def remove(self, name: str) -> None:
        """Remove a file or a whole subfolder, if it is there."""

    @abstractmethod
    def stage(self, name: str, data: bytes) -> Commit:
        """Do the part of writing that needs space. The file appears when the result is called."""

    @abstractmethod
    def lock(self) -> AbstractContextManager[object]:
        """Wait until no other process holds this folder."""

    def beside(self, name: str) -> Folder:
        """Another folder in the same parent."""
        return Folder.at(self.url[: max(map(self.url.rfind, ("/", os.sep))) + 1] + name, private=self.private)

    def url_of(self, name: str) -> str:
        return (self / name).url

    def label(self, name: str) -> str:
        """A file's place for messages and metadata: without the password that a URL may hold."""
        return without_passwords(self.url_of(name))

    def write(self, name: str, data: bytes) -> None:
        try:
            self.stage(name, data)()
        except OSError:
            with suppress(OSError):
                self.sweep([name])
            raise

    def stage_from(self, source: Folder, name: str) -> Commit:
        """Like `stage`, for a file that `source` no longer needs afterwards."""
        return self.stage(name, source.read(name))

    def sweep(self, names: Collection[str]) -> None:
        """Remove what was staged under these names and never committed."""
        for entry in self.names():
            if entry.startswith(".") and entry.endswith(".tmp") and entry[1:].rsplit(".", 2)[0] in names:
                self.remove(entry)

    def exchange(self, source: Folder, retired: Collection[str]) -> bool:
        """Take all the files of `source` and drop `retired` in one atomic step, or return False having done nothing."""
        return False


class LocalFolder(Folder):
    def __init__(self, path: Path, private: bool, parent: LocalFolder | None = None) -> None:
        self.path, self.url, self.private, self._parent = path, str(path), private, parent

    def __truediv__(self, name: str) -> LocalFolder:
        return LocalFolder(self.path / name, self.private, self)

    def names(self) -> list[str]:
        return sorted(os.listdir(self.path)) if self.path.is_dir() else []

    def exists(self, name: str) -> bool:
        return (self.path / name).exists()

    def read(self, name: str) -> bytes:
        return (self.path / name).read_bytes()

    def remove(self, name: str) -> None:
        path = self.path / name
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        elif os.path.lexists(path):
            path.unlink()

    def stage(self, name: str, data: bytes) -> Commit:
        self._create()
        scratch = self.path / _scratch_name(name)
        mode = 0o600 if self.private else 0o666
        with open(scratch, "xb", opener=lambda path, flags: os.open(path, flags, mode)) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        return lambda: self._rename(scratch, name)

    def stage_from(self, source: Folder, name: str) -> Commit:
        self._create()
        if not isinstance(source, LocalFolder) or not self._adopts(source):
            return super().stage_from(source, name)

        def commit() -> None:
            if not self.private:
                self._open_up(source.path / name)
            self._rename(source.path / name, name)

        return commit

    @contextmanager
    def lock(self) -> Iterator[None]:
        from filelock import FileLock

        self._create()
        with FileLock(self.path / _LOCK, mode=0o600):
            yield

    def exchange(self, source: Folder, retired: Collection[str]) -> bool:
        """Build the folder's twin beside `source`, from hard links, and let the kernel swap the two."""
        if not isinstance(source, LocalFolder) or not self.path.is_dir() or not self._adopts(source):
            return False
        twin, incoming = source.path.with_name(source.path.name + ".twin"), source.names()
        ours = {*incoming, *retired}
        try:
            if self.path == Path.cwd():
                return False
            twin.mkdir()
            kept = {}
            for name in set(self.names()) - ours:
                os.link(self.path / name, twin / name, follow_symlinks=False)  # a subfolder fails here
                kept[name] = (twin / name).lstat().st_ino
            for name in incoming:
                os.link(source.path / name, twin / name)
                self._open_up(twin / name)
            owner = self.path.stat()
            os.chown(twin, owner.st_uid, owner.st_gid)
            shutil.copystat(self.path, twin)
            _swap(twin, self.path)
        except (OSError, AttributeError, NotImplementedError):
            return False
        for name in set(os.listdir(twin)) - ours:  # what others wrote while the twin was being built
            if (twin / name).lstat().st_ino != kept.get(name):
                self._rename(twin / name, name)
        return True

    def _adopts(self, source: LocalFolder) -> bool:
        """Whether a rename from `source` works, and leaves a file as if it had been created here."""
        probe = source.path / _scratch_name("probe")
        here = self.path.stat()
        if here.st_dev != source.path.stat().st_dev:
            return False
        if self.private:
            return True
        with suppress(OSError, AttributeError):
            if "system.posix_acl_default" in os.listxattr(self.path):
                return False
        try:  # two mounts of one device refuse a rename, and say so before they look for the file
            os.rename(probe, self.path / probe.name)
        except OSError as error:
            return isinstance(error, FileNotFoundError)
        return True

    def _open_up(self, path: Path) -> None:
        """Give a file that was written in private the readers and the group of this folder."""
        folder = self.path.stat()
        path.chmod(0o600 | folder.st_mode & 0o044)
        with suppress(PermissionError, AttributeError):
            os.chown(path, -1, folder.st_gid)

    def _rename(self, path: Path, name: str) -> None:
        os.replace(path, self.path / name)
        with suppress(OSError):  # not every system can sync a folder
            descriptor = os.open(self.path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    def _create(self) -> None:
        if self._parent:
            self._parent._create()
        self.path.mkdir(mode=0o700 if self.private else 0o777, parents=True, exist_ok=True)
        if self.private and self.path.stat().st_mode & 0o777 != 0o700:
            self.path.chmod(0o700)


def _swap(one: Path, other: Path) -> None:
    """Exchange two folders atomically: Linux and macOS can, on their usual file systems."""
    if sys.platform == "linux":
        working_directory, exchange = -100, 2
        failed = ctypes.CDLL(None).renameat2(working_directory, bytes(one), working_directory, bytes(other), exchange)
    else:
        failed = sys.platform != "darwin" or ctypes.CDLL(None).renamex_np(bytes(one), bytes(other), 2)
    if failed:
        raise OSError("the folders cannot be exchanged")


class RemoteFolder(Folder):
    """Who may read a remote folder is up to the store, unless it has file modes."""

    def __init__(self, url: str, private: bool) -> None:
        import fsspec

        self.url, self.private = url.rstrip("/"), private
        protocol = url.split("://")[0]
        try:
            self._fs, self._path = fsspec.core.url_to_fs(self.url)
        except (ImportError, ValueError) as error:
            raise SpecError(f"Cannot use a {protocol}:// location: {error}") from None
        self._atomic = protocol in _OBJECT_STORES

    def __truediv__(self, name: str) -> RemoteFolder:
        return RemoteFolder(f"{self.url}/{name}", self.private)

    def names(self) -> list[str]:
        self._fs.invalidate_cache()
        try:
            paths = [path.rstrip("/") for path in self._fs.ls(self._path, detail=False)]
        except FileNotFoundError:
            return []
        return sorted({posixpath.basename(path) for path in paths if path != self._path})

    def exists(self, name: str) -> bool:
        self._fs.invalidate_cache()
        return bool(self._fs.exists(f"{self._path}/{name}"))

    def read(self, name: str) -> bytes:
        return bytes(self._fs.cat_file(f"{self._path}/{name}"))

    def remove(self, name: str) -> None:
        if self.exists(name):
            self._fs.rm(f"{self._path}/{name}", recursive=True)

    def stage(self, name: str, data: bytes) -> Commit:
        path = f"{self._path}/{name}"
        if self._atomic:
            return lambda: self._fs.pipe_file(path, data)
        self._create()
        scratch = f"{self._path}/{_scratch_name(name)}"
        self._fs.pipe_file(scratch, data)
        self._restrict(scratch, 0o600)
        return lambda: self._fs.mv(scratch, path)

    def lock(self) -> AbstractContextManager[object]:
        from cellsupp_dagster.storage.lease import lease

        if not self._atomic:
            self._create()
        return lease(self / _LOCK)

    def _create(self) -> None:
        self._fs.makedirs(self._path, exist_ok=True)
        self._restrict(self._path, 0o700)

    def _restrict(self, path: str, mode: int) -> None:
        if self.private and hasattr(self._fs, "chmod"):
            self._fs.chmod(path, mode)
