"""Steps at rest: a folder of owner-only Parquet files, and a manifest that holds their hashes."""

from __future__ import annotations

import hashlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import scipy.sparse as sp

from cellsupp_dagster.errors import ProtectionError
from cellsupp_dagster.pipeline.fingerprints import Origin
from cellsupp_dagster.pipeline.results import ChosenPattern, Published, Step
from cellsupp_dagster.problem import Pattern
from cellsupp_dagster.sensitivity import Primaries
from cellsupp_dagster.spec.suppression import Suppression
from cellsupp_dagster.storage.addresses import folder_at, parent_of
from cellsupp_dagster.storage.folders import Folder
from cellsupp_dagster.table import Table
from cellsupp_dagster.versions import STEP

Frames = dict[str, pd.DataFrame]

MANIFEST = "step.json"
_CLAIMS = ("lower_bound", "optimal", "minimal", "time_limited", "dense")


def save(step: Step[Any], address: str | Path | Folder) -> None:
    """Replace what is stored at `address`. A run that dies here leaves something that `load` refuses."""
    folder = _folder(address)
    kind, frames, facts = _take_apart(step.data)
    files = {f"{name}.parquet": frame.to_parquet() for name, frame in frames.items()}
    manifest = {
        "kind": kind,
        "origin": asdict(step.origin),
        "version": step.version,
        "figures": step.figures,
        "seconds": step.seconds,
        "warnings": step.warnings,
        "outdated": step.outdated,
        "facts": facts,
        "files": {name: hashlib.sha256(data).hexdigest() for name, data in files.items()},
    }
    with folder.lock():
        folder.sweep([*files, MANIFEST])
        for name, data in files.items():
            folder.write(name, data)
        folder.write(MANIFEST, STEP.dump(manifest))


def load(address: str | Path | Folder) -> Step[Any]:
    folder = _folder(address)
    if not folder.exists(MANIFEST):
        raise ProtectionError(f"{folder.label(MANIFEST)} is missing. Run that step first.")
    frames = {}
    with folder.lock():
        manifest, version = STEP.parse_as_stored(folder.read(MANIFEST), folder.label(MANIFEST))
        for name, expected in manifest["files"].items():
            data = folder.read(name) if folder.exists(name) else b""
            if hashlib.sha256(data).hexdigest() != expected:
                raise ProtectionError(f"{folder.label(name)} was edited or not written in full. Run that step again.")
            frames[name.removesuffix(".parquet")] = pd.read_parquet(pa.BufferReader(data))
    stored = STEP.upgrade(manifest | {"frames": frames}, version, folder.label(MANIFEST))
    return Step(
        _put_together(stored["kind"], stored["frames"], stored["facts"]),
        Origin(**stored["origin"]),
        stored["version"],
        stored["figures"],
        stored["seconds"],
        tuple(stored["warnings"]),
        stored["outdated"],
        load_raw=lambda: load(parent_of(folder) / "raw_table"),
    )


def _folder(address: str | Path | Folder) -> Folder:
    return address if isinstance(address, Folder) else folder_at(address, private=True)


def _take_apart(data: object) -> tuple[str, Frames, dict[str, Any]]:
    match data:
        case pd.DataFrame():
            return "raw", {"rows": data}, {}
        case Table():
            return "table", data.to_frames(), {}
        case Primaries():
            return "primaries", data.to_frames(), {}
        case ChosenPattern(pattern=pattern):
            moves = pattern.witnesses.tocoo()
            frames = {
                "pattern": pd.DataFrame({"hidden": pattern.hidden}),
                "witnesses": pd.DataFrame({"witness": moves.row, "cell": moves.col, "move": moves.data}),
            }
            facts = {
                "shape": [int(length) for length in moves.shape],
                "claims": {claim: np.asarray(getattr(pattern, claim)).item() for claim in _CLAIMS},
                "settings": data.settings.model_dump(mode="json"),
                "earlier": data.earlier,
            }
            return "pattern", frames, facts
        case Published():
            return "release", {"public": data.public}, {"record": data.record, "files": data.files}
    raise TypeError(f"a {type(data).__name__} is not the result of a step")


def _put_together(kind: str, frames: Frames, facts: dict[str, Any]) -> object:
    match kind:
        case "raw":
            return frames["rows"]
        case "table":
            return Table.from_frames(frames)
        case "primaries":
            return Primaries.from_frames(frames)
        case "pattern":
            moves = frames["witnesses"]
            witnesses = sp.csr_matrix((moves["move"], (moves["witness"], moves["cell"])), shape=facts["shape"])
            pattern = Pattern(frames["pattern"]["hidden"].to_numpy(copy=True), witnesses, **facts["claims"])
            return ChosenPattern(pattern, Suppression(**facts["settings"]), facts["earlier"])
        case "release":
            return Published(frames["public"], **facts)
    raise ProtectionError(f"A stored step is of the unknown kind {kind!r}. Run it again.")
