"""What the command shows while it runs: the log, and on a terminal a progress bar."""

from __future__ import annotations

import io
import logging
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from cellsupp_dagster.urls import without_passwords

_BAR_WIDTH = 24  # characters


def print_any_letter(*, document: bool) -> None:
    """Redirected output has the system's code page on Windows, which lacks most letters.

    In a message these become escapes. A `document`, which is to be saved and read again, is written as UTF-8.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = "utf-8" if document and stream is sys.stdout and not stream.isatty() else None
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


@contextmanager
def log_to_stderr(*, quiet: bool) -> Iterator[None]:
    draws = not quiet and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    log, handler = logging.getLogger("cellsupp_dagster"), _Console(sys.stderr, draws)
    level = log.level
    log.setLevel(logging.DEBUG if draws else logging.WARNING if quiet else logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        handler.draw("")


class _Console(logging.Handler):
    """A record with `progress`, as (label, share done, objective or None), is drawn over the last one."""

    def __init__(self, stream: TextIO, draws: bool) -> None:
        super().__init__()
        self._stream, self._draws, self._bar = stream, draws, ""
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            if progress := getattr(record, "progress", None):
                self.draw(_bar(*progress) if self._draws else "")
            elif record.levelno >= logging.INFO:
                self._print(record)
        except OSError:  # a closed pipe must not end the search
            self.handleError(record)

    def draw(self, bar: str) -> None:
        """With carriage returns and spaces alone, which every terminal knows."""
        if bar != self._bar:
            self._stream.write(f"\r{bar.ljust(len(self._bar))}" + ("" if bar else "\r"))
            self._stream.flush()
            self._bar = bar

    def _print(self, record: logging.LogRecord) -> None:
        line = without_passwords(record.getMessage())
        if record.levelno >= logging.WARNING:
            if line in self._warned:
                return
            self._warned.add(line)
        self.draw("")
        print(line, file=self._stream, flush=True)


def _bar(label: str, share_done: float, objective: float | None) -> str:
    share = min(max(share_done, 0.0), 1.0)
    line = f"{label} [{'#' * int(share * _BAR_WIDTH):-<{_BAR_WIDTH}}] {share:4.0%}"
    if objective is not None:
        line += f", {objective:,.0f} hidden so far"
    return line[: shutil.get_terminal_size().columns - 1]  # a line that wraps cannot be drawn over
