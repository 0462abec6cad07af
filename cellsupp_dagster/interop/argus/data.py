"""The data of a release's tables: what their columns are for, and one file for several table files."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.argus.data import read_described
from cellsupp_dagster.formats.argus.metadata import RdaVariable
from cellsupp_dagster.formats.codes import read_codes
from cellsupp_dagster.formats.numbers import read_numbers
from cellsupp_dagster.formats.sheet import Request, Sheet
from cellsupp_dagster.interop.argus.job import FREQUENCY, JobTable
from cellsupp_dagster.interop.argus.remarks import Remarks
from cellsupp_dagster.interop.argus.side_files import SideFiles

_SAME = 1e-11  # of a cell: two files that differ by less give the same value


@dataclass(frozen=True)
class Data:
    """Dimensions and columns go by the names that the first table to have them uses."""

    tables: Sequence[JobTable]
    dimensions: dict[str, RdaVariable]  # by name in lower case
    columns: dict[str, str]  # by role: value, shadow, cost, count, largest 1, largest 2...
    rows: list[pd.DataFrame]  # for each table: its dimensions by name, and its numbers by role, by row number

    @classmethod
    def of(cls, tables: Sequence[JobTable], remarks: Remarks) -> Data:
        dimensions: dict[str, RdaVariable] = {}
        for table in tables:
            for variable in table.dimensions:
                dimensions.setdefault(variable.name.lower(), variable)
        roles = [_roles(table) for table in tables]
        columns = {role: name for role, name in roles[0].items() if all(role in own for own in roles)}
        if len({own.get("shadow", "").lower() for own in roles}) > 1:
            columns.pop("shadow", None)
            remarks.warn("The linked tables have different shadow variables.", "The rules apply to the response.")
            if tables[0].cells:  # the largest contributions are those of each table's own shadow
                columns = {role: name for role, name in columns.items() if not role.startswith("largest")}
        if "count" not in columns and any("count" in own for own in roles):
            remarks.warn("Not every table file has a <FREQUENCY>.", "Sole contributors are no longer known.")
        data = cls(tables, dimensions, columns, [])
        for table, own in zip(tables, roles, strict=True):
            numbers = {role: own[role] for role in columns}
            request = Request([*(variable.name for variable in table.dimensions), *numbers.values()])
            sheet = read_described(table.data, table.metadata.path, request, blank_totals=table.cells)
            found = read_numbers(sheet, list(dict.fromkeys(numbers.values())), None)
            figures = {f"#{role}": found[name] for role, name in numbers.items()}
            data.rows.append(pd.DataFrame(data.codes(table, sheet) | figures, index=sheet.rows))
        return data

    def span(self, table: JobTable) -> list[str]:
        return [self.dimensions[variable.name.lower()].name for variable in table.dimensions]

    def codes(self, table: JobTable, sheet: Sheet) -> dict[str, pd.Categorical]:
        """The codes in a sheet of the table's cells, with the release's names for dimensions and their totals."""
        codes = {}
        for variable in table.dimensions:
            shared, own = self.dimensions[variable.name.lower()], read_codes(sheet, variable.name, variable.total)
            if shared.total != variable.total and shared.total in own.categories:
                raise InputError(
                    f"{sheet.name}: {shared.total} is a code of {variable.name}, and another table's total."
                )
            codes[shared.name] = own.rename_categories({variable.total: shared.total})
        return codes

    def in_all_dimensions(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A dimension that the rows' table lacks stands at its total."""
        codes = {
            variable.name: rows[variable.name].astype(object) if variable.name in rows else variable.total
            for variable in self.dimensions.values()
        }
        return pd.DataFrame(codes | {name: rows[name] for name in rows if name not in codes}, index=rows.index)

    def numbers(self, role: str) -> pd.Series:
        """Of every table's rows that have a value."""
        return pd.concat([rows[f"#{role}"][rows["#value"].notna()] for rows in self.rows])

    @property
    def largest(self) -> list[str]:
        return [name for role, name in self.columns.items() if role.startswith("largest")]

    @property
    def one_file(self) -> bool:
        return len({(table.data.resolve(), table.metadata.path.resolve()) for table in self.tables}) == 1

    @property
    def counted(self) -> bool:
        """Whether the response is the number of records, by name or in fact, as when every record has a 1."""
        if "value" not in self.columns:
            return True
        if self.tables[0].cells:
            return "count" in self.columns and np.array_equal(self.numbers("value"), self.numbers("count"))
        return bool((self.numbers("value") == 1).all())


