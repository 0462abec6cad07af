"""Keeping the secrets that a URL may hold out of messages and records."""

from __future__ import annotations

import re
from pathlib import Path

# One slash is enough, since Path makes one of two. A lone letter is a Windows drive.
_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:[/\\]+")
_AMBIGUOUS = re.compile(r"(?<=://)[^\s/:@]*:[^\s@]*\?\S*@\S*")  # a ? in a password, or a port and an @ in a query
_CREDENTIALS = re.compile(
    r"(?<=://)("
    r"[^\s/:@]*:\S*@"  # user:password, which may hold a slash or an @
    r"|[^\s/:@]*:(?!\d+\b)[^\n@]*@"  # or a space, if it is no port
    r"|[^\s/]*@"  # a token alone
    r")"
)
_QUERY = re.compile(r"(://[^\s?]*)\?[^\s\"']*[^\s\"'.,:;)]")  # where a signed URL has its signature


def safe_location(location: str | Path) -> str:
    """A path or URL as a message, a log or a record may show it: without user, password, query or fragment."""
    scheme = _SCHEME.search(str(location))
    if scheme is None:
        return str(location)
    start, rest = scheme.string[: scheme.end()], scheme.string[scheme.end() :]
    # People paste passwords unescaped, so one may hold any sign, and ends only at the last @.
    login, _, address = rest.rpartition("@")
    if re.search("[?#;]", login):  # that @ may be inside a query, whose rest would pass for the host
        return f"{start}***"
    return start + re.split("[?#;]", address)[0]


def without_passwords(text: str) -> str:
    """`text`, with every URL in it cut down to its scheme, host and path."""
    return _QUERY.sub(r"\1", _CREDENTIALS.sub("", _AMBIGUOUS.sub("***", text)))
