"""<SAFETYRULE> as the rules of a spec."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from cellsupp_dagster.formats.argus.batch import Command
from cellsupp_dagster.interop.argus.data import Data
from cellsupp_dagster.interop.argus.job import JobTable
from cellsupp_dagster.interop.argus.remarks import Remarks

Rule = dict[str, Any]

_MANUAL_MARGIN = 20  # tau-Argus's default for MAN
_ARGUMENTS = {"P": (1, 3), "NK": (2, 2), "FREQ": (2, 2), "REQ": (3, 4), "ZERO": (1, 1), "MAN": (1, 1)}
_SWITCHES = ("WGT", "MIS")
_FOR_RECORDS = {"P": 2, "NK": 2, "FREQ": 1, "REQ": 1}  # so many come first; further ones are for holdings


@dataclass
class SafetyRules:
    """The rules of all the tables of a release."""

    rules: list[Rule] = field(default_factory=list)
    holding: str | None = None
    zero_margin: float = 0
    manual_margin: float = 0
    missing_is_safe: bool = False

    @property
    def read_largest(self) -> bool:
        return any(rule["rule"] in ("p_percent", "dominance", "request") for rule in self.rules)


def safety_rules(data: Data, remarks: Remarks) -> SafetyRules:
    found, for_records = SafetyRules(), False
    for table in data.tables:
        seen: Counter[str] = Counter()
        margin: float = _MANUAL_MARGIN
        for command in table.each("SAFETYRULE"):
            for name, arguments in command.calls():
                seen[name] += 1
                if name in _SWITCHES and arguments in (["0"], ["1"]):
                    continue
                if name not in _ARGUMENTS:
                    remarks.unknown(command.says(f"{name}({','.join(arguments)})"))
                    continue
                given = command.numbers(name, arguments, *_ARGUMENTS[name])
                margin = given[0] if name == "MAN" else margin
                found.zero_margin = max(found.zero_margin, given[0] if name == "ZERO" else 0)
                for_holdings = seen[name] > _FOR_RECORDS.get(name, seen[name])
                rules = _rules(name, given, data.counted and not for_holdings, table, command, remarks)
                found.rules += [rule for rule in rules if rule not in found.rules]
                if rules and for_holdings and not table.cells:
                    found.holding = table.only("HOLDING", command).name
                for_records |= bool(rules) and not for_holdings and name in _FOR_RECORDS
        found.manual_margin = max(found.manual_margin, margin)
    missing_is_safe = [table.has_rule("MIS", "1") for table in data.tables]
    found.missing_is_safe = all(missing_is_safe)
    if any(missing_is_safe) and not found.missing_is_safe:
        remarks.note("Only some tables have MIS(1), so the rules apply to cells with a missing code too.")
    if found.holding and for_records:
        remarks.note("The job has rules for records and for holdings. All now apply to holdings.")
    if len({tuple(command.text for command in table.each("SAFETYRULE")) for table in data.tables}) > 1:
        remarks.note("The job's tables have different rules. Each rule now applies to all of them.")
    return found


def _rules(
    name: str, given: list[float], counted: bool, table: JobTable, command: Command, remarks: Remarks
) -> list[Rule]:
    """Zeros only fill a rule's place."""
    match name:
        case "P" if given[0]:
            q, coalition = given[1:] if len(given) == 3 else (100, given[1] if given[1:] else 1)
            rule = {"rule": "p_percent", "p": given[0]}
            return [rule | ({} if q == 100 else {"q": q}) | ({} if coalition == 1 else {"coalition": coalition})]
        case "NK" if given[0] and given[1] != 100:
            return [{"rule": "dominance", "n": given[0], "k": given[1]}]
        case "FREQ" if given[0] > 1:
            few = {"rule": "min_contributors", "n": given[0], "margin": given[1]}
            if not counted:
                return [few]
            # A margin of 10 % lets 5 + 4 = 9 stand in view, from which both are seen to be under 11.
            remarks.note(
                command.says("FREQ on a table of counts adds small_count: a small count must be able to reach n.")
            )
            return [few, {"rule": "small_count", "n": given[0]}]
        case "ZERO":
            return [{"rule": "zero"}]
        case "REQ" if any(given[:-1]):
            return _requests(given, table, command, remarks)
    return []


def _requests(given: list[float], table: JobTable, command: Command, remarks: Remarks) -> list[Rule]:
    """A percentage for each of the two request codes, the fewest contributors, which older jobs lack, and a margin."""
    variable = None if table.cells else table.metadata.first("REQUEST")
    codes = [code.strip() for code in variable.tags["REQUEST"]] if variable else []
    if variable is None or not any(codes):
        advice = "It needs microdata with a <REQUEST> variable and its codes."
        remarks.warn(command.says("REQ is not carried over:"), "requests for protection are not honoured.", advice)
        return []
    few = {"n": given[2]} if len(given) == 4 and given[2] > 1 else {}
    limits = [({"k": percent} if 0 < percent < 100 else {}) | few for percent in given[:2]]
    return [
        {"rule": "request", "column": variable.name, "codes": [code], **limit, "margin": given[-1]}
        for code, limit in zip(codes, limits, strict=False)
        if code and limit
    ]


def largest_level(rule: Rule) -> float:
    """The most that the rule asks of any cell that is not zero, in percent of the cell."""
    match rule["rule"]:
        case "p_percent":
            return float(100 * rule["p"] / rule.get("q", 100))
        case "dominance" if rule["k"]:
            return float(100 * (100 / rule["k"] - 1))
        case "zero":
            return 0.0
    return float(rule.get("margin", "inf"))
