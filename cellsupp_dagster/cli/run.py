"""`cellsupp run` and `cellsupp approve`."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable

from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.storage.location import Location


def run(arguments: Namespace) -> None:
    spec, location = load_spec(arguments.spec, arguments.settings), _location(arguments)

    from cellsupp_dagster.pipeline import steps  # after the spec, so that a mistake in it is reported at once

    if arguments.draft:
        drafted = steps.run_draft(spec, location)
        _tell(f"Drafted {spec.name}", drafted.figures, drafted.data.addresses.values())
        approval = drafted.data.approval
        state = f"approved by {approval['by']}" if approval else "ready for review and `cellsupp approve`"
        print(f"Nothing is published. Draft {drafted.data.id} is {state}.")
    else:
        release = steps.run(spec, location)
        _tell(f"Published {spec.name}", release.figures, release.data.files.values())


def approve(arguments: Namespace) -> None:
    spec, location = load_spec(arguments.spec, arguments.settings), _location(arguments)

    from cellsupp_dagster.pipeline import drafts

    if arguments.partition is not None:
        location = location.of_partition(arguments.partition)
    draft = drafts.approve(spec, location, arguments.by, arguments.draft)
    _tell(f"{arguments.by} approved draft {draft.id} of {spec.name}", draft.release.figures, draft.addresses.values())
    if spec.outputs.approval == "required":
        print("Nothing is published yet. The next run publishes exactly these files.")
    else:
        print("The spec lacks outputs.approval: required, so a run searches anew and publishes whatever it finds.")


def _location(arguments: Namespace) -> Location:
    return Location.of(arguments.out, public=arguments.public, confidential=arguments.confidential)


def _tell(headline: str, figures: dict, addresses: Iterable[str]) -> None:
    print(
        f"{headline}: {figures['cells']:,} cells, {figures['primaries']:,} primaries, "
        f"{figures['secondaries']:,} secondaries ({quality(figures)})."
    )
    for address in addresses:
        print(f"  {address}")


def quality(figures: dict) -> str:
    """What is known of how good a pattern is."""
    if figures["optimal"]:
        return "proven optimal"
    words = ["stopped at the time limit"] if figures["time_limited"] else []
    words.append("not proven optimal" if figures["gap"] is None else f"gap {figures['gap']:.1%}")
    return ", ".join([*words, "minimal"] if figures["minimal"] else words)
