"""Where a release goes, and how it gets there whole.

All files are first written to confidential/NAME.pending/. Replacing the public Parquet file is the commit: a run
that dies before it is undone by the next, and one that dies after it is completed.
"""

from __future__ import annotations

import hashlib
import logging
import signal
import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from cellsupp_dagster.errors import ProtectionError, SpecError
from cellsupp_dagster.storage.folders import Commit, Folder
from cellsupp_dagster.versions import JOURNAL

log = logging.getLogger(__name__)

EXTRAS = ("csv", "xlsx")  # the public files that may stand beside the Parquet file
_FINDINGS = ("additivity.csv", "blockers.csv", "error.txt")  # those of an earlier run are out of date after a release
_JOURNAL = "journal.json"
_PUBLISHED, _CELLS, _RECORD = "published.parquet", "cells.parquet", "run.json"


def _public_id(table: bytes) -> str:
    return hashlib.sha256(table).hexdigest()[:16]


@dataclass(frozen=True)
class Files:
    """A release, as contents by suffix: "parquet" becomes NAME.parquet."""

    public: Mapping[str, bytes]
    confidential: Mapping[str, bytes]
    secrets: str  # a hash of the true values and levels: two releases may look the same and differ in these

    @property
    def id(self) -> str:
        return f"{_public_id(self.public['parquet'])}-{self.secrets[:16]}"


