"""How a release gets into its folders whole.

All files are first written to confidential/NAME.pending/, with a journal. Replacing the public Parquet file is the
commit: a run that dies before it is undone by the next, and one that dies after it is completed.
"""

from __future__ import annotations

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from cellsupp_dagster.storage.folders import Commit, Folder
from cellsupp_dagster.storage.release_files import CELLS, CONTRIBUTIONS, EXTRAS, PUBLISHED, RECORD, Files, public_id
from cellsupp_dagster.versions import JOURNAL

log = logging.getLogger(__name__)

# Not every run writes these, and those of an earlier run are out of date after a release.
_OCCASIONAL = ("additivity.csv", "blockers.csv", "error.txt", CONTRIBUTIONS)
_JOURNAL = "journal.json"


class Transaction:
    """The changes to the files of one name. The caller holds the confidential folder's lock."""

    def __init__(self, public: Folder, confidential: Folder, name: str) -> None:
        self._public, self._confidential, self._name = public, confidential, name
        self._pending = confidential / f"{name}.pending"
        self._table = f"{name}.parquet"
        self.archive = confidential / f"{name}.releases"

    def current_table(self) -> bytes | None:
        return self._public.read(self._table) if self._public.exists(self._table) else None

    def publish(self, files: Files) -> None:
        """Once the public files are all in place, the release has succeeded, whatever fails afterwards."""
        prepared = False
        try:
            self._prepare(files)
            prepared = True
            self._install(files.id)
        except BaseException as error:
            with suppress(OSError):  # the next run recovers if this one cannot
                self.recover()
            if not (isinstance(error, OSError) and prepared and self._is_public(files)):
                raise
            if self._pending.exists(_JOURNAL):
                log.warning(
                    "%s is published, but some of its confidential files are still in %s. %s: %s. "
                    "Close any program that has that file open: the next run then moves them into place.",
                    *(self._name, self._pending.label(), error.strerror, error.filename2 or error.filename),
                )
        for file in (f"{self._name}.{suffix}" for suffix in _OCCASIONAL if suffix not in files.confidential):
            try:
                self._confidential.remove(file)
            except OSError:
                log.warning("%s is out of date, and could not be deleted.", self._confidential.label(file))

    def recover(self) -> None:
        """Complete or undo what was left half done."""
        if self._pending.exists(_JOURNAL):
            journal = JOURNAL.parse(self._pending.read(_JOURNAL), self._pending.label(_JOURNAL))
            current = self.current_table()
            self._sweep()
            if current is not None and journal["release"].startswith(public_id(current)):
                self._complete(journal["release"], journal["retired"])
            else:
                self._undo(journal["release"])
        if self._confidential.exists(f"{self._name}.pending"):
            self._discard()

    def _prepare(self, files: Files) -> None:
        for suffix, data in files.public.items():
            (self._pending / "public").write(f"{self._name}.{suffix}", data)
        for suffix, data in files.confidential.items():
            (self._pending / "confidential").write(f"{self._name}.{suffix}", data)
        for file in {CELLS, RECORD, CONTRIBUTIONS} & set(files.confidential):
            (self._pending / "archive").write(file, files.confidential[file])
        (self._pending / "archive").write(PUBLISHED, files.public["parquet"])
        for extra in self._extras():
            (self._pending / "replaced").write(extra, self._public.read(extra))
        retired = [f"{self._name}.{suffix}" for suffix in EXTRAS if suffix not in files.public]
        self._pending.write(_JOURNAL, JOURNAL.dump({"release": files.id, "retired": retired}))

    def _install(self, release: str) -> None:
        incoming, extras = self._pending / "public", self._extras()
        new = sorted(incoming.names(), key=lambda file: file != self._table)
        public = [self._public.stage_from(incoming, file) for file in new]
        confidential = self._stage_confidential(release)
        with _uninterrupted():
            if not (len({*new, *extras}) > 1 and self._public.exchange(incoming, extras)):
                for extra in extras:  # one file at a time: for a moment some are missing, but never mixed
                    self._public.remove(extra)
                for commit in public:
                    commit()
            _commit_all(confidential)
            self._discard()

    def _complete(self, release: str, retired: list[str]) -> None:
        incoming = self._pending / "public"
        commits = [self._public.stage_from(incoming, file) for file in incoming.names()]
        commits += self._stage_confidential(release)
        for file in retired:
            self._public.remove(file)
        _commit_all(commits)

    def _undo(self, release: str) -> None:
        replaced = self._pending / "replaced"
        missing = [file for file in replaced.names() if not self._public.exists(file)]
        _commit_all([self._public.stage_from(replaced, file) for file in missing])
        if not (self.archive / release).exists(PUBLISHED):
            self.archive.remove(release)

    def _stage_confidential(self, release: str) -> list[Commit]:
        """The run record comes first, so that it follows the public file as closely as can be."""
        moves = {"confidential": self._confidential, "archive": self.archive / release}
        return [
            target.stage_from(self._pending / part, file)
            for part, target in moves.items()
            for file in sorted((self._pending / part).names(), key=lambda file: not file.endswith(RECORD))
        ]

    def _extras(self) -> list[str]:
        return [file for suffix in EXTRAS if self._public.exists(file := f"{self._name}.{suffix}")]

    def _is_public(self, files: Files) -> bool:
        with suppress(OSError):
            shown = {file: self._public.read(file) for file in (self._table, *self._extras())}
            return shown == {f"{self._name}.{suffix}": data for suffix, data in files.public.items()}
        return False

    def _sweep(self) -> None:
        self._public.sweep([f"{self._name}.{suffix}" for suffix in ("parquet", *EXTRAS)])
        self._confidential.sweep((self._pending / "confidential").names())

    def _discard(self) -> None:
        self._sweep()
        self._pending.remove(_JOURNAL)
        self._confidential.remove(f"{self._name}.pending")


def _commit_all(commits: list[Commit]) -> None:
    """A file that cannot be replaced, as one that is open on Windows, holds up no other."""
    failures = []
    for commit in commits:
        try:
            commit()
        except OSError as error:
            failures.append(error)
    if failures:
        raise failures[0]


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
