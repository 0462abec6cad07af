"""The `cellsupp` command. Each subcommand's module is imported only when it runs."""

from __future__ import annotations

import argparse
import atexit
import gc
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from cellsupp_dagster.cli.terminal import log_to_stderr, print_any_letter
from cellsupp_dagster.errors import CellsuppError
from cellsupp_dagster.pipeline.guard import guard

_EXITS = "exit status: 0 published or safe, 1 cannot be protected or unsafe, 2 bad spec, input or output, 3 a bug"


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. Without `argv`, the process is taken to exist for it alone."""
    if argv is None:
        _tune_process()
    arguments = _parser().parse_args(_one_setting_each(sys.argv[1:] if argv is None else argv))
    print_any_letter(document=getattr(arguments, "prints_a_document", False))
    module, function = arguments.handler.split(":")
    try:
        with log_to_stderr(quiet=getattr(arguments, "quiet", False)), guard():
            return getattr(import_module(f"{__name__}.{module}"), function)(arguments) or 0
    except CellsuppError as error:
        print(f"cellsupp: {error}", file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        print("cellsupp: interrupted.", file=sys.stderr)
        return 130


def _one_setting_each(argv: Sequence[str]) -> list[str]:
    """Read `--set a=1 b=2` as `--set a=1 --set b=2`. An option with many values would swallow a SPEC after it."""
    words: list[str] = []
    for word in argv:
        if words[-2:-1] == ["--set"] and words[0] != "explain" and re.match(r"\w[\w.]*=", word):
            words.append("--set")
        words.append(word)
    return words


def _tune_process() -> None:
    """On a small table, most of a run is the loading and unloading of libraries."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and no step uses dense algebra
    gc.set_threshold(1_000_000)  # imports make many objects and next to no garbage
    atexit.register(gc.freeze)  # spares the interpreter's last collections


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"cellsupp {version('cellsupp-dagster')}")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cellsupp", description="Cell suppression for statistical tables.", epilog=_EXITS
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    settings = argparse.ArgumentParser(add_help=False)
    settings.add_argument(
        "--set",
        dest="settings",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key of the spec, as in suppression.method=h2",
    )
    settings.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    on_spec = argparse.ArgumentParser(add_help=False, parents=[settings])
    on_spec.add_argument("spec", metavar="SPEC", type=Path, help="the release's YAML spec")

    def command(
        group: argparse._SubParsersAction, name: str, handler: str, summary: str, *parents: argparse.ArgumentParser
    ) -> argparse.ArgumentParser:
        added = group.add_parser(name, help=summary, description=summary, parents=parents, epilog=_EXITS)
        added.set_defaults(handler=handler)
        return added

    located = argparse.ArgumentParser(add_help=False, parents=[on_spec])
    located.add_argument("--out", metavar="DIR", help="the folder or fsspec URL that holds public/ and confidential/")
    located.add_argument("--public", metavar="DIR", help="another folder for the public files")
    located.add_argument("--confidential", metavar="DIR", help="another folder for the confidential files")

    run = command(commands, "run", "run:run", "protect a table and publish it", located)
    run.add_argument("--draft", action="store_true", help="publish nothing, and write a draft under confidential/")

    approve = command(commands, "approve", "run:approve", "record who approves the draft's exact files", located)
    approve.add_argument("--by", metavar="NAME", required=True, help="who approves")
    approve.add_argument("--draft", metavar="ID", help="refuse unless the draft is still the one with this id")
    approve.add_argument("--partition", metavar="KEY", help="the Dagster partition whose draft it is")

    audit = command(commands, "audit", "review:audit", "attack any tool's published table", on_spec)
    audit.add_argument("published", metavar="PUBLISHED", help="the table, as Parquet, CSV or Excel")
    audit.add_argument("--intervals", action="store_true", help="write the interval of every primary, safe or not")
    audit.add_argument("--out", metavar="DIR", help="write the intervals to DIR/confidential/")

    explain = command(commands, "explain", "review:explain", "say why a cell is hidden", on_spec)
    explain.add_argument("published", metavar="PUBLISHED", help="a published table, or the --out folder of a run")
    explain.add_argument("codes", metavar="DIMENSION=CODE", nargs="*", help="a dimension left out stands at its total")

    compare = command(commands, "compare", "compare:compare", "run several methods side by side", on_spec)
    compare.add_argument("--methods", metavar="A,B", help="default: auto,h1,h2,h3,h4,exact")
    compare.add_argument(
        "--time-limit",
        metavar="SECONDS",
        type=float,
        help="for each step; default: the spec's, or else 60",
    )

    init = command(commands, "init", "specs:init", "draft a spec from a data file")
    init.set_defaults(prints_a_document=True)
    init.add_argument("data", metavar="DATA", type=Path)
    init.add_argument("--out", metavar="SPEC", type=Path, help="write the draft there instead of printing it")
    init.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    init.add_argument("--encoding", metavar="NAME", help="the code page of a file that is not Unicode")

    job = command(commands, "import", "specs:import_job", "turn a tau-Argus batch file into a spec")
    job.add_argument("job", metavar="JOB.arb", type=Path)
    job.add_argument("--out", metavar="SPEC", type=Path, help="default: JOB.yaml, beside the job")

    command(commands, "schema", "specs:schema", "print the spec's JSON Schema")

    jj = commands.add_parser("jj", help="export, solve or audit a problem in the JJ format")
    jj_commands = jj.add_subparsers(title="commands", metavar="COMMAND", required=True)
    export = command(jj_commands, "export", "jj:export", "write a spec's problem as a JJ file", on_spec)
    export.add_argument("out", metavar="OUT.jj", type=Path)
    solve = command(jj_commands, "solve", "jj:solve", "choose the secondaries of a JJ file", settings)
    solve.add_argument("source", metavar="IN.jj", type=Path)
    solve.add_argument("out", metavar="OUT.jj", type=Path)
    check = command(jj_commands, "audit", "jj:audit", "attack the pattern in a JJ file")
    check.add_argument("source", metavar="IN.jj", type=Path)
    return parser
