"""Shares and lists, as a sentence has them."""

from __future__ import annotations

from collections.abc import Iterable


def percent(share: float) -> str:
    return f"{100 * share:.1f}\u00a0%"


def listed(words: Iterable[str], last_link: str = "and") -> str:
    *first, last = words
    return f"{', '.join(first)} {last_link} {last}" if first else last
