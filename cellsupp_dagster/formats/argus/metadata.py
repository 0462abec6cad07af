""".rda files, which describe the variables of a data file."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats import limits
from cellsupp_dagster.formats.files import read_lines

_TOKEN = re.compile(
    r"""<(?P<tag>[A-Za-z_]+)>|"(?P<quoted>[^"]*)"|'(?P<single>[^']*)'|(?P<comment>//.*)|(?P<word>\S+)"""
)
_FILE_TAGS = ("SEPARATOR", "SAFE", "UNSAFE", "PROTECT", "NAMESINFRONT", "SPSS")
_SPELLINGS = {"RECODABLE": "RECODEABLE", "COSTVAR": "COST"}
_NUMBER_TAGS = {"NUMERIC", "WEIGHT", "FREQUENCY", "MAXSCORE"}


@dataclass
class Variable:
    name: str
    start: int = 0  # from 0, in a fixed-width file
    width: int = 0
    missing: list[str] = field(default_factory=list)
    tags: dict[str, list[str]] = field(default_factory=dict)  # each <TAG> with its arguments

    def argument(self, tag: str, default: str = "") -> str:
        return next(iter(self.tags.get(tag, ())), default)

    @property
    def is_number(self) -> bool:
        return bool(_NUMBER_TAGS & self.tags.keys()) and "RECODEABLE" not in self.tags


@dataclass
class Metadata:
    path: Path
    tags: dict[str, list[str]] = field(default_factory=dict)  # those that describe the whole file
    variables: list[Variable] = field(default_factory=list)

    def argument(self, tag: str, default: str = "") -> str:
        return next(iter(self.tags.get(tag, ())), default)

    def having(self, tag: str) -> list[Variable]:
        return [variable for variable in self.variables if tag in variable.tags]

    def variable(self, name: str) -> Variable:
        exact = [variable for variable in self.variables if variable.name == name]
        found = exact or [variable for variable in self.variables if variable.name.lower() == name.lower()]
        if not found:
            raise InputError(f"{self.path.name} describes no variable {name!r}.")
        return found[0]


def read_rda(path: Path, encoding: str | None = None) -> Metadata:
    metadata = Metadata(path)
    for number, line in enumerate(read_lines(path, encoding), 1):
        place = f"{path.name}, row {number}"
        tokens = [(match.lastgroup, match[match.lastgroup or 0]) for match in _TOKEN.finditer(line)]
        tokens = [token for token in tokens if token[0] != "comment"]
        first_tag = next((at for at, (kind, _) in enumerate(tokens) if kind == "tag"), len(tokens))
        if first_tag:
            metadata.variables.append(_variable(tokens[:first_tag], place, separated="SEPARATOR" in metadata.tags))
            if len(metadata.variables) > limits.MAX_COLUMNS:
                raise InputError(f"{path.name} is past the limit of {limits.MAX_COLUMNS:,} variables.")
        arguments: list[str] = []
        for kind, text in tokens[first_tag:]:
            if kind != "tag":
                arguments.append(text)
                continue
            tag, arguments = _SPELLINGS.get(text.upper(), text.upper()), []
            if tag == "SPSS":
                raise InputError(f"{place}: SPSS files are not read. Export the data as CSV.")
            if tag not in _FILE_TAGS and not metadata.variables:
                raise InputError(f"{place}: <{tag}> comes before any variable.")
            (metadata.tags if tag in _FILE_TAGS else metadata.variables[-1].tags)[tag] = arguments
    if not metadata.variables:
        raise InputError(f"{path.name} describes no variables.")
    if metadata.argument("SEPARATOR").lower() in ("\\t", "tab"):
        metadata.tags["SEPARATOR"] = ["\t"]
    if "SEPARATOR" in metadata.tags and not re.fullmatch(r"[\t -!#-~]", metadata.argument("SEPARATOR")):
        raise InputError(f'{path.name}: <SEPARATOR> takes one character, such as ";".')
    return metadata


def _variable(tokens: list[tuple[str | None, str]], place: str, *, separated: bool) -> Variable:
    """NAME START WIDTH MISSING... in a fixed-width file; NAME [WIDTH] MISSING... in a separated one."""
    name, *rest = (text for _, text in tokens)
    sizes = [kind == "word" and re.fullmatch("[0-9]{1,7}", text) is not None for kind, text in tokens[1:3]]
    if separated:
        return Variable(name, missing=[code.strip() for code in rest[sizes[:1] == [True] :] if code.strip()])
    if sizes != [True, True] or 0 in (int(rest[0]), int(rest[1])):
        raise InputError(f"{place}: expected a variable's name, position and width, or <SEPARATOR> at the top.")
    return Variable(name, int(rest[0]) - 1, int(rest[1]), [code.strip() for code in rest[2:] if code.strip()])
