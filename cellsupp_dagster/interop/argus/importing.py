"""From a job to the files of its releases."""

from __future__ import annotations

import itertools
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import yaml

from cellsupp_dagster.errors import InputError, SpecError
from cellsupp_dagster.formats.files import sealed
from cellsupp_dagster.interop.argus.job import JobTable, play
from cellsupp_dagster.interop.argus.release import translate
from cellsupp_dagster.interop.argus.remarks import Remarks
from cellsupp_dagster.interop.argus.side_files import SideFiles
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.spec.writing import comment, release_name


@dataclass(frozen=True)
class Imported:
    spec: Path  # the first, where the job has several releases
    files: list[Path]  # all that were written
    remarks: list[str]


@sealed
def import_job(job: Path, out: Path | None = None) -> Imported:
    """Tables that have cells in common become linked tables in one spec. No file is overwritten."""
    job = job.absolute()
    out = (out or job.with_suffix(".yaml")).absolute()
    remarks = Remarks()
    tables = play(job, remarks)
    if not tables:
        raise InputError(f"{job.name} has no <SPECIFYTABLE> command.")
    files: dict[Path, bytes] = {}
    specs: dict[Path, dict[str, object]] = {}
    for number, linked in enumerate(_releases(tables, remarks), 1):
        path = out if number == 1 else out.with_stem(f"{out.stem}_{number}")
        side_files = SideFiles(path)
        specs[path] = {"name": release_name(path.stem), **translate(linked, side_files, remarks)}
        files |= side_files.made
    heading = [comment(f"Imported from {job.name}."), *map(comment, remarks), ""]
    for path, spec in specs.items():
        text = yaml.safe_dump(spec, sort_keys=False, allow_unicode=True, default_flow_style=None, width=120)
        files[path] = ("\n".join(heading) + text).encode()
    _write(files, public=set(specs))
    for path in specs:
        try:
            load_spec(path)
        except SpecError as error:
            remarks.note(f"The spec needs an edit before it runs. {error}")
    return Imported(out, [*specs, *(path for path in files if path not in specs)], list(remarks))


def _releases(tables: list[JobTable], remarks: Remarks) -> list[list[JobTable]]:
    """The tables of one variable of one file, or the table files that the job protects jointly.

    Such files may each have a name of their own for the response. But two responses of one file are two variables.
    """
    several = {
        table.joint
        for table, other in itertools.combinations(tables, 2)
        if (table.joint, table.data) == (other.joint, other.data) and table.response_name != other.response_name
    }
    groups: dict[object, list[JobTable]] = {}
    for table in tables:
        response = table.response_name.lower()
        key: object = table.data.resolve(), table.metadata.path.resolve(), response, table.weighted
        if table.cells and table.joint:
            key = table.joint, response if table.joint in several else None
        groups.setdefault(key, []).append(table)
    releases = list(groups.values())
    if len(releases) > 1:
        remarks.note(
            f"The job becomes {len(releases)} specs, one per variable and data file, each protected on its own."
        )
    for response, count in Counter(linked[0].response_name.lower() for linked in releases).items():
        if count > 1:
            remarks.warn(
                f"{count} specs tabulate {response}.",
                "If their tables have cells in common, one can show what another hides.",
                "To link table files, give <SUPPRESS> table 0, and import again.",
            )
    return releases


def _write(files: dict[Path, bytes], public: set[Path]) -> None:
    """Side files may hold cells, or say which are unsafe, so all but the specs are for their owner alone."""
    if taken := [path for path in files if path.exists()]:
        raise SpecError(f"{taken[0]} exists. Remove it, or choose another name with --out.")
    for path, content in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(0o666 if path in public else 0o600, exist_ok=False)
            path.write_bytes(content)
        except OSError as error:
            raise SpecError(f"Cannot write {path}: {error.strerror}.") from None