@dataclass(frozen=True)
class Location:
    public: Folder
    confidential: Folder
    partition: bool = False  # of a Dagster asset, which decides what `outputs.republish: auto` means

    @classmethod
    def of(
        cls,
        out: str | Path | None = None,
        *,
        public: str | Path | None = None,
        confidential: str | Path | None = None,
        partition: bool = False,
    ) -> Location:
        """OUT/public and OUT/confidential, unless either is given a place of its own."""

        def folder(place: str | Path | None, part: str) -> Folder:
            if not (place or out):
                raise SpecError(f"Say where the {part} files go: give an output folder, or a place for each part.")
            place = place or f"{str(out).rstrip('/')}/{part}"
            return Folder.at(place, private=part == "confidential")

        location = cls(folder(public, "public"), folder(confidential, "confidential"), partition)
        open_url, closed_url = (f.url.replace("\\", "/") + "/" for f in (location.public, location.confidential))
        if closed_url.startswith(open_url) or open_url.startswith(closed_url):
            raise SpecError("The public and the confidential folder must be apart: neither may lie within the other.")
        return location

    def releases(self, name: str) -> dict[str, dict[str, str]]:
        """Every release of this name that has been public here: by its id, an entry for the spec's `previous`."""
        if not self.confidential.names() and not self.public.exists(f"{name}.parquet"):
            return {}
        with self.confidential.lock():
            folders = {release: self._archive(name) / release for release in self._releases(name)}
        files = {"published": _PUBLISHED, "cells": _CELLS}
        return {
            release: {key: folder.url_of(file) for key, file in files.items() if folder.exists(file)}
            for release, folder in folders.items()
        }

    def publish(self, name: str, files: Files, *, protected: Collection[str] | None = None) -> None:
        """Replace the release of this name. `protected`, if given, must cover every other release made here."""
        with self.confidential.lock():
            same = files.id.split("-")[0]
            others = [release for release in self._releases(name) if not release.startswith(same)]
            if protected is not None and set(others) - set(protected):
                raise ProtectionError(
                    f"The pattern is stale: {name} has been published here since it was chosen, and the two could "
                    "be read together. Choose the pattern again."
                )
            if protected is None and others:
                log.warning(
                    "Replacing a different release of %s. If that one went out, the two can be read together: "
                    "set outputs.republish: protect.",
                    name,
                )
            try:
                self._prepare(name, files)
                self._install(name, files.id)
            except BaseException as error:
                with suppress(OSError):  # the next run recovers if this one cannot
                    if self._recover(name) and isinstance(error, OSError):
                        return
                raise
            for suffix in set(_FINDINGS) - set(files.confidential):
                self.confidential.remove(f"{name}.{suffix}")

    def _archive(self, name: str) -> Folder:
        return self.confidential / f"{name}.releases"

    def _pending(self, name: str) -> Folder:
        return self.confidential / f"{name}.pending"

    def _current(self, name: str) -> bytes | None:
        return self.public.read(f"{name}.parquet") if self.public.exists(f"{name}.parquet") else None

    def _releases(self, name: str) -> list[str]:
        self._recover(name)
        archive, current = self._archive(name), self._current(name)
        releases = [release for release in archive.names() if (archive / release).exists(_PUBLISHED)]
        if current is not None and not any(release.startswith(_public_id(current)) for release in releases):
            releases.append(_public_id(current))  # put there by other means, so its true values are unknown
            (archive / releases[-1]).write(_PUBLISHED, current)
        return sorted(releases)

    def _prepare(self, name: str, files: Files) -> None:
        pending = self._pending(name)
        for suffix, data in files.public.items():
            (pending / "public").write(f"{name}.{suffix}", data)
        for suffix, data in files.confidential.items():
            (pending / "confidential").write(f"{name}.{suffix}", data)
        for file in (_CELLS, _RECORD):
            (pending / "archive").write(file, files.confidential[file])
        (pending / "archive").write(_PUBLISHED, files.public["parquet"])
        for extra in self._extras(name):
            (pending / "replaced").write(extra, self.public.read(extra))
        retired = [f"{name}.{suffix}" for suffix in EXTRAS if suffix not in files.public]
        pending.write(_JOURNAL, JOURNAL.dump({"release": files.id, "retired": retired}))

    def _extras(self, name: str) -> list[str]:
        return [f"{name}.{suffix}" for suffix in EXTRAS if self.public.exists(f"{name}.{suffix}")]

    def _install(self, name: str, release: str) -> None:
        incoming, table, extras = self._pending(name) / "public", f"{name}.parquet", self._extras(name)
        new = sorted(incoming.names(), key=lambda file: file != table)
        public = [self.public.stage_from(incoming, file) for file in new]
        confidential = self._stage_confidential(name, release)
        with _uninterrupted():
            if not (len({*new, *extras}) > 1 and self.public.exchange(incoming, extras)):
                for extra in extras:  # one file at a time: for a moment some are missing, but never mixed
                    self.public.remove(extra)
                for commit in public:
                    commit()
            for commit in confidential:
                commit()
            self._discard(name)

    def _stage_confidential(self, name: str, release: str) -> list[Commit]:
        """The run record comes first, so that it follows the public file as closely as can be."""
        pending = self._pending(name)
        moves = [(pending / "confidential", self.confidential), (pending / "archive", self._archive(name) / release)]
        return [
            target.stage_from(source, file)
            for source, target in moves
            for file in sorted(source.names(), key=lambda file: not file.endswith(_RECORD))
        ]

    def _recover(self, name: str) -> bool:
        """Complete or undo what was left half done, and say whether that completed a release."""
        pending, committed = self._pending(name), False
        if pending.exists(_JOURNAL):
            journal = JOURNAL.parse(pending.read(_JOURNAL), pending.label(_JOURNAL))
            current = self._current(name)
            committed = current is not None and journal["release"].startswith(_public_id(current))
            self._sweep(name)
            source = pending / ("public" if committed else "replaced")
            due = [file for file in source.names() if committed or not self.public.exists(file)]
            commits = [self.public.stage_from(source, file) for file in due]
            if committed:
                commits += self._stage_confidential(name, journal["release"])
                for file in journal["retired"]:
                    self.public.remove(file)
            for commit in commits:
                commit()
            if not committed and not (self._archive(name) / journal["release"]).exists(_PUBLISHED):
                self._archive(name).remove(journal["release"])
        if self.confidential.exists(f"{name}.pending"):
            self._discard(name)
        return committed

    def _sweep(self, name: str) -> None:
        self.public.sweep([f"{name}.{suffix}" for suffix in ("parquet", *EXTRAS)])
        self.confidential.sweep((self._pending(name) / "confidential").names())

    def _discard(self, name: str) -> None:
        self._sweep(name)
        self._pending(name).remove(_JOURNAL)
        self.confidential.remove(f"{name}.pending")


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and a polite kill until the files are all in place."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    numbers = [number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) is not None]
    handlers = {number: signal.signal(number, lambda number, _: received.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for waiting in received:
            signal.raise_signal(waiting)
