"""How far a search has come: a line for the log now and then, and a bar for a terminal."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES, _SECONDS_BETWEEN_BARS = 5.0, 0.2


class Progress:
    """A stage has a label, and a measure of the share done. The objective is confidential, so no line has it."""

    def __init__(self) -> None:
        self._stage: tuple[str, Callable[[], float], Callable[[], float | None]] | None = None
        self._line = self._bar = time.monotonic()

    def begin(self, label: str, share: Callable[[], float], objective: Callable[[], float | None]) -> None:
        self._stage = label, share, objective

    def tick(self) -> None:
        now = time.monotonic()
        if self._stage is None or now < self._bar + _SECONDS_BETWEEN_BARS:
            return
        self._bar, (label, share, objective) = now, self._stage
        if log.isEnabledFor(logging.DEBUG):
            log.debug(label, extra={"progress": (label, share(), objective())})
        if now > self._line + _SECONDS_BETWEEN_LINES:
            self._line = now
            log.info("%s: %d %%", label, 100 * min(share(), 1))
