"""The tables of a tau-Argus job that make one release, translated to the keys of a spec."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats import read_hierarchy
from cellsupp_dagster.formats.argus.apriori import read_hst
from cellsupp_dagster.formats.argus.batch import Command, find_file
from cellsupp_dagster.formats.argus.data import read_described
from cellsupp_dagster.formats.argus.metadata import Variable, read_rda
from cellsupp_dagster.formats.codes import read_codes
from cellsupp_dagster.formats.numbers import read_numbers
from cellsupp_dagster.formats.sheet import Request
from cellsupp_dagster.spec.writing import relative, release_name

_MANUAL_MARGIN = 20  # tau-Argus's default for MAN
_SPECIAL_COSTS = {"-1": "contributors", "-2": "count"}
_UNUSED_TAGS = {"CODELIST": "the output holds codes, not labels", "DISTANCE": "there is no cost by distance"}


@dataclass
class JobTable:
    specify: Command
    data: Command
    metadata: Command
    commands: list[Command] = field(default_factory=list)

    def __post_init__(self) -> None:
        spanning, self.response, self.shadow, self.cost, self.power = [*self.specify.fields("|"), "", "", "", ""][:5]
        self.dimensions = [name.strip() for name in spanning.split('"') if name.strip(" ,")]
        if not self.dimensions or not self.response:
            raise self.specify.error('expects "VARIABLE""VARIABLE"|"RESPONSE"||.')

    @property
    def weighted(self) -> bool:
        return any(("WGT", ["1"]) in command.calls() for command in self.commands if command.name == "SAFETYRULE")

    @property
    def source(self) -> tuple[object, ...]:
        """Tables with the same source have cells in common."""
        return self.data.text, self.metadata.text, self.response.lower(), self.weighted


class Translation:
    """`spec` is the result, `files` are the other files that it names, and `skipped` says what it lacks."""

    def __init__(self, tables: Sequence[JobTable], folder: Path, path: Path) -> None:
        first = tables[0]
        self.files: dict[Path, bytes] = {}
        self.skipped: list[str] = []
        self._folder, self._path = folder, path
        self._data, rda = self._file(first.data), self._file(first.metadata)
        self._metadata = read_rda(rda)
        self._cells = first.data.name == "OPENTABLEDATA"
        self._margins: list[float] = []
        self._levels: set[bool] = set()  # whether rules apply to holdings, to records, or both
        spans = [[self._metadata.variable(name).name for name in table.dimensions] for table in tables]
        names = list(dict.fromkeys(itertools.chain(*spans)))
        source = {"path": self._relative(self._data), "kind": "cells" if self._cells else "microdata"}
        self.spec: dict[str, Any] = {"input": {**source, "metadata": self._relative(rda), "decimal": "."}}
        value = self._response(first)
        self._sheet = read_described(self._data, rda, Request([*names, *filter(None, [value])]))
        self._inspect(value)
        self.spec["dimensions"] = {name: self._dimension(self._metadata.variable(name)) for name in names}
        if len({frozenset(span) for span in spans}) > 1:
            self.spec["tables"] = spans
        self.spec["rules"] = []
        for table, span in zip(tables, spans, strict=True):
            self._roles(table)
            for command in table.commands:
                self._command(command, span)
        self._finish(tables)

    def _command(self, command: Command, span: list[str]) -> None:
        match command.name:
            case "SAFETYRULE":
                self._rules(command)
            case "READTABLE" if command.text.startswith("1"):
                self.spec["input"]["totals"] = "recompute"
            case "READTABLE" if command.text.startswith("2"):
                self._skip(command, "2", "a table must add up. See input.tolerance and input.totals")
            case "APRIORI":
                self._apriori(command, span)
            case "SUPPRESS":
                self._method(command)
            case "WRITETABLE":
                self._outputs(command)

    def _skip(self, command: Command, what: str, why: str) -> None:
        self.skipped.append(command.says(f"{what} is not carried over: {why}."))

    def _set(self, command: Command, key: str, setting: object) -> None:
        """A spec has one `suppression` for all its tables."""
        if self.spec.setdefault("suppression", {}).setdefault(key, setting) != setting:
            self._skip(command, f"its {key}", "linked tables share the first table's")

    def _file(self, command: Command) -> Path:
        return find_file(command.fields(",")[0], self._folder, command.says("").rstrip())

    def _relative(self, path: Path) -> str:
        return relative(path, self._path.parent)

    def _write(self, suffix: str, rows: Iterable[Sequence[object]]) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(rows)
        path = self._path.with_name(f"{self._path.stem}.{suffix}.csv")
        if path in self.files:
            path = path.with_stem(f"{path.stem}{len(self.files)}")
        self.files[path] = text.getvalue().encode()
        return path.name

    def _only(self, tag: str, needed_by: Command) -> str:
        if not (found := self._metadata.having(tag)):
            raise needed_by.error(f"needs a <{tag}> variable, and {self._metadata.path.name} has none.")
        return found[0].name

    def _response(self, table: JobTable) -> str | None:
        if table.response.lower() != "<freq>":
            self.spec["value"] = self._metadata.variable(table.response).name
        elif self._cells:
            self.spec |= {"value": self._only("FREQUENCY", table.specify), "counts": True}
        if table.weighted and not self._cells:
            self.spec["weight"] = self._only("WEIGHT", table.specify)
        if self._cells:
            if counts := self._metadata.having("FREQUENCY"):
                self.spec["contributor_count"] = counts[0].name
            if largest := self._metadata.having("MAXSCORE"):
                self.spec["largest"] = [variable.name for variable in largest]
        return self.spec.get("value")

    def _inspect(self, value: str | None) -> None:
        """What tau-Argus takes from the data without being told, a spec has to say."""
        if value is not None:
            values = read_numbers(self._sheet, [value], ".")[value]
            if (values < 0).any():
                self.spec["signed"] = True
            if self._cells and (values != values).any():
                self.spec["input"]["missing_values"] = "drop"  # a table's empty cells

    def _dimension(self, variable: Variable) -> dict[str, str]:
        total = variable.argument("TOTCODE").strip() or "Total"
        options = {} if total == "Total" else {"total": total}
        place = f"{self._metadata.path.name}: {variable.name}"
        for tag in sorted(variable.tags.keys() & _UNUSED_TAGS):
            self.skipped.append(f"{place}: <{tag}> is not carried over: {_UNUSED_TAGS[tag]}.")
        codes = [code for code in read_codes(self._sheet, variable.name, total).categories if code != total]
        unknown = [(code, total) for code in variable.missing if code in codes]
        if "HIERCODELIST" in variable.tags:
            file = find_file(variable.argument("HIERCODELIST"), self._metadata.path.parent, place)
            lead = variable.argument("HIERLEADSTRING") or "@"
            links = read_hierarchy(file, total, lead=lead, hrc=True)
            unknown = [link for link in unknown if link[0] not in dict(links)]
            if not unknown and file.suffix.lower() == ".hrc":
                return {"hierarchy": self._relative(file), **({} if lead == "@" else {"lead": lead}), **options}
        elif "HIERLEVELS" in variable.tags:
            links = self._digit_links(variable, [code for code in codes if code not in variable.missing], total)
            self.skipped.append(
                f"{place}: <HIERLEVELS> becomes a hierarchy file of today's codes. Add new codes to it."
            )
        else:
            return options
        return {
            "hierarchy": self._write(release_name(variable.name), [("code", "parent"), *links, *unknown]),
            **options,
        }

    def _digit_links(self, variable: Variable, codes: list[str], total: str) -> list[tuple[str, str]]:
        """Each level adds some characters to the code above it. In microdata, a short code was padded on the left."""
        widths = variable.tags["HIERLEVELS"]
        if not widths or not all(re.fullmatch("[0-9]{1,3}", width) for width in widths):
            raise InputError(
                f"{self._metadata.path.name}: <HIERLEVELS> of {variable.name} expects widths, as in 2 1 1."
            )
        ends = list(itertools.accumulate(map(int, widths)))
        links = []
        for code in codes:
            padded = code if self._cells and len(code) in ends else code.rjust(ends[-1])
            path = [total, *filter(None, (padded[:end].strip() for end in ends)), code]
            links += [(child, parent) for parent, child in itertools.pairwise(path) if child != parent]
        return list(dict.fromkeys(links))

    def _roles(self, table: JobTable) -> None:
        command, response = table.specify, table.response.lower()
        if table.shadow.lower() not in ("", response):
            self._skip(command, f"the shadow variable {table.shadow}", "THE RULES APPLY TO THE RESPONSE")
        cost: object = _SPECIAL_COSTS.get(table.cost, "value")
        if table.cost == "-3":
            self._skip(command, "cost by distance", "cost is by value")
        elif table.cost.lower() not in ("", response, *_SPECIAL_COSTS):
            cost = (
                "contributors"
                if table.cost.lower() == "<freq>"
                else {"column": self._metadata.variable(table.cost).name}
            )
        power = command.numbers("as lambda", [table.power or "1"], 1, 1)[0]
        if power == 0 and cost == "value":
            cost = "log"
        elif power != 1:
            self._skip(command, "lambda", "the cost is not transformed. Give a cost column")
        self._set(command, "cost", cost)

    def _rules(self, command: Command) -> None:
        """The first two P and NK and the first FREQ are for records, later ones for holdings. Zeros fill a place."""
        seen: Counter[str] = Counter()
        for name, arguments in command.calls():
            seen[name] += 1
            given = command.numbers(name, arguments, *{"NK": (2, 2), "FREQ": (2, 2)}.get(name, (1, 3)))
            rule: dict[str, object] = {}
            match name:
                case "P" if given[0]:
                    q, coalition = given[1:] if len(given) == 3 else (100, given[1] if given[1:] else 1)
                    rule = {"rule": "p_percent", "p": given[0]}
                    rule |= ({} if q == 100 else {"q": q}) | ({} if coalition == 1 else {"coalition": coalition})
                case "NK" if given[0]:
                    rule = {"rule": "dominance", "n": given[0], "k": given[1]}
                case "FREQ" if given[0] > 1:
                    rule = {"rule": "min_contributors", "n": given[0], "margin": given[1]}
                case "MAN":
                    self._margins.append(given[0])
                case "ZERO" if given[0]:
                    self._set(command, "zero_margin", given[0])
                    self.skipped.append(command.says("ZERO PROTECTS ONLY THE ZEROS THAT FAIL min_contributors."))
                case "REQ" if given[0]:
                    self._skip(command, "REQ", "REQUESTS FOR PROTECTION ARE NOT HONOURED. See waiver and overrides")
                case "MIS" if given[0]:
                    self._skip(command, "MIS(1)", "the rules apply to cells with a missing code too")
                case "P" | "NK" | "FREQ" | "ZERO" | "REQ" | "MIS" | "WGT":
                    pass
                case _:
                    self._skip(command, name, "THE RULE IS UNKNOWN")
            if rule:
                for_holdings = seen[name] > (1 if name == "FREQ" else 2)
                self._levels.add(for_holdings)
                if for_holdings and not self._cells:
                    self.spec["holding"] = self._only("HOLDING", command)
                if rule not in self.spec["rules"]:
                    self.spec["rules"].append(rule)

    def _apriori(self, command: Command, span: list[str]) -> None:
        _, _, separator, lenient = [*command.fields(","), "", "", ""][:4]
        file, names = self._file(command), list(self.spec["dimensions"])
        if len(separator) > 1:
            raise command.error("expects one character as the separator.")
        if lenient == "1":
            self._skip(command, "ignoring errors", "a line with an unknown code is refused")
        sheet = read_hst(file, span, None, separator or None)
        if span == names and file.suffix.lower() == ".hst" and separator in ("", ",", ";", "\t", "|"):
            written = self._relative(file)
        else:
            columns = {name: [self.spec["dimensions"][name].get("total", "Total")] * len(sheet.rows) for name in names}
            columns |= {name: column.to_pylist() for name, column in sheet.columns.items()}
            written = self._write("overrides", [list(columns), *zip(*columns.values(), strict=True)])
            self.skipped.append(command.says(f"{file.name} is converted to {written}, which is the one to edit."))
        self.spec.setdefault("overrides", []).append(written)

    def _method(self, command: Command) -> None:
        name, arguments = command.calls()[0]
        if name not in ("MOD", "OPT", "GH", "NET"):
            self._skip(command, name, "cells are suppressed, not rounded or adjusted")
            return
        given = command.numbers(name, arguments, 1, 6)[1:]
        singletons = given[1:4] if name == "MOD" else given[2:3] if name == "GH" else []
        if name == "OPT":
            self._set(command, "effort", "best")
            if given and given[0]:
                self._set(command, "time_limit", 60 * given[0])
        else:
            self.skipped.append(command.says(f"{name} becomes method: auto, which protects the whole table at once."))
        if name == "GH" and given and 0 < given[0] < 100:
            self.spec["bounds"] = {"percent": given[0]}
        off = len(singletons) == {"MOD": 3, "GH": 1}.get(name) and not any(singletons)
        if not off or "insiders" not in self.spec["suppression"]:
            self.spec["suppression"]["insiders"] = "none" if off else "exact"

    def _outputs(self, command: Command) -> None:
        _, kind, options = [*command.fields(","), "", ""][:3]
        outputs = self.spec.setdefault("outputs", {})
        if kind in ("1", "2", "3"):
            outputs["excel" if kind == "1" else "csv"] = True
            self._skip(command, "the file's name", "the table goes to public/ under --out, in our layout")
        elif kind == "6":
            self._skip(command, "JJ", "use `cellsupp jj export`")
        else:
            self._skip(command, f"format {kind}", "the confidential cells file has the values and statuses")
        if "AS+" in options.upper() or kind in ("4", "5"):
            codes = {*outputs.get("status_codes", ()), "sdmx" if kind == "4" else "tau_argus"}
            outputs["status_codes"] = sorted(codes)

    def _finish(self, tables: Sequence[JobTable]) -> None:
        if self._cells and self._metadata.having("STATUS"):
            self.spec["overrides"] = [self._relative(self._data), *self.spec.get("overrides", [])]
        elif self._cells and self._metadata.having("LOWERPL"):
            self.skipped.append(
                f"{self._metadata.path.name}: <LOWERPL> and <UPPERPL> go with <STATUS>. See rule: given."
            )
        if "overrides" in self.spec:
            self.spec["override_margin"] = max(self._margins, default=_MANUAL_MARGIN)
        if len(self._levels) > 1:
            self.skipped.append("The job has rules for records and for holdings. All now apply to holdings.")
        rules = {tuple(command.text for command in table.commands if command.name == "SAFETYRULE") for table in tables}
        if len(rules) > 1:
            self.skipped.append("The job's tables have different rules. Each rule now applies to all of them.")
        if "tables" in self.spec:
            self.skipped.append(
                "The job's tables share cells, so they are protected jointly and published in one file."
            )
        self.spec = {key: setting for key, setting in self.spec.items() if setting}
