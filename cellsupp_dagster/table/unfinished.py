"""Keys that the proof or the writers do not cover yet. A spec that uses one is refused."""

from __future__ import annotations

import os

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.spec import Spec

# What each key still waits for. A key with nothing left is accepted.
WAITING = {
    "values": "table attacker release",
    "derived": "release",
    "breakdowns": "table attacker release",
    "subtotals": "table attacker release",
    "publish_total": "table attacker release",
    "unprinted": "table attacker release",
    "down_to": "table attacker",
    "recode": "table",
    "labels": "table release",
    "order": "table",
    "impossible": "table attacker",
}


def refuse_unfinished(spec: Spec) -> None:
    sections = [spec, *spec.dimensions.values(), *spec.table_specs]
    used = [key for section in sections for key in section.model_dump() if WAITING.get(key)]
    if used and not os.environ.get("CELLSUPP_UNFINISHED"):
        raise SpecError(f"{used[0]} is not supported yet.")
