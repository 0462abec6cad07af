"""A folder on this machine or behind an fsspec URL, in which a file appears whole or not at all."""

from __future__ import annotations

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, suppress

from cellsupp_dagster.urls import without_passwords

Commit = Callable[[], None]

LOCK = ".lock"
WAITING = "Waiting for another run to finish with %s"


def scratch_name(name: str) -> str:
    return f".{name}.{uuid.uuid4().hex[:8]}.tmp"


class Folder(ABC):
    """`private` folders, and the files in them, are closed to outsiders. Every failure is an OSError."""

    url: str
    private: bool
    parent: Folder | None  # the folder that this one was reached from, with `/`

    @property
    @abstractmethod
    def identity(self) -> tuple[str, ...]:
        """The store, then each part of the path: the same however the folder's address is spelt."""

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

    @abstractmethod
    def create(self) -> None:
        """Make the folder, where the store has folders."""

    @abstractmethod
    def check_reachable(self) -> None:
        """Fail if it can be told, without changing anything, that writing here would."""

    def check_writable(self) -> None:
        """Write and delete an empty file."""
        self.check_reachable()
        probe = scratch_name("probe")
        self.write(probe, b"")
        self.remove(probe)

    def url_of(self, name: str) -> str:
        return (self / name).url

    def label(self, name: str = "") -> str:
        """A file's address for messages and metadata: without the password that a URL may hold."""
        return without_passwords(self.url_of(name) if name else self.url)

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
