"""Log lines for the waits in which a step has nothing to count: a long solve, or the first run's compilation."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

log = logging.getLogger(__name__)

INTERVAL = 30.0  # seconds


class _Compilation(event.Listener):
    def __init__(self) -> None:
        self._told = False

    def on_start(self, started: event.Event) -> None:
        if not self._told:
            self._told = True
            log.info("Compiling for this machine. That takes up to a minute, and later runs reuse the result.")

    def on_end(self, ended: event.Event) -> None:
        pass


@contextmanager
def signs_of_life() -> Iterator[None]:
    started, done = time.monotonic(), threading.Event()

    def beat() -> None:
        while not done.wait(INTERVAL):
            log.info("Still working, %.0f s in all", time.monotonic() - started)

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        with event.install_listener("numba:compile", _Compilation()):
            yield
    finally:
        done.set()
        heart.join()
