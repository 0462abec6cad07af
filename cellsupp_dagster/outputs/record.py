"""The run record: what was published, from what, and how."""

from __future__ import annotations

import hashlib
import platform
import sys
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from cellsupp_dagster.spec import Spec
from cellsupp_dagster.urls import safe_location

_LIBRARIES = ("cellsupp-dagster", "numpy", "scipy", "pandas", "pyarrow", "pandera", "numba", "highspy", "pulp")


def run_record(spec: Spec, facts: Mapping[str, Any], files: Mapping[str, bytes]) -> dict[str, Any]:
    """The record of a release that is yet to be published.

    `files` are the release's other files by suffix. Their hashes tie the record to them.
    """
    settings = spec.model_dump(mode="json")
    if isinstance(spec.input.path, str):
        settings["input"]["path"] = safe_location(spec.input.path)
    for release in settings["previous"]:
        release |= {key: safe_location(url) for key, url in release.items() if isinstance(url, str)}
    return {
        "name": spec.name,
        "published_at": None,
        "approval": None,
        **facts,
        "files": {f"{spec.name}.{suffix}": hashlib.sha256(data).hexdigest() for suffix, data in files.items()},
        "spec": settings,
        "versions": {"python": platform.python_version(), **{name: _version(name) for name in _LIBRARIES}},
    }


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _version(library: str) -> str | None:
    if version := getattr(sys.modules.get(library), "__version__", None):  # reading the metadata takes longer
        return str(version)
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None
