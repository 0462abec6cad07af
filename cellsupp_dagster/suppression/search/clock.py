"""What stops a search: its deadline, or another thread."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Self

from cellsupp_dagster.suppression.kernels.basis import Basis
from cellsupp_dagster.suppression.solver import expired


class Clock:
    """A kernel cannot look at the time. So, within `with`, a timer takes away the work that its LP has left."""

    def __init__(self, deadline: float | None = None) -> None:
        self.deadline = deadline
        self._stopped = self._abandoned = False
        self._running: set[Basis] = set()
        self._lock = threading.Lock()  # or `stop` could halt an urgent call that follows one that it has just seen
        self._timer: threading.Timer | None = None

    def __enter__(self) -> Self:
        if self.deadline is not None:
            self._timer = threading.Timer(min(self.deadline - time.monotonic(), threading.TIMEOUT_MAX), self.stop)
            self._timer.start()
        return self

    def __exit__(self, *failure: object) -> None:
        if self._timer:
            self._timer.cancel()

    @property
    def stopped(self) -> bool:
        return self._stopped or expired(self.deadline)

    def stop(self) -> None:
        """End every pass but the urgent ones, without which there would be no safe pattern."""
        with self._lock:
            self._stopped = True
            for basis in self._running:
                basis.last = 0

    def abandon(self) -> None:
        """End those too, after an error or Ctrl-C."""
        self._abandoned = True
        self.stop()

    @contextmanager
    def watching(self, basis: Basis, last: int, urgent: bool) -> Iterator[None]:
        """Around a call of a kernel, whose LPs may go on until the work done is `last`."""
        if self._abandoned:
            raise CancelledError
        with self._lock:
            basis.last = 0 if self._stopped and not urgent else last
            if not urgent:
                self._running.add(basis)
        try:
            yield
        finally:
            with self._lock:
                self._running.discard(basis)
