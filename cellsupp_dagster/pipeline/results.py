"""What one step of the pipeline hands to the next, and how a stale one is recognised."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from cellsupp_dagster.errors import ProtectionError
from cellsupp_dagster.problem import Pattern, Problem
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.suppression import Suppression

T = TypeVar("T", covariant=True)

SEARCH_SETTINGS = {"method", "solver", "effort", "time_limit", "cleanup"}  # these leave the problem as it is
MACHINE_SETTINGS = {"threads"}  # and these the pattern too


@dataclass(frozen=True)
class Origin:
    """Content hashes of what a step was computed from."""

    input: str
    spec: str  # with every file that it names but the input, and without what leaves the problem as it is
    from_file: bool  # the input is the file at `input.path`, not a frame


@dataclass(frozen=True)
class Step(Generic[T]):
    data: T
    origin: Origin
    version: str  # changes when `data` may have
    figures: dict[str, Any]  # for metadata, under the run record's names
    seconds: dict[str, float]  # of this step and those before it
    warnings: tuple[str, ...] = ()  # likewise, each once
    outdated: bool = False  # stored by a version that protected less: see `outdated.py`
    load_raw: Callable[[], Step[pd.DataFrame]] | None = field(default=None, compare=False)  # for an outdated table


@dataclass(frozen=True)
class ChosenPattern:
    """A pattern, with what it was chosen by and against."""

    pattern: Pattern
    settings: Suppression
    earlier: dict[str, dict[str, str]]  # the location's releases that it protects, as `Location.releases` gives them
    problem: Problem | None = field(default=None, repr=False)  # spares building it again, and is never stored


def digest(*parts: str | bytes | np.ndarray) -> str:
    combined = hashlib.sha256()
    for part in parts:
        content = np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else part
        combined.update(hashlib.sha256(content.encode() if isinstance(content, str) else content).digest())
    return combined.hexdigest()


def file_hash(file: str | Path) -> str:
    """The SHA-256 of a file's content. A file that cannot be read is for its reader to report."""
    try:
        if "://" in str(file):
            import fsspec

            with fsspec.open(str(file), "rb") as remote:
                return hashlib.sha256(remote.read()).hexdigest()
        if Path(file).is_file():
            with open(file, "rb") as local:
                return hashlib.file_digest(local, "sha256").hexdigest()
    except (OSError, ImportError, ValueError):
        pass
    return "unreadable"


def frame_hash(frame: pd.DataFrame) -> str:
    """A hash of a frame's content that ignores the order of its rows."""
    return digest(json.dumps(list(frame.columns)), np.sort(pd.util.hash_pandas_object(frame, index=False).to_numpy()))


def spec_hash(spec: Spec) -> str:
    """Files count by their content, so the hash is the same in every checkout."""
    settings = spec.model_dump(
        exclude={"input": {"path"}, "suppression": SEARCH_SETTINGS | MACHINE_SETTINGS, "outputs": True, "checks": True}
    )
    for entry in settings["previous"]:
        entry.update({key: entry[key] and file_hash(entry[key]) for key in ("published", "cells")})
    return digest(json.dumps(settings, default=file_hash))


def require_current(spec: Spec, *steps: Step[object], input_too: bool = False) -> None:
    """Refuse steps that stem from different inputs, or from a spec or a file that has changed since."""
    origin = steps[0].origin
    if any(step.origin != origin for step in steps):
        change = "they were computed from different versions of the input or the spec"
    elif origin.spec != spec_hash(spec):
        change = "the spec, or a file that it names, has changed"
    elif input_too and origin.from_file and origin.input != file_hash(spec.input.path or ""):
        change = "the input file has changed"
    else:
        return
    raise ProtectionError(f"The earlier steps of {spec.name} are stale: {change}. Run them again from raw_table.")
