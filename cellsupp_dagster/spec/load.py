"""From a YAML file or a mapping to a validated spec with absolute paths."""

from __future__ import annotations

import difflib
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.spec import document
from cellsupp_dagster.spec.base import Section
from cellsupp_dagster.spec.release import Spec
from cellsupp_dagster.spec.suppression import Suppression
from cellsupp_dagster.versions import SPEC

_SHOWN_ERRORS = 8
_Model = TypeVar("_Model", bound=BaseModel)


class _Bare(Section):
    suppression: Suppression = Suppression()


def load_spec(source: str | Path | Mapping[str, Any], settings: Sequence[str] = ()) -> Spec:
    """Read a spec, apply `settings` such as "suppression.method=h2", and validate the result.

    Paths are relative to the file, or to the working directory for a mapping.
    """
    if isinstance(source, Mapping):
        name, folder, data = "spec", Path.cwd(), source
    else:
        path = Path(source)
        name, folder, data = path.name, path.absolute().parent, _read(path)
    tree = _copy(data)
    approval = _needs_approval(tree)
    for setting in settings:
        _apply(tree, setting)
    if approval and not _needs_approval(tree):
        raise SpecError("--set cannot lift outputs.approval: required. Make a draft and approve it.")
    tree = SPEC.upgrade(tree, tree.pop("format_version", 1), name)
    return _resolve(_validate(Spec, tree, name), folder)


def load_suppression(settings: Sequence[str]) -> Suppression:
    """The `suppression` section alone, for a problem that comes without a spec."""
    tree: dict[str, Any] = {}
    for setting in settings:
        _apply(tree, setting)
    return _validate(_Bare, tree, "--set").suppression


def _needs_approval(tree: Mapping[str, Any]) -> bool:
    outputs = tree.get("outputs")
    return isinstance(outputs, Mapping) and outputs.get("approval") == "required"


