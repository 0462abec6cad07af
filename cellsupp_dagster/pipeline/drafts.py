"""A release that waits under confidential/NAME.draft/, and its approval.

draft.json is written last and holds the hash of every other file, so an approval is of exact files. A location
has one draft of a name at a time.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import pandas as pd

from cellsupp_dagster.errors import CellsuppError, ProtectionError, SpecError
from cellsupp_dagster.outputs.checks import Check
from cellsupp_dagster.outputs.record import now
from cellsupp_dagster.pipeline.assembly import Assembled, public_frame
from cellsupp_dagster.pipeline.fingerprints import Origin, digest, input_has_changed, whole_spec_hash
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.storage.folders import Folder
from cellsupp_dagster.storage.location import Location
from cellsupp_dagster.storage.release_files import Files
from cellsupp_dagster.versions import APPROVAL, DRAFT

_MANIFEST, _APPROVAL = "draft.json", "approval.json"
_ID_LENGTH = 12  # hexadecimal digits: few enough to read out
REDRAFT = "Make a new draft, review it, and approve it."


class NotApproved(ProtectionError):
    """The release needs an approved draft, and has none that is current."""


@dataclass(frozen=True, repr=False)
class Draft:
    id: str  # the same for the same input, spec, public files and earlier releases
    release: Assembled
    spec_hash: str
    addresses: dict[str, str]  # of each file, by its name
    approval: dict[str, Any] | None  # by whom, when, and of which files

    @property
    def public(self) -> pd.DataFrame:
        return public_frame(self.release.files.public["parquet"])

    def change(self, spec: Spec) -> str | None:
        """What has changed since the draft was made, if anything has."""
        if self.spec_hash != whole_spec_hash(spec):
            return "the spec, a --set or a file that the spec names has changed"
        return "the input has changed" if input_has_changed(spec, self.release.origin) else None


def save(spec: Spec, release: Assembled, location: Location) -> Draft:
    """Replace the draft, and with it the approval, unless it is the same draft."""
    folder, files, new = _folder(spec, location), release.files, draft_id(spec, release)
    with location.confidential.lock():
        try:
            if (kept := _read(spec, folder)) and kept.id == new:
                return kept
        except CellsuppError:  # a damaged draft is replaced like any other
            pass
        for file in (_APPROVAL, _MANIFEST, *folder.names()):
            folder.remove(file)
        for suffix, data in {**files.public, **files.confidential}.items():
            folder.write(f"{spec.name}.{suffix}", data)
        manifest = {
            "id": new,
            "spec_hash": whole_spec_hash(spec),
            "origin": asdict(release.origin),
            "secrets": files.secrets,
            "public": _hashes(files.public),
            "confidential": _hashes(files.confidential),
            "figures": release.figures,
            "known": release.known,
            "share_hidden": asdict(release.share_hidden),
        }
        folder.write(_MANIFEST, DRAFT.dump(manifest))
    return Draft(new, release, whole_spec_hash(spec), _addresses(spec, folder, files), None)


def load(spec: Spec, location: Location) -> Draft | None:
    """The draft as it stands, current or not. Raises NotApproved if one of its files was edited."""
    folder = _folder(spec, location)
    if not folder.exists(_MANIFEST):
        return None
    with location.confidential.lock():
        return _read(spec, folder)


def approve(spec: Spec, location: Location, by: str, reviewed: str | None = None) -> Draft:
    """Record that `by` approves the draft. `reviewed` is the id of the one that they saw, if they give it."""
    if not by.strip() or not by.isprintable():
        raise SpecError("An approval needs the name of who gives it, on one line.")
    folder = _folder(spec, location)
    draft = _current(spec, folder, load(spec, location))
    if reviewed not in (None, draft.id):
        raise NotApproved(f"The draft of {spec.name} is now {draft.id}, not {reviewed}. Review that one.")
    draft.release.share_hidden.require()
    approval = {"by": by.strip(), "at": now(), "draft": draft.id, "files": _named_hashes(spec, draft.release.files)}
    folder.write(_APPROVAL, APPROVAL.dump(approval))  # it names its draft, so it counts for none that comes between
    return replace(draft, approval=approval)


def approved(spec: Spec, location: Location) -> Draft:
    """The draft, if it is current and approved. Otherwise NotApproved says what is missing."""
    folder = _folder(spec, location)
    draft = _current(spec, folder, load(spec, location))
    draft.release.share_hidden.require(NotApproved)
    if draft.approval is None:
        raise NotApproved(
            f"The draft {draft.id} of {spec.name} is not approved, so nothing is published. "
            f"Review {folder.label(f'{spec.name}.report.html')}, and approve it with `cellsupp approve` or in Dagster."
        )
    return draft


def approval_of(spec: Spec, release: Assembled, location: Location) -> dict[str, Any] | None:
    """The approval of a draft that is this very release, if there is one."""
    approval = _approval(_folder(spec, location))
    return approval if approval and approval["draft"] == draft_id(spec, release) else None


def draft_id(spec: Spec, release: Assembled) -> str:
    files = release.files
    sources = whole_spec_hash(spec), release.origin.input, *release.known
    return digest(*sources, files.secrets, *files.public.values())[:_ID_LENGTH]


def _current(spec: Spec, folder: Folder, draft: Draft | None) -> Draft:
    if draft is None:
        raise NotApproved(
            f"There is no draft of {spec.name} in {folder.label()}. "
            "Make one with `cellsupp run --draft` or a dry run in Dagster, review it, and approve it."
        )
    if change := draft.change(spec):
        raise NotApproved(f"The draft of {spec.name} is out of date: {change}. {REDRAFT}")
    return draft


def _read(spec: Spec, folder: Folder) -> Draft | None:
    if not folder.exists(_MANIFEST):
        return None
    manifest = DRAFT.parse(folder.read(_MANIFEST), folder.label(_MANIFEST))

    def intact(suffix: str, expected: str) -> bytes:
        name = f"{spec.name}.{suffix}"
        data = folder.read(name) if folder.exists(name) else b""
        if hashlib.sha256(data).hexdigest() != expected:
            raise NotApproved(f"{folder.label(name)} was edited or deleted since it was drafted. {REDRAFT}")
        return data

    public, confidential = (
        {suffix: intact(suffix, expected) for suffix, expected in manifest[part].items()}
        for part in ("public", "confidential")
    )
    files = Files(public, confidential, manifest["secrets"])
    release = Assembled(
        files, Origin(**manifest["origin"]), manifest["figures"], manifest["known"], Check(**manifest["share_hidden"])
    )
    approval = _approval(folder)
    if approval and (approval["draft"], approval["files"]) != (manifest["id"], _named_hashes(spec, files)):
        approval = None
    return Draft(manifest["id"], release, manifest["spec_hash"], _addresses(spec, folder, files), approval)


def _approval(folder: Folder) -> dict[str, Any] | None:
    return APPROVAL.parse(folder.read(_APPROVAL), folder.label(_APPROVAL)) if folder.exists(_APPROVAL) else None


def _folder(spec: Spec, location: Location) -> Folder:
    return location.confidential / f"{spec.name}.draft"


def _hashes(contents: Mapping[str, bytes]) -> dict[str, str]:
    return {key: hashlib.sha256(data).hexdigest() for key, data in contents.items()}


def _named_hashes(spec: Spec, files: Files) -> dict[str, str]:
    return _hashes({f"{spec.name}.{suffix}": data for suffix, data in files.public.items()})


def _addresses(spec: Spec, folder: Folder, files: Files) -> dict[str, str]:
    names = [f"{spec.name}.{suffix}" for suffix in (*files.public, *files.confidential)]
    return {name: folder.label(name) for name in names}
