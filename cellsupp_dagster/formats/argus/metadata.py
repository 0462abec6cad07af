""".rda files, which describe the variables of a data file."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats import limits
from cellsupp_dagster.formats.files import read_lines

_TOKEN = re.compile(
    r"""<(?P<tag>[A-Za-z_][\w-]*)>|"(?P<quoted>[^"]*)"|'(?P<single>[^']*)'|(?P<comment>//.*)|(?P<word>\S+)"""
)
_FILE_TAGS = ("SEPARATOR", "SAFE", "UNSAFE", "PROTECT", "NAMESINFRONT", "SPSS")
_SPELLINGS = {"RECODABLE": "RECODEABLE", "COSTVAR": "COST"}
_NUMBER_TAGS = {"NUMERIC", "WEIGHT", "FREQUENCY", "MAXSCORE"}
_TABLE_SEPARATOR = ";"  # tau-Argus's default
_Token = tuple[str | None, str]  # its kind, which is a group of _TOKEN, and its text


@dataclass
class RdaVariable:
    name: str
    start: int = 0  # from 0, in a fixed-width file
    width: int = 0  # in a table, which has no widths, this may be meant as a missing code
    missing: list[str] = field(default_factory=list)
    tags: dict[str, list[str]] = field(default_factory=dict)  # each <TAG> with its arguments

    def argument(self, tag: str, default: str = "") -> str:
        return next(iter(self.tags.get(tag, ())), default)

    @property
    def total(self) -> str:
        return self.argument("TOTCODE").strip() or "Total"

    @property
    def is_number(self) -> bool:
        return bool(_NUMBER_TAGS & self.tags.keys()) and "RECODEABLE" not in self.tags


@dataclass
class Metadata:
    path: Path
    tags: dict[str, list[str]] = field(default_factory=dict)  # those that describe the whole file
    variables: list[RdaVariable] = field(default_factory=list)

    def argument(self, tag: str, default: str = "") -> str:
        return next(iter(self.tags.get(tag, ())), default)

    def having(self, tag: str) -> list[RdaVariable]:
        return [variable for variable in self.variables if tag in variable.tags]

    def first(self, tag: str) -> RdaVariable | None:
        return next(iter(self.having(tag)), None)

    def variable(self, name: str) -> RdaVariable:
        exact = [variable for variable in self.variables if variable.name == name]
        found = exact or [variable for variable in self.variables if variable.name.lower() == name.lower()]
        if not found:
            raise InputError(f"{self.path.name} describes no variable {name!r}.")
        return found[0]


def read_rda(path: Path, encoding: str | None = None) -> Metadata:
    metadata = Metadata(path)
    lines = [_tokens(line) for line in read_lines(path, encoding)]
    declared = any(kind == "tag" and text.upper() == "SEPARATOR" for tokens in lines for kind, text in tokens)
    separated = declared or not any(tokens[0][0] != "tag" and any(_sizes(tokens)) for tokens in lines if tokens)
    if separated:
        metadata.tags["SEPARATOR"] = [_TABLE_SEPARATOR]
    for number, tokens in enumerate(lines, 1):
        where = f"{path.name}, row {number}"
        first_tag = next((at for at, (kind, _) in enumerate(tokens) if kind == "tag"), len(tokens))
        if first_tag:
            metadata.variables.append(_variable(tokens[:first_tag], where, separated=separated))
            if len(metadata.variables) > limits.MAX_COLUMNS:
                raise InputError(f"{path.name} is past the limit of {limits.MAX_COLUMNS:,} variables.")
        arguments: list[str] = []
        for kind, text in tokens[first_tag:]:
            if kind != "tag":
                arguments.append(text)
                continue
            tag, arguments = _SPELLINGS.get(text.upper(), text.upper()), []
            if tag not in _FILE_TAGS and not metadata.variables:
                raise InputError(f"{where}: <{tag}> comes before any variable.")
            (metadata.tags if tag in _FILE_TAGS else metadata.variables[-1].tags)[tag] = arguments
    if not metadata.variables:
        raise InputError(f"{path.name} describes no variables.")
    if metadata.argument("SEPARATOR").lower() in ("\\t", "tab"):
        metadata.tags["SEPARATOR"] = ["\t"]
    if "SEPARATOR" in metadata.tags and not re.fullmatch(r"[\t -!#-~]", metadata.argument("SEPARATOR")):
        raise InputError(f'{path.name}: <SEPARATOR> takes one character, such as ";".')
    return metadata


def _tokens(line: str) -> list[_Token]:
    tokens = [(match.lastgroup, match[match.lastgroup or 0]) for match in _TOKEN.finditer(line)]
    return [token for token in tokens if token[0] != "comment"]


def _sizes(tokens: list[_Token]) -> list[bool]:
    """Which of the two words after a variable's name could be a position or a width."""
    return [kind == "word" and re.fullmatch("[0-9]{1,7}", text) is not None for kind, text in tokens[1:3]]


def _variable(tokens: list[_Token], where: str, *, separated: bool) -> RdaVariable:
    """NAME START WIDTH MISSING... in a fixed-width file; NAME [WIDTH] MISSING... in a separated one."""
    name, *rest = (text for _, text in tokens)
    sizes = _sizes(tokens)
    if separated:
        width = int(rest.pop(0)) if sizes[:1] == [True] else 0
        return RdaVariable(name, 0, width, [code.strip() for code in rest if code.strip()])
    if sizes != [True, True] or 0 in (int(rest[0]), int(rest[1])):
        raise InputError(f"{where}: expected a variable's name, position and width, or <SEPARATOR> at the top.")
    return RdaVariable(name, int(rest[0]) - 1, int(rest[1]), [code.strip() for code in rest[2:] if code.strip()])
