"""A folder on this machine."""

from __future__ import annotations

import ctypes
import errno
import logging
import os
import shutil
import stat
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cellsupp_dagster.storage.folders import LOCK, WAITING, Commit, Folder, scratch_name

log = logging.getLogger(__name__)

TEAM_MARKER = ".team"  # a file by which an office keeps a confidential folder open to the folder's group
_INHERITED_ACLS = {"system.posix_acl_default", "system.nfs4_acl"}
_PATIENCE = 2.0  # seconds of waiting for the lock before the log says so


class LocalFolder(Folder):
    parent: LocalFolder | None

    def __init__(self, path: Path, private: bool, parent: LocalFolder | None = None) -> None:
        self.path, self.url, self.private, self.parent = path, str(path), private, parent

    @property
    def identity(self) -> tuple[str, ...]:
        return "file", *self.path.parts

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
        self.create()
        scratch = self.path / scratch_name(name)
        mode = self._private_file_mode if self.private else 0o666
        with open(scratch, "xb", opener=lambda path, flags: os.open(path, flags, mode)) as file:
            if self.private and mode & stat.S_IRWXG:
                scratch.chmod(mode)  # whatever the umask
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        return lambda: self._rename(scratch, name)

    def stage_from(self, source: Folder, name: str) -> Commit:
        self.create()
        if not isinstance(source, LocalFolder) or not self._adopts(source):
            return super().stage_from(source, name)

        def commit() -> None:
            if not self.private:
                self._open_up(source.path / name)
            self._rename(source.path / name, name)

        return commit

    @contextmanager
    def lock(self) -> Iterator[None]:
        from filelock import FileLock, Timeout

        self.create()
        lock = FileLock(self.path / LOCK, mode=self._private_file_mode)
        try:
            lock.acquire(_PATIENCE)
        except Timeout:
            log.info(WAITING, self.label())
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def create(self) -> None:
        if self.parent:
            self.parent.create()
        self.path.mkdir(mode=0o700 if self.private else 0o777, parents=True, exist_ok=True)
        if self.private and not _on_windows():
            self._close()

    def check_reachable(self) -> None:
        nearest = next(path for path in (self.path, *self.path.parents, Path()) if os.path.exists(path))
        for code, fine in ((errno.ENOTDIR, nearest.is_dir()), (errno.EACCES, os.access(nearest, os.W_OK | os.X_OK))):
            if not fine:
                raise OSError(code, os.strerror(code), str(nearest))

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
        probe = source.path / scratch_name("probe")
        here = self.path.stat()
        if here.st_dev != source.path.stat().st_dev:
            return False
        if self.private:
            return True
        if _on_windows() or source._team_rights:  # NTFS moves a file's ACL with it; a colleague's file keeps its owner
            return False
        with suppress(OSError, AttributeError):
            if _INHERITED_ACLS.intersection(os.listxattr(self.path)):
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

    @property
    def _team_rights(self) -> int:
        """The group's permission bits: none, unless the top folder is marked as a team's and closed to others."""
        if self.parent:
            return self.parent._team_rights
        mode = self.path.stat().st_mode
        return mode & stat.S_IRWXG if self.exists(TEAM_MARKER) and not mode & stat.S_IWOTH else 0

    @property
    def _private_file_mode(self) -> int:
        return 0o600 | self._team_rights & 0o060

    def _close(self) -> None:
        """Shut out everyone but the owner and any team."""
        found, team = self.path.stat(), self._team_rights
        if team and self.parent and found.st_gid != (group := self.parent.path.stat().st_gid):
            os.chown(self.path, -1, group)
        if found.st_mode & 0o777 == 0o700 | team and (not team or found.st_mode & stat.S_ISGID):
            return
        self.path.chmod(0o700 | team | (stat.S_ISGID if team else 0))  # setgid gives new files the folder's group
        if not self.parent and found.st_mode & stat.S_IRGRP and not self.path.stat().st_mode & stat.S_IRGRP:
            log.warning(
                "%s was open to its group, and is now for its owner alone. To keep it for a team, put an empty file "
                "called %s in it, and give it the mode 2770.",
                *(self.path, TEAM_MARKER),
            )


def _on_windows() -> bool:
    return sys.platform == "win32"


def _swap(one: Path, other: Path) -> None:
    """Exchange two folders atomically: Linux and macOS can, on their usual file systems."""
    if sys.platform == "linux":
        working_directory, exchange = -100, 2
        failed = ctypes.CDLL(None).renameat2(working_directory, bytes(one), working_directory, bytes(other), exchange)
    else:
        failed = sys.platform != "darwin" or ctypes.CDLL(None).renamex_np(bytes(one), bytes(other), 2)
    if failed:
        raise OSError("the folders cannot be exchanged")
