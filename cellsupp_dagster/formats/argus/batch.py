""".arb files: tau-Argus's batch commands."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.files import read_lines

_CODE = re.compile(r'(?:"[^"]*"?|/(?!/)|[^"/])*')  # a line up to its comment
_COMMAND = re.compile(r"<([^<>\s]+)>(.*)")
_CONTINUED = ("SPECIFYTABLE", "SAFETYRULE", "APRIORI", "RECODE", "SUPPRESS", "WRITETABLE")
_SPELLINGS = {"APRIORY": "APRIORI"}


@dataclass
class Command:
    file: str
    row: int
    name: str
    text: str = ""

    def error(self, problem: str) -> InputError:
        return InputError(self.says(problem))

    def says(self, remark: str) -> str:
        return f"{self.file}, row {self.row}: <{self.name}> {remark}".rstrip()

    def fields(self, least: int = 0) -> list[str]:
        """The arguments between commas, without their quotes and any parentheses around the whole.

        Blanks make them up to `least`.
        """
        text = self.text[1:-1] if self.text.startswith("(") and self.text.endswith(")") else self.text
        fields = [unquoted(item) for item in split_outside_quotes(text, ",")]
        return fields + [""] * (least - len(fields))

    def calls(self) -> list[tuple[str, list[str]]]:
        """P(10,1)|FREQ(3,20) as names and arguments."""
        calls = []
        for item in filter(None, map(str.strip, self.text.split("|"))):
            call = re.fullmatch(r"(\w+)\s*\(([^()]*)\)", item)
            if call is None:
                raise self.error("expects items such as P(10,1), with | between them.")
            calls.append((call[1].upper(), [argument.strip() for argument in call[2].split(",")]))
        return calls

    def method(self) -> tuple[str, list[str], str]:
        """MOD(1,5) as a name, its arguments, and whatever follows."""
        call = re.fullmatch(r"(\w+)\s*\(([^()]*)\)(.*)", self.text)
        if call is None:
            raise self.error("expects a method and its table, such as MOD(1).")
        return call[1].upper(), [argument.strip() for argument in call[2].split(",")], call[3].strip(" |")

    def numbers(self, name: str, arguments: list[str], least: int, most: int) -> list[float]:
        given = list(arguments)
        while given and not given[-1]:
            given.pop()
        if not least <= len(given) <= most or not all(re.fullmatch(r"[0-9]{1,9}(\.[0-9]*)?", item) for item in given):
            raise self.error(f"{name} takes {least if least == most else f'{least} to {most}'} numbers.")
        return [int(float(item)) if float(item).is_integer() else float(item) for item in given]


def split_outside_quotes(text: str, separator: str) -> list[str]:
    fields = [""]
    for piece in re.findall(r'"[^"]*"?|[^"]', text):
        if piece == separator:
            fields.append("")
        else:
            fields[-1] += piece
    return fields


def unquoted(text: str) -> str:
    return text.strip().removeprefix('"').removesuffix('"')


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("//", "\\\\"))


def read_arb(path: Path) -> list[Command]:
    """A line without a command continues the one above, if that has several arguments or none yet."""
    commands: list[Command] = []
    for number, line in enumerate(read_lines(path), 1):
        code = None if is_comment(line) else _CODE.match(line)
        line = code[0].strip() if code else ""
        if start := _COMMAND.fullmatch(line):
            name = start[1].upper()
            commands.append(Command(path.name, number, _SPELLINGS.get(name, name), start[2].strip()))
        elif line and commands and (commands[-1].name in _CONTINUED or not commands[-1].text):
            commands[-1].text += line
        elif line:
            raise InputError(f"{path.name}, row {number}: expected a tau-Argus command, such as <OPENMICRODATA>.")
    return commands


def find_file(written: str, folder: Path, where: str) -> Path:
    """A file as a job names it. Jobs move between machines, so it may be in `folder`, and in another letter case."""
    path = Path(written.strip().replace("\\", "/"))
    try:
        if (folder / path).is_file():
            return folder / path
        for kept in range(len(path.parts), 0, -1):
            found: Path | None = folder
            for part in path.parts[-kept:]:
                entries = sorted(found.iterdir()) if found and found.is_dir() else []
                found = next((entry for entry in entries if entry.name.lower() == part.lower()), None)
            if found and found.is_file():
                return found
    except OSError:
        pass
    raise InputError(f"{where} names {written}, which does not exist. Put {path.name or 'it'} in {folder}.")
