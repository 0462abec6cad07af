"""The formats that outlive a run: the version of each, and the migrations that bring older content up to it.

To change a format, append a migration to it below, and add a sample of the old version under tests/versions/frozen.
A new key that a reader can do without needs neither. Migrations work on plain data, never on today's classes, so
they keep working when those change.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from cellsupp_dagster.errors import CellsuppError, InputError, SpecError

Content = dict[str, Any]


@dataclass(frozen=True)
class StoredFormat:
    migrations: tuple[Callable[[Content], Content], ...] = ()  # the first turns version 1 into version 2, and so on
    error: type[CellsuppError] = InputError

    @property
    def version(self) -> int:
        """The version that is written."""
        return len(self.migrations) + 1

    def upgrade(self, content: Content, version: object, where: str) -> Content:
        """`content`, which was stored at `version`, as today's version has it."""
        for migrate in self.migrations[self._known(version, where) - 1 :]:
            content = migrate(content)
        return content

    def dump(self, content: Mapping[str, Any]) -> bytes:
        """As JSON, with the version under `format_version`."""
        return (json.dumps({"format_version": self.version, **content}, indent=2, allow_nan=False) + "\n").encode()

    def parse(self, data: bytes | str, where: str) -> Content:
        """What `dump` wrote, now or in an earlier version."""
        return self.upgrade(*self.parse_as_stored(data, where), where)

    def parse_as_stored(self, data: bytes | str, where: str) -> tuple[Content, int]:
        """The content and its version, for a format that has more to read before `upgrade`."""
        try:
            content = dict(json.loads(data))
            version = content.pop("format_version")
        except (ValueError, TypeError, KeyError):
            raise self.error(f"{where} is damaged, or was not written by cellsupp.") from None
        return content, self._known(version, where)

    def _known(self, version: object, where: str) -> int:
        if str(version) not in map(str, range(1, self.version + 1)):
            raise self.error(
                f"{where} has format version {version}, and this cellsupp reads up to version {self.version}. "
                "Upgrade it."
            )
        return int(str(version))


def _step_1_to_2(step: Content) -> Content:
    """Version 1 kept no warnings, and its steps reckoned with a reader who knew less: see pipeline/outdated.py."""
    return step | {"warnings": [], "outdated": True}


SPEC = StoredFormat(error=SpecError)  # content: the YAML document
RUN_RECORD = StoredFormat()
CELLS_FILE = StoredFormat()  # content: the rows as a DataFrame under "rows", and the footer under "footer"
CONTRIBUTIONS_FILE = StoredFormat()  # likewise
STEP = StoredFormat((_step_1_to_2,))  # content: step.json, and the step's DataFrames by name under "frames"
DRAFT = StoredFormat()  # draft.json
APPROVAL = StoredFormat()
JOURNAL = StoredFormat()
# The sensor's cursor is a StoredFormat too. Only Dagster reads it: see orchestration/cursor.py.
