"""Keeping the secrets that a URL may hold out of messages and records."""

from __future__ import annotations

import re

_AMBIGUOUS = re.compile(r"(?<=://)[^\s/:@]*:[^\s@]*\?\S*@\S*")  # a ? in a password, or a port and an @ in a query
_CREDENTIALS = re.compile(
    r"(?<=://)("
    r"[^\s/:@]*:\S*@"  # user:password, which may hold a slash or an @
    r"|[^\s/:@]*:(?!\d+\b)[^\n@]*@"  # or a space, if it is no port
    r"|[^\s/]*@"  # a token alone
    r")"
)
_QUERY = re.compile(r"(://[^\s?]*)\?[^\s\"']*[^\s\"'.,:;)]")  # where a signed URL has its signature


def without_passwords(text: str) -> str:
    """`text`, with every URL in it cut down to its scheme, host and path."""
    return _QUERY.sub(r"\1", _CREDENTIALS.sub("", _AMBIGUOUS.sub("***", text)))
