"""YAML to plain data, without the surprises that YAML holds for codes and for servers."""

from __future__ import annotations

import codecs
import re
from typing import Any, ClassVar

import yaml

from cellsupp_dagster.errors import SpecError

MAX_BYTES = 1 << 18
MAX_NODES = 50_000
MAX_NESTING = 30


class _Loader(yaml.SafeLoader):
    """Takes a scalar for a number or a truth value only if that loses nothing, so `NO`, `007` and `1.10` stay text.

    pydantic converts such text wherever the spec wants a number or a truth value.
    """

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise ValueError(f"line {line}: a key must be plain text")
            if key.value in seen:
                raise ValueError(f"line {line}: the key {key.value!r} is given twice")
            seen.add(key.value)
        self.flatten_mapping(node)
        return {key.value: self.construct_object(value, deep) for key, value in node.value}

    def construct_number(self, node: yaml.ScalarNode) -> float | str:
        number = float(node.value) if "." in node.value else int(node.value)
        return number if repr(number) == node.value else node.value


_Loader.add_constructor("!number", _Loader.construct_number)
for _tag, _pattern in {
    "tag:yaml.org,2002:null": r"~|null|Null|NULL|",
    "tag:yaml.org,2002:bool": r"true|false",
    "tag:yaml.org,2002:merge": r"<<",
    "!number": r"-?[0-9]{1,18}(\.[0-9]+)?",
}.items():
    _Loader.add_implicit_resolver(_tag, re.compile(f"^(?:{_pattern})$"), None)


def decode(data: bytes) -> str:
    """The text of a file as any editor saves it."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def parse(text: str, name: str) -> Any:
    """The document's data. No error quotes a line, in case a data file was given as the spec."""
    text = text.replace("\xa0", " ")  # as pasted from a web page
    try:
        _check_size(text)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        problem = f"line {line + 1}: not valid YAML: {error.problem}.{_hint(''.join(text.splitlines()[line:][:1]))}"
    except ValueError as error:
        problem = f"{error}."
    except (yaml.YAMLError, LookupError, AttributeError, TypeError):
        problem = "at some point, is not YAML text."
    raise SpecError(f"{name}, {problem}")


def _hint(line: str) -> str:
    if "\t" in line:
        return " Indent with spaces, not tabs."
    if "\\" in line:
        return " Write a Windows path without double quotes, or with forward slashes."
    return ""


def _check_size(text: str) -> None:
    """Count the nodes that the document has once its aliases are expanded, without expanding them."""
    count = 0
    sizes: dict[str | None, int] = {}
    unclosed: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.AliasEvent):
            count += sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            unclosed.append((event.anchor, count))
            sizes[event.anchor] = MAX_NODES  # an alias inside its own anchor never ends
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = unclosed.pop()
            sizes[anchor] = count - start
        else:
            count += 1
        line = event.start_mark.line + 1 if event.start_mark else 1
        if count > MAX_NODES:
            raise ValueError(
                f"line {line}: with its aliases expanded, the spec is past the limit of {MAX_NODES:,} entries"
            )
        if len(unclosed) > MAX_NESTING:
            raise ValueError(f"line {line}: the spec is nested past the limit of {MAX_NESTING} levels")
