"""The reference names all that a user can write, and its tables of keys name nothing else."""

import argparse
import inspect
import json
import re
from pathlib import Path

import pytest

import cellsupp_dagster
from cellsupp_dagster.cli import _parser
from cellsupp_dagster.spec.json_schema import schema_text

DOCS = Path(__file__).parents[2] / "docs"
SCHEMA = json.loads(schema_text())
KEYS = {key for section in [SCHEMA, *SCHEMA["$defs"].values()] for key in section.get("properties", ())}
SPEC_PAGES = ["spec", "rules", "files", "outputs", "report", "earlier-releases"]


def page(name):
    return (DOCS / f"{name}.md").read_text()


def words_in_code(*names):
    quoted = re.findall(r"(?s)```.*?```|`[^`]+`", "\n".join(map(page, names)))
    return set(re.findall(r"--[\w-]+|\w+", " ".join(quoted)))


def flags(parser):
    for action in parser._actions:
        yield from action.option_strings
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from flags(command)


def test_every_key_of_the_spec_is_described():
    assert KEYS - words_in_code(*SPEC_PAGES) == set()


@pytest.mark.parametrize("name", ["spec", "files"])
def test_the_tables_of_keys_have_no_others(name):
    tables = re.findall(r"(?m)^\| key\b.*\n((?:\|.*\n)+)", page(name))
    listed = {key for row in "".join(tables).splitlines() for key in re.findall(r"`(\w+)`", row.split("|")[1])}
    assert listed and listed - KEYS == set()


def test_the_flags_are_those_of_the_command():
    described = {word for word in words_in_code("commands") if word.startswith("--")}
    assert described == {flag for flag in flags(_parser()) if flag.startswith("--")}


def test_every_public_name_and_argument_is_described():
    functions = [cellsupp_dagster.protect, cellsupp_dagster.build_suppression_defs]
    names = {*cellsupp_dagster.__all__, *cellsupp_dagster.SuppressionComponent.model_fields}
    names |= {argument for function in functions for argument in inspect.signature(function).parameters}
    assert names - words_in_code("commands", "dagster") == set()
