"""Time a command and take its peak memory, on Linux or macOS.

The command is started by this file run as a script. A child of the large caller would inherit the caller's peak.
"""

from __future__ import annotations

import json
import os
import resource
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple


class Measurement(NamedTuple):
    status: int | None  # None if it was stopped at the cap
    seconds: float
    megabytes: float
    last_line: str


def measure(command: Sequence[object], folder: Path, cap: float) -> Measurement:
    """Run `command` in `folder`, for at most `cap` seconds."""
    log = folder / "log.txt"
    with log.open("w") as output:
        launcher = [sys.executable, "-I", __file__, str(cap), *map(str, command)]
        figures = subprocess.run(launcher, cwd=folder, stdout=subprocess.PIPE, stderr=output, check=True).stdout
    return Measurement(*json.loads(figures), ["", *log.read_text(errors="replace").splitlines()][-1])


def _launch(cap: float, command: list[str]) -> None:
    started, status = time.perf_counter(), None
    child = subprocess.Popen(command, stdout=sys.stderr, start_new_session=True)
    signal.signal(signal.SIGALRM, lambda *_: os.killpg(child.pid, signal.SIGKILL))
    signal.setitimer(signal.ITIMER_REAL, cap)
    try:
        status = child.wait()  # with a timeout it would poll, and blur short times
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        if status is None:
            os.killpg(child.pid, signal.SIGKILL)
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps([None if seconds >= cap else status, seconds, peak / 1e6]))


if __name__ == "__main__":
    _launch(float(sys.argv[1]), sys.argv[2:])
