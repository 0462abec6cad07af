"""The version that every stored JSON file carries."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from cellsupp_dagster.errors import InputError

FORMAT_VERSION = 1


def dump(content: Mapping[str, Any]) -> bytes:
    return (json.dumps({"format_version": FORMAT_VERSION, **content}, indent=2, allow_nan=False) + "\n").encode()


def parse(data: bytes, where: str) -> dict[str, Any]:
    """The content of a file written by `dump`."""
    try:
        content = dict(json.loads(data))
        version = content.pop("format_version")
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{where} is damaged, or was not written by cellsupp.") from None
    if version != FORMAT_VERSION:
        raise InputError(
            f"{where} has format version {version!r}, and this cellsupp reads version {FORMAT_VERSION}. Upgrade it."
        )
    return content
