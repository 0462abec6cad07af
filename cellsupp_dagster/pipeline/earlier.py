"""What a new release does about those already made at its location."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from cellsupp_dagster.attacker.build import figure_problem
from cellsupp_dagster.attacker.changes import FEW
from cellsupp_dagster.attacker.history import History, read_history
from cellsupp_dagster.audit import attack, verify
from cellsupp_dagster.audit.naming import counted, listing
from cellsupp_dagster.errors import CellsuppError
from cellsupp_dagster.problem import Ints, Mask, Problem
from cellsupp_dagster.sensitivity import Primaries
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.knowledge import Previous
from cellsupp_dagster.storage.location import Location, Releases
from cellsupp_dagster.suppression import find_witnesses
from cellsupp_dagster.table import Table

log = logging.getLogger(__name__)

_MOST_WORK = 500_000  # LPs times their unknowns. Past it, each primary that is not quickly proven counts as exposed.


def protects_earlier(spec: Spec, location: Location) -> bool:
    return spec.outputs.republish == "protect" or (spec.outputs.republish == "auto" and location.partition)


def with_earlier(spec: Spec, earlier: Releases) -> Spec:
    """The spec, with a location's releases among its `previous` ones."""
    return spec.model_copy(update={"previous": [*spec.previous, *map(Previous.model_validate, earlier.values())]})


def warn_of_changes(spec: Spec, table: Table, primaries: Primaries, hidden: Mask) -> None:
    """Name the cells that two releases show with different values, where the difference may disclose."""
    histories = [found for name in spec.protected_values if (found := read_history(table.of(name), spec))]
    causes = {
        "and the change fails the rules": [history.failing for history in histories],
        f"while their contributors changed by at most {FEW}": [history.few for history in histories],
        "and nothing says by how many contributors": [history.untold for history in histories],
    }
    for cause, masks in causes.items():
        if cells := np.flatnonzero(np.any(masks, axis=0) & ~hidden & ~primaries.declared_safe).tolist():
            log.warning(
                "These published cells have changed since an earlier release, %s. "
                "The difference may be one contributor's value:\n%s",
                cause,
                listing(map(table.describe, cells), len(cells)),
            )


def warn_of_replacing(
    spec: Spec, table: Table, primaries: Primaries, hidden: Mask, replaced: Releases
) -> dict[str, int | None]:
    """Attack this release together with those that it replaces. The result is the figure for the record."""
    if not replaced:
        return {}
    try:
        count, exact = _count_exposed(with_earlier(spec, replaced), table, primaries, hidden)
        finding = f"Read together, they expose {'' if exact else 'up to '}{counted(count, 'primary', 'primaries')}"
    except CellsuppError:  # as where the two have nothing in common but their name
        count, finding = None, "What they expose together could not be counted"
    log.warning(
        "Replacing a different release of %s. %s. If that one went out, set outputs.republish: protect.",
        spec.name,
        finding,
    )
    return {"exposed_with_replaced": count}


def _count_exposed(spec: Spec, table: Table, primaries: Primaries, hidden: Mask) -> tuple[int, bool]:
    """How many cells, primary in any of the releases, miss their protection, and whether that number is exact."""
    exposed, exact = set[str](), True
    for name in spec.protected_values:
        problem, history = figure_problem(table.of(name), primaries, spec)
        if history is not None:
            failing, settled = _failing_primaries(problem, history, hidden)
            exposed |= {history.codes(column) for column in failing.tolist()}
            exact &= settled
    return len(exposed), exact


def _failing_primaries(problem: Problem, history: History, today: Mask) -> tuple[Ints, bool]:
    hidden = np.r_[today, np.ones(problem.size - len(today), bool)] & ~history.known
    primary = problem.sensitive | history.primary
    problem = replace(
        problem, forced=hidden, lower=problem.lower * primary, upper=problem.upper * primary, revealed_sums=None
    )
    hints = find_witnesses(problem, hidden, history.spec.suppression)
    unproven = verify(problem, hidden, hints).failures.cells
    if hidden[unproven].sum() * hidden.sum() > _MOST_WORK:
        return unproven, False
    return attack(problem, hidden, hints).failures.cells, True
