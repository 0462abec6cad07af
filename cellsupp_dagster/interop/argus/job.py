"""A job played command by command, which gives each table its files and the commands that apply to it."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

from cellsupp_dagster.formats.argus.batch import Command, find_file, read_arb, split_outside_quotes, unquoted
from cellsupp_dagster.formats.argus.metadata import Metadata, RdaVariable, read_rda
from cellsupp_dagster.interop.argus.remarks import Remarks

FREQUENCY = "<freq>"  # in place of a variable: the number of records

# Commands that bear on no cell's status, and what takes their place.
_HARMLESS = {
    "LOGBOOK": "the run record takes its place",
    "SOLVER": "HiGHS is the solver, unless suppression.solver names another",
    "GOINTERACTIVE": "the HTML report takes its place",
    "VERSIONINFO": "the run record holds the versions",
    "COVER": "list linked tables under tables",
    "ANCO": "it only switches on tau-Argus's test features",
    "JJ": "use `cellsupp jj`",
}
_ROLE_TAGS = "RECODEABLE NUMERIC WEIGHT HOLDING REQUEST SHADOW COST LOWERPL UPPERPL FREQUENCY MAXSCORE STATUS"
_CODE_TAGS = "TOTCODE DISTANCE CODELIST HIERARCHICAL HIERLEVELS HIERLEADSTRING HIERCODELIST DECIMALS TRUNCABLE"
_CELL_KEY_TAGS = "RECORDKEY PFILE PFILE_FREQ PFILE_CONT PFILE_SEP CKM INCLUDEZEROS PARITY SCALING SEPARATION"
_KNOWN_TAGS = frozenset(f"{_ROLE_TAGS} {_CODE_TAGS} {_CELL_KEY_TAGS}".split())


@dataclass(eq=False)
class JobTable:
    specify: Command
    folder: Path  # the job's
    data: Path
    metadata: Metadata
    cells: bool  # the data are a table, and not records
    dimensions: list[RdaVariable]
    response: RdaVariable | None  # None where records are counted
    shadow: RdaVariable | None
    cost: str  # as the job has it: a variable, or a negative number
    power: float  # lambda
    commands: list[Command] = field(default_factory=list)
    recodes: dict[str, Command] = field(default_factory=dict)  # by variable
    suppressed: bool = False
    joint: int = 0  # the row of the <SUPPRESS> that protects it together with the other tables, if one does

    def each(self, name: str) -> list[Command]:
        return [command for command in self.commands if command.name == name]

    def has_rule(self, name: str, *arguments: str) -> bool:
        return any((name, list(arguments)) in command.calls() for command in self.each("SAFETYRULE"))

    def file(self, written: str, command: Command) -> Path:
        return find_file(written, self.folder, command.says(""))

    def only(self, tag: str, needed_by: Command) -> RdaVariable:
        return _only(self.metadata, tag, needed_by)

    @property
    def response_name(self) -> str:
        return self.response.name if self.response else FREQUENCY

    @property
    def weighted(self) -> bool:
        return not self.cells and self.has_rule("WGT", "1")


def play(job: Path, remarks: Remarks) -> list[JobTable]:
    tables: list[JobTable] = []
    session: list[JobTable] = []  # those that a table number refers to
    data: Command | None = None
    metadata: Metadata | None = None
    for command in read_arb(job):
        match command.name:
            case "CLEAR" | "READMICRODATA" | "SILENT":
                _expect_fields(command, 0, remarks)
                if command.name == "CLEAR":
                    session, data, metadata = [], None, None
            case "OPENMICRODATA" | "OPENTABLEDATA":
                _expect_fields(command, 1, remarks)
                data = command
            case "OPENMETADATA":
                _expect_fields(command, 1, remarks)
                metadata = _metadata(find_file(command.fields()[0], job.parent, command.says("")), remarks)
            case "SPECIFYTABLE":
                if data is None or metadata is None:
                    raise command.error("comes before the data and their metadata are opened.")
                session.append(_table(command, job.parent, data, metadata, remarks))
                tables.append(session[-1])
            case "RECODE":
                _expect_fields(command, 3, remarks)
                _recode(command, session)
            case "SAFETYRULE" | "READTABLE" | "APRIORI" | "SUPPRESS" | "WRITETABLE":
                _expect_fields(command, {"APRIORI": 5, "WRITETABLE": 4}.get(command.name), remarks)
                _hand_out(command, session)
            case "COMMENT":
                pass
            case name if name in _HARMLESS:
                remarks.dropped(command, "", _HARMLESS[name])
            case _:
                remarks.unknown(command.says(""))
    return tables


def _expect_fields(command: Command, most: int | None, remarks: Remarks) -> None:
    if most is not None and any(command.fields()[most:]):
        remarks.unknown(command.says(f"has an argument after its {most}, which" if most else "has an argument, which"))


def _metadata(path: Path, remarks: Remarks) -> Metadata:
    metadata = read_rda(path)
    for variable in metadata.variables:
        for tag in sorted(variable.tags.keys() - _KNOWN_TAGS):
            remarks.unknown(f"{path.name}: {variable.name}: <{tag}>")
    return metadata


def _only(metadata: Metadata, tag: str, needed_by: Command) -> RdaVariable:
    if (found := metadata.first(tag)) is None:
        raise needed_by.error(f"needs a <{tag}> variable, and {metadata.path.name} has none.")
    return found


def _table(specify: Command, folder: Path, data: Command, metadata: Metadata, remarks: Remarks) -> JobTable:
    """The arguments are "VARIABLE""VARIABLE"|"RESPONSE"|"SHADOW"|"COST",LAMBDA, or have a bar before lambda."""
    spanning, response, shadow, weighing, *rest = [*split_outside_quotes(specify.text, "|"), "", "", ""]
    cost, *decimals = split_outside_quotes(weighing, ",")
    power, *unknown = [item for item in map(unquoted, [".".join(decimals), *rest]) if item] or ["1"]
    if unknown:
        remarks.unknown(specify.says("has an argument after lambda, which"))
    names = [name.strip() for name in re.split('"', spanning) if name.strip(" ,")]
    response, shadow, cells = unquoted(response), unquoted(shadow), data.name == "OPENTABLEDATA"
    if not names or not response:
        raise specify.error('expects "VARIABLE""VARIABLE"|"RESPONSE"||.')
    counted = _only(metadata, "FREQUENCY", specify) if cells and response.lower() == FREQUENCY else None
    named = None if shadow.lower() in ("", FREQUENCY) else metadata.variable(shadow)
    return JobTable(
        specify=specify,
        folder=folder,
        data=find_file(data.fields()[0], folder, data.says("")),
        metadata=metadata,
        cells=cells,
        dimensions=[metadata.variable(name) for name in names],
        response=counted if response.lower() == FREQUENCY else metadata.variable(response),
        shadow=metadata.first("SHADOW") or named,  # a table file's own shadow counts, whatever the job names
        cost=unquoted(cost),
        power=specify.numbers("as lambda", [power], 1, 1)[0],
    )


def _hand_out(command: Command, session: list[JobTable]) -> None:
    if not session:
        raise command.error("comes before any <SPECIFYTABLE>.")
    number = {"SAFETYRULE": len(session), "READTABLE": 0}.get(command.name)
    number = _table_number(command, session) if number is None else number
    for table in [session[number - 1]] if number else session:
        table.commands.append(command)
        if command.name == "SUPPRESS":
            table.suppressed = True
            table.joint = table.joint if number else command.row


def _table_number(command: Command, session: list[JobTable]) -> int:
    """0 stands for all the tables."""
    given = command.method()[1] if command.name == "SUPPRESS" else command.fields()[command.name == "APRIORI" :]
    number = int(command.numbers("as its table", given[:1], 1, 1)[0])
    if number > len(session):
        raise command.error(f"names table {number}, of {len(session)}.")
    return number


def _recode(command: Command, session: list[JobTable]) -> None:
    """tau-Argus recodes the variable, and so every table that has it and is not yet protected."""
    number, (_, name, how, *_) = _table_number(command, session), command.fields(3)
    if not number or not how:
        raise command.error('expects TABLE, VARIABLE, and a level or "FILE".')
    named = session[number - 1]
    variable = named.metadata.variable(name)
    if named.cells or named.suppressed or variable not in named.dimensions:
        raise command.error("goes with a variable of a table from microdata, before that table's <SUPPRESS>.")
    for table in session:
        if table.metadata is named.metadata and not table.suppressed:
            table.recodes[variable.name] = command
