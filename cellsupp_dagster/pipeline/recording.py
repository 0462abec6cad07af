"""What is noted while a step runs: its seconds, and every warning that the package logs."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from cellsupp_dagster.pipeline.fingerprints import digest
from cellsupp_dagster.pipeline.results import Step
from cellsupp_dagster.urls import without_passwords

log = logging.getLogger(__name__)
_package_log = logging.getLogger("cellsupp_dagster")

T = TypeVar("T")


class Recording:
    """One step, while it runs."""

    def __init__(self, name: str, sources: Sequence[Step[Any]]) -> None:
        self.name, self.thread, self._started = name, threading.get_ident(), time.perf_counter()
        self._earlier_seconds = sources[-1].seconds if sources else {}
        self._warnings = [warning for source in sources for warning in source.warnings]

    @property
    def seconds(self) -> dict[str, float]:
        return self._earlier_seconds | {self.name: round(time.perf_counter() - self._started, 3)}

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._warnings))

    def warn(self, message: str) -> None:
        self._warnings.append(message)

    def result(
        self, before: Step[Any], data: T, figures: dict[str, Any], count: str, content: Sequence[Any] = ()
    ) -> Step[T]:
        """The step that follows `before`. `content` is what decides its data besides; `count` is the figure to log."""
        seconds = self.seconds
        log.info("%s: %s %s, %.1f s", self.name, f"{figures[count]:,}", count, seconds[self.name])
        return Step(data, before.origin, digest(before.version, self.name, *content), figures, seconds, self.warnings)


@contextmanager
def recording(name: str, *sources: Step[Any]) -> Iterator[Recording]:
    """Surrounds the body of the step `name`, which inherits the warnings of its `sources`."""
    step = Recording(name, sources)
    with _collector.listening(step):
        yield step


class _Collector(logging.Handler):
    """Hands each warning to the steps that run in its thread, without changing what the application gets to see.

    A thread that runs no step is some step's worker. Its warnings go to every running step, so that none is lost.
    """

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._steps: tuple[Recording, ...] = ()
        self._changing = threading.Lock()
        self._silenced: tuple[int, bool] | None = None  # the logger's settings, if they let no warning through

    @contextmanager
    def listening(self, step: Recording) -> Iterator[None]:
        with self._changing:
            if not self._steps:
                self._attach()
            self._steps += (step,)
        try:
            yield
        finally:
            with self._changing:
                self._steps = tuple(other for other in self._steps if other is not step)
                if not self._steps:
                    self._detach()

    def emit(self, record: logging.LogRecord) -> None:
        steps, thread = self._steps, threading.get_ident()
        for step in [step for step in steps if step.thread == thread] or steps:
            step.warn(without_passwords(record.getMessage()))
        if not self._silenced and self._is_the_only_handler() and logging.lastResort:
            logging.lastResort.handle(record)

    def _attach(self) -> None:
        _package_log.addHandler(self)
        if _package_log.getEffectiveLevel() > logging.WARNING:
            self._silenced = _package_log.level, _package_log.propagate
            _package_log.setLevel(logging.WARNING)
            _package_log.propagate = False

    def _detach(self) -> None:
        _package_log.removeHandler(self)
        if self._silenced:
            level, _package_log.propagate = self._silenced
            _package_log.setLevel(level)
            self._silenced = None

    def _is_the_only_handler(self) -> bool:
        return _package_log.handlers == [self] and not (_package_log.propagate and logging.root.handlers)


_collector = _Collector()
