"""`cellsupp import`: a tau-Argus job as specs, with a list of what they leave out."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import yaml

from cellsupp_dagster.errors import InputError, SpecError
from cellsupp_dagster.formats.argus.batch import Command, read_arb
from cellsupp_dagster.formats.files import sealed
from cellsupp_dagster.interop.argus_release import JobTable, Translation
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.spec.writing import comment, release_name

_NOT_CARRIED = {
    "LOGBOOK": "the run record takes its place",
    "SOLVER": "HiGHS is the solver, unless suppression.solver names another",
    "GOINTERACTIVE": "the HTML report takes its place",
    "VERSIONINFO": "the run record holds the versions",
    "RECODE": "THE TABLE IS NOT RECODED. Recode the data, or change the hierarchy",
    "COVER": "list linked tables under tables",
}


@dataclass(frozen=True)
class Imported:
    spec: Path  # the first, where the job tabulates several variables
    files: list[Path]  # all that were written
    skipped: list[str]  # a sentence for each command or setting that is dropped or changed


@sealed
def import_job(job: Path, out: Path | None = None) -> Imported:
    """Tables of one variable from one file become linked tables in one spec. No file is overwritten."""
    job = job.absolute()
    out = (out or job.with_suffix(".yaml")).absolute()
    tables, skipped = _tables(read_arb(job))
    if not tables:
        raise InputError(f"{job.name} has no <SPECIFYTABLE> command.")
    releases: dict[tuple[object, ...], list[JobTable]] = {}
    for table in tables:
        releases.setdefault(table.source, []).append(table)
    files: dict[Path, bytes] = {}
    specs: dict[Path, dict[str, object]] = {}
    for number, linked in enumerate(releases.values(), 1):
        path = out if number == 1 else out.with_stem(f"{out.stem}_{number}")
        translation = Translation(linked, job.parent, path)
        specs[path] = {"name": release_name(path.stem), **translation.spec}
        files |= translation.files
        skipped += translation.skipped
    if len(specs) > 1:
        skipped.append(
            f"The job becomes {len(specs)} specs, one per variable and data file, each protected on its own."
        )
    skipped = list(dict.fromkeys(skipped))
    heading = [comment(f"Imported from {job.name}."), *map(comment, skipped), ""]
    for path, spec in specs.items():
        text = yaml.safe_dump(spec, sort_keys=False, allow_unicode=True, default_flow_style=None, width=120)
        files[path] = ("\n".join(heading) + text).encode()
    _write(files, public=set(specs))
    for path in specs:
        try:
            load_spec(path)
        except SpecError as error:
            skipped.append(f"The spec needs an edit before it runs. {error}")
    return Imported(out, [*specs, *(path for path in files if path not in specs)], skipped)


def _tables(commands: list[Command]) -> tuple[list[JobTable], list[str]]:
    """Play the job, and give each table the commands that apply to it."""
    tables: list[JobTable] = []
    session: list[JobTable] = []  # those that a table number refers to
    opened: dict[str, Command] = {}
    skipped = []
    for command in commands:
        match command.name:
            case "CLEAR":
                session, opened = [], {}
            case "OPENMICRODATA" | "OPENTABLEDATA":
                opened["data"] = command
            case "OPENMETADATA":
                opened["metadata"] = command
            case "SPECIFYTABLE":
                if len(opened) < 2:
                    raise command.error("comes before the data and their metadata are opened.")
                session.append(JobTable(command, opened["data"], opened["metadata"]))
                tables.append(session[-1])
            case "SAFETYRULE" | "READTABLE" | "APRIORI" | "SUPPRESS" | "WRITETABLE":
                for table in _addressed(command, session):
                    table.commands.append(command)
            case "READMICRODATA":
                pass
            case name:
                skipped.append(command.says(f"is not carried over: {_NOT_CARRIED.get(name, 'it has no equivalent')}."))
    return tables, skipped


def _addressed(command: Command, session: list[JobTable]) -> list[JobTable]:
    if not session:
        raise command.error("comes before any <SPECIFYTABLE>.")
    if command.name in ("SAFETYRULE", "READTABLE"):
        return session[-1:] if command.name == "SAFETYRULE" else session
    if command.name == "SUPPRESS":
        given = [arguments[0] for _, arguments in command.calls()]
    else:
        given = command.fields(",")[command.name == "APRIORI" :]
    number = int(command.numbers("as its table", given[:1], 1, 1)[0])
    if number > len(session):
        raise command.error(f"names table {number}, of {len(session)}.")
    return [session[number - 1]] if number else session


def _write(files: dict[Path, bytes], public: set[Path]) -> None:
    """Overrides say which cells are unsafe, so all but the specs are for their owner alone."""
    if taken := [path for path in files if path.exists()]:
        raise SpecError(f"{taken[0]} exists. Remove it, or choose another name with --out.")
    for path, content in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(0o666 if path in public else 0o600, exist_ok=False)
            path.write_bytes(content)
        except OSError as error:
            raise SpecError(f"Cannot write {path}: {error.strerror}.") from None
