"""What a partition's folder is called, so that it is the partition's alone on every file system."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Collection
from urllib.parse import quote

LONGEST = 64  # characters of a folder's name, which leaves room within the 260 of a path on Windows
_KEPT = 40  # of them are kept before a hash
_RESERVED = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?|.*\.")  # Windows' devices, and a dot that it drops


def folder_name(key: str, taken: Collection[str]) -> str:
    """The key itself, percent-encoded, if its folder exists or can. Otherwise its start, `+` and a hash of it.

    `taken` is what the parent holds. No name is hidden, or leads out of its parent.
    """
    plain = re.sub(r"^\.", "%2E", quote(key, safe=""))
    hashed = f"{plain[:_KEPT].replace('.', '_')}+{hashlib.sha256(key.encode()).hexdigest()[:12]}"
    for name in (hashed, plain):
        if name in taken:
            return name
    clashes = plain.lower() in map(str.lower, taken)
    return hashed if clashes or _RESERVED.fullmatch(plain) or not 0 < len(plain) <= LONGEST else plain
