"""Refuse a model that would not fit in memory, before building any of it."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.suppression.paper.cells import MovableCells

BYTES_PER_CELL, BYTES_PER_TERM = 2500, 700  # for one copy of the table, in PuLP and the solver together


def refuse_if_too_large(movable: MovableCells, copies: int) -> None:
    needed = copies * (BYTES_PER_CELL * movable.size + BYTES_PER_TERM * movable.equations.nnz)
    if needed > (available := memory_limit()):
        raise SpecError(
            f"This model has {copies:,} copies of {movable.size:,} cells and needs about {needed / 1e9:,.1f} GB "
            f"of memory, where {available / 1e9:,.1f} GB can be used. Set suppression.method: auto."
        )


def memory_limit() -> float:
    """Half of what the machine, the container and the process's own limit allow, in bytes."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((limit for limit in limits if limit > 0), default=8e9) / 2
