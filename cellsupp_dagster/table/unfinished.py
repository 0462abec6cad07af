"""Keys that the proof or the writers do not cover yet. A spec that uses one is refused."""

from __future__ import annotations

import os

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.spec import Spec

# What each key still waits for. A key with nothing left is accepted.
WAITING = {
    "values": "",
    "derived": "",
    "breakdowns": "",
    "subtotals": "",
    "publish_total": "",
    "unprinted": "",
    "down_to": "",
    "recode": "",
    "labels": "",
    "order": "",
    "impossible": "",
    "small_count.zeros": "",
    "rule: group": "",
}


def finished(key: str) -> bool:
    return not WAITING.get(key) or bool(os.environ.get("CELLSUPP_UNFINISHED"))


def refuse_unfinished(spec: Spec) -> None:
    sections = [spec, *spec.dimensions.values(), *spec.table_specs]
    used = [key for section in sections for key in section.model_dump() if not finished(key)]
    rules = {"small_count.zeros": spec.hides_zeros, "rule: group": spec.group_rules}
    used += [key for key, found in rules.items() if found and not finished(key)]
    if used:
        raise SpecError(f"{used[0]} is not supported yet.")
