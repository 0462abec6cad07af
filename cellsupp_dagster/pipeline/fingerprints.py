"""Content hashes of inputs and specs, and how a stale step is recognised by them.

Stored steps, drafts and the sensor's cursor hold these hashes, so their values must never change.
"""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError, ProtectionError
from cellsupp_dagster.formats.locations import content_hash
from cellsupp_dagster.inputs.sources import UNREADABLE, source_hash
from cellsupp_dagster.spec import Spec

SEARCH_SETTINGS = {"method", "solver", "effort", "time_limit", "cleanup"}  # these leave the problem as it is
MACHINE_SETTINGS = {"threads"}  # and these the pattern too
_PROBLEM_OUTPUTS = {"small_mark", "changes"}  # the keys of `outputs` that change it


@dataclass(frozen=True)
class Origin:
    """Content hashes of what a step was computed from."""

    input: str
    spec: str  # with every file that it names but the input, and without what leaves the problem as it is
    from_file: bool  # the input is the file at `input.path`, not a frame


class _Derived(Protocol):
    @property
    def origin(self) -> Origin: ...


def digest(*parts: str | bytes | np.ndarray) -> str:
    combined = hashlib.sha256()
    for part in parts:
        content = np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else part
        combined.update(hashlib.sha256(content.encode() if isinstance(content, str) else content).digest())
    return combined.hexdigest()


def _file_hash(file: str | Path) -> str:
    """A file that cannot be read is for its reader to report."""
    try:
        return content_hash(file)
    except InputError:
        return UNREADABLE


def frame_hash(frame: pd.DataFrame) -> str:
    """A hash of a frame's content that ignores the order of its rows."""
    return digest(json.dumps(list(frame.columns)), np.sort(pd.util.hash_pandas_object(frame, index=False).to_numpy()))


def spec_hash(spec: Spec) -> str:
    """Files count by their content, so the hash is the same in every checkout."""
    settings = spec.model_dump(
        exclude={"input": {"path"}, "suppression": SEARCH_SETTINGS | MACHINE_SETTINGS, "outputs": True, "checks": True}
    )
    for entry in settings["previous"]:
        entry.update({key: entry[key] and _file_hash(entry[key]) for key in ("published", "cells")})
    settings |= spec.outputs.model_dump(include=_PROBLEM_OUTPUTS)  # which a dump has only where they are used
    return digest(json.dumps(settings, default=_file_hash))


def whole_spec_hash(spec: Spec) -> str:
    """`spec_hash`, with the settings that leave the problem as it is."""
    return digest(spec_hash(spec), _other_settings(spec))


def source_version(spec: Spec) -> str:
    """A hash of the whole spec and of the content of every file that it names."""
    return digest(spec_hash(spec), _other_settings(spec), source_hash(spec.input))


def input_has_changed(spec: Spec, origin: Origin) -> bool:
    """A machine that does not have the input file cannot tell, and goes on from what was read."""
    return origin.from_file and source_hash(spec.input) not in (origin.input, UNREADABLE)


def require_current(spec: Spec, *steps: _Derived, input_too: bool = False) -> None:
    """Refuse steps that stem from different inputs, or from a spec or a file that has changed since."""
    origin = steps[0].origin
    if any(step.origin != origin for step in steps):
        change = "they were computed from different versions of the input or the spec"
    elif origin.spec != spec_hash(spec):
        change = "the spec, or a file that it names, has changed"
    elif input_too and input_has_changed(spec, origin):
        change = "the input file has changed"
    else:
        return
    raise ProtectionError(f"The earlier steps of {spec.name} are stale: {change}. Run them again from raw_table.")


def _other_settings(spec: Spec) -> str:
    return spec.model_dump_json(include={"suppression", "outputs", "checks"}, exclude={"suppression": MACHINE_SETTINGS})
