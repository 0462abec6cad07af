"""Drafts and their approval. A release that waits for a reviewer is a run that succeeds and publishes nothing."""

import hashlib
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, urlencode

import dagster as dg
import yaml
from pydantic import Field

from cellsupp_dagster.errors import ProtectionError, SpecError
from cellsupp_dagster.orchestration.bound_release import BoundRelease
from cellsupp_dagster.outputs.checks import Check
from cellsupp_dagster.pipeline import drafts, steps
from cellsupp_dagster.pipeline.results import Published, Step
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.storage.location import Location


class ApprovalConfig(dg.Config):
    """Approves a draft, which this run then publishes."""

    approved_by: str | None = Field(None, description="Your name, for the run record.")
    draft: str | None = Field(None, description="The id of the draft that you reviewed: see cleaned_pattern.")

    @property
    def given(self) -> bool:
        return self.approved_by is not None or self.draft is not None


def run_config(release: BoundRelease, draft: str = "") -> dict[str, Any]:
    """The form that a reviewer fills in."""
    step = release.key("published_table").to_python_identifier()
    return {"ops": {step: {"config": {"approved_by": "", "draft": draft}}}}


def link(release: BoundRelease, partition: str | None, draft: str) -> dg.MetadataValue:
    """To the Launchpad of NAME_approve, with all filled in but the reviewer's name."""
    query = {"config": yaml.safe_dump(run_config(release, draft))}
    if partition is not None:
        query |= {"tags[0][key]": "dagster/partition", "tags[0][value]": partition}
    address = f"/guess/{release.named('approve')}/playground/setup?{urlencode(query, quote_via=quote)}"
    return dg.MetadataValue.md(f"[Approve and publish this draft]({address})")


def draft_if_due(
    spec: Spec, table: Step, primaries: Step, cleaned: Step, location: Location, *, dry_run: bool
) -> Step[drafts.Draft] | None:
    """Write the draft of a pattern that a person must look at: a trial, one to approve, or one that hides too much."""
    if dry_run:
        due = True
    elif spec.outputs.approval == "required":
        due = not _has_approved_draft(spec, cleaned, location)  # the search may not repeat what was approved
    else:
        due = not steps.check_share_hidden(spec, table, primaries, cleaned).passed
    try:
        return steps.draft(spec, table, primaries, cleaned, location) if due else None
    except ProtectionError:
        if steps.check_protection(spec, table, primaries, cleaned).passed:
            raise
        return None  # an unsafe pattern has no draft, and is for the check to report


def publish_approved(spec: Spec, location: Location, raw: Step, config: ApprovalConfig) -> Step[Published]:
    """Record the approval in `config`, if there is one, and publish. Raises NotApproved while there is none."""
    if config.given:
        if not (config.approved_by and config.draft):
            raise SpecError(
                "An approval needs approved_by, your name, and draft, the id of the draft that you reviewed. "
                "Follow the link `approve` in the metadata of cleaned_pattern, or shift-click Materialize."
            )
        drafts.approve(spec, location, config.approved_by, config.draft.strip())
    return steps.publish_approved(spec, location, raw)


def check_approved_files(name: str, approval: Mapping[str, Any], location: Location) -> Check:
    """An approved release is known by its files' hashes, since its draft may stem from another run's pattern."""
    files = location.public_files(name)
    found = {f"{name}.{suffix}": hashlib.sha256(data).hexdigest() for suffix, data in files.items()}
    if wrong := sorted({file for file, _ in found.items() ^ approval["files"].items()}):
        return Check("public_file", False, f"Not as in the approved draft {approval['draft']}: {', '.join(wrong)}.")
    return Check("public_file", True, f"The public files are those of the approved draft {approval['draft']}.")


def _has_approved_draft(spec: Spec, cleaned: Step, location: Location) -> bool:
    try:
        return drafts.approved(spec, location).release.origin == cleaned.origin
    except drafts.NotApproved:
        return False
