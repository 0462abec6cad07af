"""Numbers and lists, as a sentence has them."""

from __future__ import annotations

from collections.abc import Iterable


def counted(count: int, one: str, several: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else several or f'{one}s'}"


def percent(share: float) -> str:
    return f"{100 * share:.1f}\u00a0%"


def listed(words: Iterable[str], last_link: str = "and") -> str:
    *first, last = words
    return f"{', '.join(first)} {last_link} {last}" if first else last
