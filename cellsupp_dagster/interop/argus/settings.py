"""The cost, <SUPPRESS> and <WRITETABLE>, as the sections `suppression` and `outputs` of a spec."""

from __future__ import annotations

import re
from typing import Any

from cellsupp_dagster.formats.argus.batch import Command
from cellsupp_dagster.interop.argus.data import Data
from cellsupp_dagster.interop.argus.job import FREQUENCY, JobTable
from cellsupp_dagster.interop.argus.remarks import Remarks

_SPECIAL_COSTS = {"-1": "contributors", FREQUENCY: "contributors", "-2": "count"}
_ARGUMENTS = {"MOD": 8, "OPT": 2, "GH": 4, "NET": 1}  # at most, with the table's number
_SINGLETON_SWITCHES = {"MOD": slice(2, 5), "GH": slice(3, 4)}
_NO_SUPPRESSION = ("RND", "CTA", "CKM")
_OUTPUT_OPTIONS = re.compile(r"(\s*(HL|SO|AR|HI|AS|SE|FL|QU|TR|AO|AD|AC)\s*[-+])*|[0-9]+")  # once, a number


def suppression_section(data: Data, remarks: Remarks) -> dict[str, Any]:
    """A spec has one for all its tables. Insiders are left out only if every table leaves them out."""
    section: dict[str, Any] = {}
    singletons = []
    for table in data.tables:
        settings = [(table.specify, "cost", _cost(table, data, remarks))]
        for command in table.each("SUPPRESS"):
            name, given = _method(command, remarks)
            if name == "OPT":
                settings.append((command, "effort", "best"))
                settings += [(command, "time_limit", 60 * minutes) for minutes in given[1:] if minutes]
            where = _SINGLETON_SWITCHES.get(name)
            singletons.append(where is None or len(given) < where.stop or any(given[where]))
        for command, key, setting in settings:
            if section.setdefault(key, setting) != setting:
                remarks.dropped(command, f"its {key}", "linked tables share the first table's")
    if singletons:
        section["insiders"] = "exact" if any(singletons) else "none"
    return section


def a_priori_bounds(data: Data) -> list[tuple[float, Command]]:
    """The percentages below 100 to which GH takes every cell to be known."""
    methods = [(command, *command.method()[:2]) for table in data.tables for command in table.each("SUPPRESS")]
    given = [
        (percent, command)
        for command, name, arguments in methods
        if name == "GH"
        for percent in command.numbers(name, arguments[1:2], 0, 1)
    ]
    return [(percent, command) for percent, command in given if 0 < percent < 100]


def _cost(table: JobTable, data: Data, remarks: Remarks) -> object:
    cost: object = _SPECIAL_COSTS.get(table.cost.lower(), "value")
    if table.cost == "-3":
        remarks.dropped(table.specify, "cost by distance", "cost is by value")
    elif table.cost.startswith("-") and table.cost not in _SPECIAL_COSTS:
        remarks.unknown(table.specify.says(f"cost {table.cost}"))
    elif "cost" in data.columns and ("value" not in data.columns or data.numbers("cost").notna().all()):
        cost = {"column": data.columns["cost"]}
    elif cost == "value" and table.cost.lower() not in ("", table.response_name.lower()):
        remarks.dropped(table.specify, f"the cost {table.cost}", "not every cell has one, so cost is by value")
    if table.power == 0 and cost == "value":
        return "log"
    if table.power != 1:
        remarks.dropped(table.specify, "lambda", "the cost is not transformed. Give a cost column")
    return cost


def _method(command: Command, remarks: Remarks) -> tuple[str, list[float]]:
    """The method's name, and its arguments if it suppresses cells."""
    name, arguments, rest = command.method()
    if name in _NO_SUPPRESSION:
        remarks.warn(command.says(f"{name} is not carried over:"), "cells are suppressed, and no value is changed.")
        return name, []
    if name not in _ARGUMENTS:
        remarks.unknown(command.says(name))
        return name, []
    if rest or any(arguments[_ARGUMENTS[name] :]):
        remarks.unknown(command.says(f"{name} has an argument after its {_ARGUMENTS[name]}, which"))
    if name != "OPT":
        remarks.note(command.says(f"{name} becomes method: auto, which protects the whole table at once."))
    return name, command.numbers(name, arguments[: _ARGUMENTS[name]], 1, _ARGUMENTS[name])


def outputs_section(data: Data, remarks: Remarks) -> dict[str, Any]:
    section: dict[str, Any] = {}
    for command in (command for table in data.tables for command in table.each("WRITETABLE")):
        _, kind, options, *_ = (field.upper() for field in command.fields(3))
        if kind in ("1", "2", "3"):
            section["excel" if kind == "1" else "csv"] = True
            remarks.dropped(command, "the file's name", "the table goes to public/ under --out, in our layout")
        elif kind == "6":
            remarks.dropped(command, "JJ", "use `cellsupp jj export`")
        elif kind in ("4", "5", "7"):
            remarks.dropped(command, f"format {kind}", "the confidential cells file has the values and statuses")
        else:
            remarks.unknown(command.says(f"format {kind}"))
        if not _OUTPUT_OPTIONS.fullmatch(options):
            remarks.unknown(command.says(f"an option in {options}"))
        if "AS+" in options.replace(" ", "") or kind in ("4", "5"):
            section["status_codes"] = sorted({*section.get("status_codes", ()), "sdmx" if kind == "4" else "tau_argus"})
    return section
