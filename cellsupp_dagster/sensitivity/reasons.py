"""Why a cell is primary: in words, and in the codes of SDMX and tau-Argus."""

from __future__ import annotations

from enum import IntEnum
from typing import Self


class Reason(IntEnum):
    """Where several apply, a cell has the first. The order is that of SDMX's A, O, T and M."""

    rule: str  # what the cells file calls it
    sdmx: str  # CONF_STATUS
    argus: int  # tau-Argus's status number
    words: str  # they follow "is primary, by"

    def __new__(cls, rule: str, sdmx: str, argus: int, words: str = "") -> Self:
        reason = int.__new__(cls, len(cls.__members__))
        reason._value_ = int(reason)
        reason.rule, reason.sdmx, reason.argus, reason.words = rule, sdmx, argus, words or f"the rule {rule}"
        return reason

    NONE = "", "F", 1, "no rule"
    MIN_CONTRIBUTORS = "min_contributors", "A", 5
    SMALL_COUNT = "small_count", "A", 5
    ZERO = "zero", "A", 6, "the rule min_contributors, as a zero with too few contributors"
    ANY_ZERO = "zero", "A", 6
    REMAINDER = "remainder", "A", 5, "the rule small_count, on what it leaves of the public figure"
    DOMINANCE_BY_ONE = "dominance", "O", 3
    DOMINANCE_BY_TWO = "dominance", "T", 3
    DOMINANCE = "dominance", "M", 3
    P_PERCENT = "p_percent", "M", 3
    REQUEST = "request", "C", 4
    GROUP = "group", "C", 9
    GIVEN = "given", "C", 9
    OVERRIDE = "override", "C", 9, "an override"
    CANCELS = "cancels", "C", 9, "being a total whose two parts cancel, so that one's sole contributor knows the other"
    REVEALS_ZERO = "reveals_zero", "C", 6, "being a zero that would give a primary zero away"

    @classmethod
    def named(cls, rule: str, n: int = 0) -> Reason:
        """By its name in the cells file. `n` is that of a dominance rule."""
        if rule == "dominance":
            return {1: cls.DOMINANCE_BY_ONE, 2: cls.DOMINANCE_BY_TWO}.get(n, cls.DOMINANCE)
        return next(reason for reason in cls if reason.rule == rule)
