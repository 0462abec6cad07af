"""The statuses of table files, and <APRIORI>, as the overrides of a spec."""

from __future__ import annotations

import pandas as pd

from cellsupp_dagster.formats.argus.apriori import read_hst, read_tab_statuses
from cellsupp_dagster.formats.argus.batch import Command
from cellsupp_dagster.formats.numbers import read_numbers
from cellsupp_dagster.formats.sheet import Sheet
from cellsupp_dagster.interop.argus.data import Data
from cellsupp_dagster.interop.argus.job import JobTable
from cellsupp_dagster.interop.argus.remarks import Remarks
from cellsupp_dagster.interop.argus.side_files import SideFiles

_DETECTED_SEPARATORS = ("", ",", ";", "\t", "|")


def override_files(data: Data, margin: float, files: SideFiles, remarks: Remarks) -> list[str]:
    """The job's own files where a spec can read them, and else conversions."""
    found = []
    for table in data.tables:
        metadata = table.metadata
        if table.cells and table.response and metadata.first("STATUS"):
            if data.one_file:
                found.append(files.existing(table.data))
                continue
            names = [variable.name for variable in table.dimensions]
            sheet = read_tab_statuses(table.data, metadata.path, names, table.response.name, margin)
            found += [_converted(sheet, table, data, files)] if len(sheet.rows) else []
        elif metadata.first("STATUS") or metadata.first("LOWERPL") or metadata.first("UPPERPL"):
            remarks.warn(
                f"{metadata.path.name}: <LOWERPL>, <UPPERPL> and <STATUS>",
                "are read only from a table file that has a status.",
                "See rule: given.",
            )
    for table in data.tables:
        found += [_apriori(command, table, data, files, remarks) for command in table.each("APRIORI")]
    return list(dict.fromkeys(found))


def _apriori(command: Command, table: JobTable, data: Data, files: SideFiles, remarks: Remarks) -> str:
    written, _, separator, lenient, *_ = command.fields(4)
    file = table.file(written, command)
    if len(separator) > 1:
        raise command.error("expects one character as the separator.")
    if lenient != "0":
        remarks.dropped(command, "ignoring errors", "a line with an unknown code is refused")
    sheet = read_hst(file, {variable.name: variable.total for variable in table.dimensions}, None, separator or None)
    same_codes = [(variable.name, variable.total) for variable in table.dimensions] == [
        (variable.name, variable.total) for variable in data.dimensions.values()
    ]
    if same_codes and file.suffix.lower() == ".hst" and separator in _DETECTED_SEPARATORS:
        return files.existing(file)
    written = _converted(sheet, table, data, files)
    remarks.note(command.says(f"{file.name} is converted to {written}, which is the one to edit."))
    return written


def _converted(sheet: Sheet, table: JobTable, data: Data, files: SideFiles) -> str:
    amounts = read_numbers(sheet, [name for name in ("cost", "lower", "upper") if name in sheet.columns], None)
    own = pd.DataFrame({**data.codes(table, sheet), "status": sheet.columns["status"].to_pylist(), **amounts})
    rows = data.in_all_dimensions(own)
    return files.csv("overrides", [list(rows.columns), *rows.itertuples(index=False)])
