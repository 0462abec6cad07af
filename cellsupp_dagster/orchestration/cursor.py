"""What the sensor remembers between ticks, in 15 characters a partition: MySQL holds a cursor of 64 kB at most."""

import base64
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from cellsupp_dagster.pipeline.fingerprints import digest
from cellsupp_dagster.versions import Content, StoredFormat

_MARK_BYTES = 4  # a change goes unnoticed once in four billion


class SourceState(NamedTuple):
    """The state of one partition's spec and files."""

    stamp: str  # changes whenever a file is written, and costs no reading
    version: str  # a hash of the content


class _Marks(NamedTuple):
    """Short hashes of a partition's key, alone and with each part of its SourceState."""

    key: bytes
    stamp: bytes
    version: bytes


def _mark(*parts: str) -> bytes:
    return bytes.fromhex(digest(*parts))[:_MARK_BYTES]


def _marks(key: str, source: SourceState) -> _Marks:
    return _Marks(_mark(key), _mark(key, source.stamp), _mark(key, source.version))


def _pack(launched: Iterable[_Marks]) -> str:
    return base64.b85encode(b"".join(map(b"".join, launched))).decode()


def _cursor_1_to_2(cursor: Content) -> Content:
    """Version 1 held each key and version in full. It had no stamps, so each file is hashed once more."""
    launched = (_marks(key, SourceState("", version)) for key, version in cursor.get("launched", {}).items())
    return {"seen": "", "handled": "", "launched": _pack(launched)}


_FORMAT = StoredFormat((_cursor_1_to_2,))


@dataclass
class Cursor:
    seen: str = ""  # all the stamps at the last tick
    handled: str = ""  # the stamps and the keys for which nothing is left to launch
    launched: list[_Marks] = field(default_factory=list)

    @classmethod
    def parse(cls, text: str | None) -> "Cursor":
        if not text:
            return cls()
        stored = _FORMAT.parse(text, "This sensor's cursor")
        packed = base64.b85decode(stored["launched"])
        marks = [packed[at : at + _MARK_BYTES] for at in range(0, len(packed), _MARK_BYTES)]
        return cls(stored["seen"], stored["handled"], list(map(_Marks, marks[::3], marks[1::3], marks[2::3])))

    def dump(self) -> str:
        return _FORMAT.dump({"seen": self.seen, "handled": self.handled, "launched": _pack(self.launched)}).decode()

    def touched(self, stamps: Mapping[str, str]) -> list[str]:
        """The partitions whose files have been written since they were last hashed."""
        known = {marks.stamp for marks in self.launched}
        return [key for key, stamp in stamps.items() if _mark(key, stamp) not in known]

    def record(self, sources: Mapping[str, SourceState]) -> list[str]:
        """Remember these partitions as launched, and return those whose content is not what it was."""
        known = {marks.version for marks in self.launched}
        current = {key: _marks(key, source) for key, source in sources.items()}
        replaced = {marks.key for marks in current.values()}
        self.launched = [marks for marks in self.launched if marks.key not in replaced] + list(current.values())
        return [key for key, marks in current.items() if marks.version not in known]