def _read(path: Path) -> Mapping[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(document.MAX_BYTES + 1)
    except OSError as error:
        raise SpecError(f"{path}: cannot read the spec: {error.strerror}.") from None
    if len(content) > document.MAX_BYTES:
        raise SpecError(
            f"{path.name} is past the limit of {document.MAX_BYTES >> 10} KiB for a spec. Is it a data file?"
        )
    data = document.parse(document.decode(content), path.name)
    if not isinstance(data, dict):
        what = "is empty" if data is None else "is not a spec"
        raise SpecError(f"{path.name} {what}: expected YAML keys such as name and dimensions. See `cellsupp init`.")
    return data


def _copy(data: Any) -> Any:
    """A tree that can be edited in one place without changing the caller's data or an alias."""
    if isinstance(data, Mapping):
        return {key: _copy(value) for key, value in data.items()}
    return [_copy(item) for item in data] if isinstance(data, list | tuple) else data


def _apply(tree: dict[str, Any], setting: str) -> None:
    key, equals, text = setting.partition("=")
    parts = key.strip().split(".")
    if not equals or not all(parts):
        raise SpecError(f"--set {setting}: expected KEY=VALUE, such as suppression.method=h2.")
    # A lone mark, as in input.decimal=, is no YAML.
    value = text if len(text) == 1 and not text.isalnum() and text != "~" else document.parse(text, f"--set {key}")
    node: Any = tree
    for depth, part in enumerate(parts, 1):
        at: Any = part
        if isinstance(node, list):
            if not part.isdecimal() or int(part) >= len(node):
                raise SpecError(f"--set {key}: {parts[depth - 2]} is a list of {len(node)}, numbered from 0.")
            at = int(part)
        if depth == len(parts):
            node[at] = value
        elif not isinstance(node[at] if isinstance(node, list) else node.get(at), dict | list):
            node[at] = {}
        node = node[at]


def _validate(model: type[_Model], tree: dict[str, Any], name: str) -> _Model:
    while True:
        try:
            return model.model_validate(tree)
        except ValidationError as failure:
            errors = failure.errors(include_url=False)
        # YAML reads `total: 0` and `value: 2024` as numbers.
        if not sum(_make_text(tree, error) for error in errors if error["type"] in ("string_type", "path_type")):
            break
    problems: dict[str, list[str]] = {}
    for error in sorted(errors, key=lambda error: error["type"] != "extra_forbidden"):
        where = ".".join(str(key) for _, key in _trail(tree, error))
        problems.setdefault(where, []).append(_explain(model, error))
    lines = [
        f"{name}: {where + ': ' if where else ''}{', or '.join(dict.fromkeys(found)).rstrip('.')}.".replace("?.", "?")
        for where, found in problems.items()
    ]
    if len(lines) > _SHOWN_ERRORS:
        lines[_SHOWN_ERRORS:] = [f"And {len(lines) - _SHOWN_ERRORS} more."]
    raise SpecError("\n".join(lines))


def _trail(tree: Any, error: ErrorDetails) -> Iterator[tuple[Any, str | int]]:
    """The containers and keys that lead to an error, without the names that pydantic gives a union's members."""
    node = tree
    for depth, key in enumerate(error["loc"], 1):
        if key in node if isinstance(node, dict) else isinstance(node, list) and key in range(len(node)):
            yield node, key
            node = node[key]
        elif error["type"] == "missing" and depth == len(error["loc"]):
            yield node, key


def _make_text(tree: dict[str, Any], error: ErrorDetails) -> bool:
    for node, key in list(_trail(tree, error))[-1:]:
        if isinstance(node[key], int | float):
            node[key] = str(node[key]).lower()
            return True
    return False


def _explain(model: type[BaseModel], error: ErrorDetails) -> str:
    context = error.get("ctx", {})
    match error["type"]:
        case "extra_forbidden":
            known = _known_keys(model, error["loc"][:-1])
            return "unknown key." + (_suggest(error["loc"][-1], known) or f" The keys here are {', '.join(known)}")
        case "missing":
            return "this key is required"
        case "union_tag_not_found":
            return f"the key {context['discriminator']} is required"
        case "union_tag_invalid" | "literal_error":
            expected = context.get("expected_tags") or context["expected"]
            given = context.get("tag", error["input"])
            return f"should be {expected}" + (
                f".{hint}" if (hint := _suggest(given, expected.split("'")[1::2])) else ""
            )
        case "model_type" | "model_attributes_type" | "dict_type":
            return "should be a mapping of keys to values"
        case "tuple_type" | "list_type":
            return "should be a list, such as [a, b]"
    return error["msg"].removeprefix("Value error, ").removeprefix("Input ")


def _suggest(given: object, known: list[str]) -> str:
    nearest = difflib.get_close_matches(str(given).lower(), known, n=1, cutoff=0.55)
    return f" Did you mean {nearest[0]}?" if nearest else ""


def _known_keys(root: type[BaseModel], location: Sequence[str | int]) -> list[str]:
    models = [root]
    for part in location:
        fields = [model.model_fields[str(part)] for model in models if part in model.model_fields]
        tagged = [model for model in models if _is_tagged(model, part) or model.__name__ == part]
        models = tagged or [model for field in fields for model in _models_in(field.annotation)] or models
    return list(dict.fromkeys(key for model in models for key in model.model_fields))


def _is_tagged(model: type[BaseModel], tag: str | int) -> bool:
    return any(get_args(field.annotation) == (tag,) for field in model.model_fields.values())


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if not get_args(annotation) and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in get_args(annotation) for model in _models_in(argument)]


def _resolve(value: Any, folder: Path, *, location: bool = False) -> Any:
    """`value` with every path absolute. A `location`, as of an earlier release, is text: a path or a URL."""
    if isinstance(value, Path):
        return _absolute(str(value), folder)
    if isinstance(value, str) and location and "://" not in value:
        return str(_absolute(value, folder))
    if isinstance(value, BaseModel):
        fields = value.model_fields_set
        return value.model_copy(
            update={
                key: _resolve(getattr(value, key), folder, location=key in ("published", "cells")) for key in fields
            }
        )
    if isinstance(value, dict):
        return {key: _resolve(item, folder) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(_resolve(item, folder) for item in value)
    return value


def _absolute(text: str, folder: Path) -> Path:
    if not text.isprintable() and any(character < " " for character in text):
        raise SpecError(f"The path {text!r} holds a control character. Write a Windows path without double quotes.")
    if "://" in text or text.partition(":/")[0] in ("s3", "gs", "abfs", "http", "https", "file"):
        raise SpecError(
            f"{text.partition(':')[0]}://...: but for input.path and previous, files are local paths, not URLs."
        )
    return Path(os.path.normpath(folder / os.path.expanduser(text.replace("\\", "/"))))
