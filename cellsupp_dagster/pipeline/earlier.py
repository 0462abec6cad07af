"""What a new release does about those already made at its location."""

from __future__ import annotations

import logging

from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.knowledge import Previous
from cellsupp_dagster.storage.location import Location, Releases

log = logging.getLogger(__name__)


def protects_earlier(spec: Spec, location: Location) -> bool:
    return spec.outputs.republish == "protect" or (spec.outputs.republish == "auto" and location.partition)


def with_earlier(spec: Spec, earlier: Releases) -> Spec:
    """The spec, with a location's releases among its `previous` ones."""
    return spec.model_copy(update={"previous": [*spec.previous, *map(Previous.model_validate, earlier.values())]})


def warn_of_replacing(spec: Spec, replaced: Releases) -> None:
    if replaced:
        log.warning(
            "Replacing a different release of %s. If that one went out, the two can be read together: "
            "set outputs.republish: protect.",
            spec.name,
        )