def _roles(table: JobTable) -> dict[str, str]:
    metadata = table.metadata
    named = table.cost.lower() not in ("", FREQUENCY) and not table.cost.startswith("-")
    cost = metadata.variable(table.cost) if named else None
    if table.cells and (named or not table.cost):
        cost = metadata.first("COST") or cost
    roles = {"shadow": table.shadow, "cost": cost}
    roles = {"value": table.response} | {role: found for role, found in roles.items() if found is not table.response}
    if table.cells:
        roles["count"] = metadata.first("FREQUENCY")
        roles |= {f"largest {rank}": found for rank, found in enumerate(metadata.having("MAXSCORE"), 1)}
    return {role: found.name for role, found in roles.items() if found}


def input_section(data: Data, files: SideFiles, remarks: Remarks) -> dict[str, Any]:
    first = data.tables[0]
    section: dict[str, Any] = {"path": files.existing(first.data), "kind": "cells" if first.cells else "microdata"}
    if data.one_file:
        section["metadata"] = files.existing(first.metadata.path)
        if first.cells and any(rows["#value"].isna().any() for rows in data.rows):
            section["missing_values"] = {data.columns["value"]: "drop"}  # a table's empty cells
    for command in first.each("READTABLE"):
        totals, keep = command.text[:1], command.text[1:].strip().upper()
        if totals not in ("", "0", "1", "2") or keep not in ("", "T", "F"):
            remarks.unknown(command.says(command.text))
        elif totals == "1" and first.cells:
            section["totals"] = "recompute"
        elif totals == "2":
            remarks.dropped(command, "2", "a table must add up. See input.tolerance and input.totals")
    if not data.one_file:
        section |= {"path": files.csv("cells", _merged(data, "totals" in section)), "decimal": "."}
        names = ", ".join(table.data.name for table in data.tables)
        remarks.note(f"{names} are merged into {section['path']}. Import the job again when they change.")
    return section


def _merged(data: Data, recomputed: bool) -> list[Sequence[object]]:
    """A header, and the cells of all the tables. One that several have gets the riskiest of their descriptions."""
    names = [variable.name for variable in data.dimensions.values()]
    parts = []
    for table, own in zip(data.tables, data.rows, strict=True):
        part = data.in_all_dimensions(own[own["#value"].notna()])
        part["#where"] = [f"{table.data.name}, row {row}" for row in part.index]
        if (twice := part.duplicated(names)).any():
            raise InputError(f"{part['#where'][twice].iloc[0]}: an earlier row has the same codes.")
        parts.append(part)
    rows = pd.concat(parts, ignore_index=True)
    cells = rows.groupby(names, sort=False)
    differs = ~np.isclose(rows["#value"], cells["#value"].transform("first"), rtol=_SAME, atol=0)
    if differs.any() and not recomputed:
        here, there = rows["#where"][differs].iloc[0], cells["#where"].transform("first")[differs].iloc[0]
        raise InputError(f"{here} and {there} are the same cell, with different values. Linked tables must agree.")
    merged = {
        name: cells[f"#{role}"].agg("min" if role == "count" else "max" if role.startswith("largest") else "first")
        for role, name in data.columns.items()
    }
    frame = pd.DataFrame(merged).reset_index()
    return [list(frame.columns), *frame.itertuples(index=False)]
