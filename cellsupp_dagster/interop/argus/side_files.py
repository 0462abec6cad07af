"""The files that an imported spec names: the job's own, and those that the import makes beside it."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from cellsupp_dagster.spec.writing import relative


class SideFiles:
    """Each method returns the path as the spec has it. Nothing is written yet."""

    def __init__(self, spec: Path) -> None:
        self.made: dict[Path, bytes] = {}
        self._spec = spec

    def existing(self, path: Path) -> str:
        return relative(path, self._spec.parent)

    def csv(self, subject: str, rows: Iterable[Sequence[object]]) -> str:
        """NaN is written as a blank."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [entry if entry == entry else "" for entry in row] for row in rows
        )
        path = self._spec.with_name(f"{self._spec.stem}.{subject}.csv")
        if path in self.made:
            path = path.with_stem(f"{path.stem}{len(self.made)}")
        self.made[path] = text.getvalue().encode()
        return path.name
