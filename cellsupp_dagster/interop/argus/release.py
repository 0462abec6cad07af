"""The tables of a job that make one release, as the keys of a spec."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from cellsupp_dagster.interop.argus.data import Data, input_section
from cellsupp_dagster.interop.argus.dimensions import DimensionImport
from cellsupp_dagster.interop.argus.job import JobTable
from cellsupp_dagster.interop.argus.overrides import override_files
from cellsupp_dagster.interop.argus.remarks import Remarks
from cellsupp_dagster.interop.argus.rules import SafetyRules, largest_level, safety_rules
from cellsupp_dagster.interop.argus.settings import a_priori_bounds, outputs_section, suppression_section
from cellsupp_dagster.interop.argus.side_files import SideFiles


def translate(tables: Sequence[JobTable], files: SideFiles, remarks: Remarks) -> dict[str, Any]:
    data, first = Data.of(tables, remarks), tables[0]
    safety = safety_rules(data, remarks)
    dimensions = {shared.name: DimensionImport(shared, data, files, remarks) for shared in data.dimensions.values()}
    overrides = override_files(data, safety.manual_margin, files, remarks)
    zero_margin = {"zero_margin": safety.zero_margin} if safety.zero_margin else {}
    spec = {
        "input": input_section(data, files, remarks),
        **_figures(data, safety, remarks),
        "weight": first.only("WEIGHT", first.specify).name if first.weighted else None,
        "holding": safety.holding,
        "contributor_count": data.columns.get("count"),
        "dimensions": {
            name: own.section | ({"safe": own.missing} if safety.missing_is_safe and own.missing else {})
            for name, own in dimensions.items()
        },
        "tables": _tables(data, dimensions, remarks),
        "rules": safety.rules,
        "bounds": _bounds(data, safety, bool(overrides), remarks),
        "overrides": overrides,
        "override_margin": safety.manual_margin if overrides else None,
        "suppression": suppression_section(data, remarks) | zero_margin,
        "outputs": outputs_section(data, remarks),
    }
    return {key: setting for key, setting in spec.items() if setting not in (None, [], {})}


def _figures(data: Data, safety: SafetyRules, remarks: Remarks) -> dict[str, Any]:
    """What tau-Argus takes from the data without being told, a spec has to say.

    A shadow variable matters only to the rules that read the largest contributions, which are then the shadow's.
    """
    if "value" not in data.columns:
        if "shadow" in data.columns and safety.read_largest:
            remarks.warn(f"The shadow {data.columns['shadow']} needs a response.", "The rules apply to the counts.")
        return {}

    def sign(role: str) -> dict[str, bool]:
        return {"signed": True} if (data.numbers(role) < 0).any() else {}

    value, shadow = data.columns["value"], data.columns.get("shadow")
    own = sign("value") | ({"counts": True} if data.counted and not data.tables[0].weighted else {})
    largest = {"largest": data.largest} if data.largest else {}
    if shadow and safety.read_largest:
        return {"values": {value: {"shadow": shadow, **own}, shadow: {"publish": False, **sign("shadow"), **largest}}}
    return {"value": value, **own, **({} if shadow else largest)}


def _tables(data: Data, dimensions: dict[str, DimensionImport], remarks: Remarks) -> list[object] | None:
    entries: dict[object, object] = {}
    for table in data.tables:
        span = data.span(table)
        down_to = {name: dimensions[name].down_to[table] for name in span if table in dimensions[name].down_to}
        entry = {"dimensions": span, "down_to": down_to} if down_to else span
        entries.setdefault((frozenset(span), frozenset(down_to.items())), entry)
    if len(entries) > 1:
        remarks.note("The job's tables share cells, so they are protected jointly and published in one file.")
    return list(entries.values()) if len(entries) > 1 or any(own.down_to for own in dimensions.values()) else None


def _bounds(data: Data, safety: SafetyRules, overridden: bool, remarks: Remarks) -> dict[str, float] | None:
    """No pattern gives a cell a level beyond its bounds, so those are kept only if they leave room for every level."""
    if not (given := a_priori_bounds(data)):
        return None
    percent, command = min(given, key=lambda bound: bound[0])
    subject = command.says(f"GH takes every cell to be known to within {percent} %.")
    levels = [*map(largest_level, safety.rules), safety.manual_margin * overridden]
    # A bound in percent leaves a zero no room at all, and a small count less than one unit.
    guards_zeros = any(rule["rule"] not in ("p_percent", "dominance") for rule in safety.rules)
    if data.counted or max(levels) > percent or (guards_zeros and (data.numbers("value") == 0).any()):
        advice = "The rules can ask for more room than it leaves. See bounds."
        remarks.warn(subject, "That is left out: the reader is taken to know no such bounds.", advice)
        return None
    remarks.note(f"{subject} That becomes bounds.percent.")
    return {"percent": percent}
