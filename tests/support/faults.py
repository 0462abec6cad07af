"""Run a function in a child process, and make the machine fail under it at a chosen point."""

from __future__ import annotations

import errno
import os
import signal
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

_CHANGES = {"os.rename", "os.remove", "os.rmdir", "os.mkdir", "os.link", "os.chmod"}


def start(function: Callable[[], object]) -> int:
    """Fork. The child exits with 0 if `function` returns, with 2 on an OSError, and with 1 on any other."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # the child touches files only, so threads are no matter
        child = os.fork()
    if child:
        return child
    status = 1
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(600)  # ends a child that hangs, and allows for one that compiles the search
        function()
        status = 0
    except OSError:
        status = 2
    finally:
        os._exit(status)


def wait(child: int) -> int:
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def kill_at(point: int, number: int = signal.SIGKILL) -> None:
    """From now on, this process gets the signal just before its change to a file or folder number `point`."""
    seen = 0

    def hook(event: str, arguments: tuple) -> None:
        nonlocal seen
        if event == "os.mkdir" and os.path.isdir(arguments[0]):
            return
        if event in _CHANGES or (event == "open" and isinstance(arguments[2], int) and arguments[2] & os.O_EXCL):
            seen += 1
            if seen == point:
                os.kill(os.getpid(), number)

    sys.addaudithook(hook)


def fill_disk_after(writes: int) -> Callable[[int], None]:
    """A stand-in for os.fsync that lets so many files through. Each later one is cut short, and fails."""

    def fsync(descriptor: int) -> None:
        nonlocal writes
        if os.path.isdir(descriptor):
            return
        writes -= 1
        if writes < 0:
            os.ftruncate(descriptor, 1)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    return fsync


def contents(folder: Path) -> dict[str, bytes]:
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
