"""What one step of the pipeline hands to the next."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import pandas as pd

from cellsupp_dagster.pipeline.fingerprints import Origin
from cellsupp_dagster.problem import Pattern, Problem
from cellsupp_dagster.spec.suppression import Suppression
from cellsupp_dagster.storage.location import Releases

T = TypeVar("T", covariant=True)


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
    earlier: Releases  # those at the location that it protects
    problem: Problem | None = field(default=None, repr=False)  # spares building it again, and is never stored


@dataclass(frozen=True)
class Published:
    public: pd.DataFrame
    record: dict[str, Any]
    files: dict[str, str]  # where each file went, by its name
