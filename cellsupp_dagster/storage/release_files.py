"""A release as files, and what they are called."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

EXTRAS = ("csv", "xlsx")  # the public files that may stand beside the Parquet file
PUBLISHED, CELLS, RECORD = "published.parquet", "cells.parquet", "run.json"  # what is kept of every release
CONTRIBUTIONS = "contributions.parquet"  # and of one whose successor is to judge the changes


def public_id(table: bytes) -> str:
    return hashlib.sha256(table).hexdigest()[:16]


@dataclass(frozen=True)
class Files:
    """A release, as contents by suffix: "parquet" becomes NAME.parquet."""

    public: Mapping[str, bytes]
    confidential: Mapping[str, bytes]
    secrets: str  # a hash of the true values and levels: two releases may look the same and differ in these

    @property
    def id(self) -> str:
        return f"{public_id(self.public['parquet'])}-{self.secrets[:16]}"

    def looks_like(self, release: str) -> bool:
        """Whether the release with that id has the same public table."""
        return release.startswith(public_id(self.public["parquet"]))
