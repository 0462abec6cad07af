"""`cellsupp run`."""

from __future__ import annotations

from argparse import Namespace

from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.storage.location import Location


def run(arguments: Namespace) -> None:
    spec = load_spec(arguments.spec, arguments.settings)
    location = Location.of(arguments.out, public=arguments.public, confidential=arguments.confidential)

    from cellsupp_dagster.pipeline import steps  # after the spec, so that a mistake in it is reported at once

    release = steps.run(spec, location)
    figures = release.figures
    print(
        f"Published {spec.name}: {figures['cells']:,} cells, {figures['primaries']:,} primaries, "
        f"{figures['secondaries']:,} secondaries ({quality(figures)})."
    )
    for place in release.data.files.values():
        print(f"  {place}")


def quality(figures: dict) -> str:
    """What is known of how good a pattern is."""
    if figures["optimal"]:
        return "proven optimal"
    words = ["stopped at the time limit"] if figures["time_limited"] else []
    words.append("not proven optimal" if figures["gap"] is None else f"gap {figures['gap']:.1%}")
    return ", ".join([*words, "minimal"] if figures["minimal"] else words)
