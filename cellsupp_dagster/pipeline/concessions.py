"""What earlier releases have put out of reach, whatever is hidden today. It is named in a warning, and not refused.

That is so of two things only: a change that no pattern can hide, and what a release gave away while it kept all that
was then asked of it, because nobody had reckoned with the floor of a count or with the sums between linked tables.
"""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from cellsupp_dagster.attacker import build_problem
from cellsupp_dagster.attacker.bounds import rooms
from cellsupp_dagster.attacker.history import History
from cellsupp_dagster.audit import Attack, Fault, attack
from cellsupp_dagster.audit.naming import counted, listing
from cellsupp_dagster.problem import NOBODY, Floats, Ints, Mask, Problem
from cellsupp_dagster.sensitivity import Primaries
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.suppression import find_witnesses
from cellsupp_dagster.table import Table

log = logging.getLogger(__name__)

GIVEN_AWAY = "given_away_earlier"  # the figure of the run record
_REACH_TOLERANCE = 1e-6


def attainable_problem(spec: Spec, table: Table, primaries: Primaries) -> tuple[Problem, int]:
    """The problem without what is out of reach, and how many primaries thereby lose some protection."""
    given_away = set[str]()

    def concede(problem: Problem, history: History) -> Problem:
        problem, columns = _without_what_was_given_away(problem, history)
        if len(columns):
            given_away.update(map(history.codes, columns.tolist()))
            log.warning(
                "An earlier release gave away %s, exactly or to within the levels. That cannot be undone:\n%s",
                counted(len(columns), "primary", "primaries"),
                listing(map(history.describe, columns.tolist()), len(columns)),
            )
        return without_exposed_changes(problem, history)

    return build_problem(table, primaries, spec, concede=concede), len(given_away)


def without_exposed_changes(problem: Problem, history: History) -> Problem:
    """A change shows, whatever else is hidden, where a cell must be published or a part of it has lost its row."""
    changes = history.change & ((problem.lower > 0) | (problem.upper > 0))
    if not changes.any():
        return problem
    found = _attack_with_all_hidden(history, _asking_only(replace(problem, insiders=None), changes))
    exposed = found.failures.cells.tolist()
    changes[exposed] = False
    if changes.any():
        cells = np.unique(history.today[changes]).tolist()
        log.warning(
            "The change of these cells since an earlier release fails the rules, so it is kept from readers:\n%s",
            listing(map(history.describe, cells), len(cells)),
        )
    if exposed:
        log.warning(
            "These changes fail the rules, and no pattern can protect them. Each may be one contributor's value:\n%s",
            listing(map(history.describe, exposed), len(exposed)),
        )
    return _cut_to_reach(problem, found, np.isin(np.arange(problem.size), exposed))


def _without_what_was_given_away(problem: Problem, history: History) -> tuple[Problem, Ints]:
    """The problem, and the primaries that it no longer protects in full."""
    table, conceded = history.table, np.zeros(problem.size, bool)
    primary = problem.sensitive | history.primary
    has_floors = (history.rooms()[0] < rooms(history.value, {}, history.spec)[0])[history.unknown].any()
    if not (has_floors or table.grid.implied.shape[0] or not table.printed.all()):
        return problem, np.flatnonzero(conceded)
    found = _attack_with_all_hidden(history, _by_earlier_files_alone(problem, history, ~history.change))
    if found.safe:
        return problem, np.flatnonzero(conceded)

    # What fails for the earlier reader too is a stricter demand than the earlier release met, and is refused.
    excused = ~history.change
    excused[_attack_with_all_hidden(history, _as_first_reckoned(problem, history)).failures.cells] = False
    excused[: table.size] |= ~table.printed  # no rule was applied to those
    while (failing := excused & np.isin(np.arange(problem.size), found.failures.cells)).any():
        problem, before = _cut_to_reach(problem, found, failing), problem
        conceded |= failing
        if all(np.array_equal(getattr(problem, key), getattr(before, key)) for key in ("lower", "upper", "sensitive")):
            break
        # Insiders are only tried on what holds against outsiders, so they may break what is left.
        found = _attack_with_all_hidden(history, _by_earlier_files_alone(problem, history, failing))
    return problem, np.flatnonzero(conceded & primary)


def _by_earlier_files_alone(problem: Problem, history: History, asked: Mask) -> Problem:
    """Without what today's file would add: its floors and marks, and the cells that must be published."""
    unknown = (problem.movable | (problem.value != 0)) & ~history.known
    below, above = (np.where(unknown, room, 0.0) for room in history.rooms())
    return _asking_only(replace(problem, room_below=below, room_above=above), asked & ~history.known)


def _as_first_reckoned(problem: Problem, history: History) -> Problem:
    """The earlier files to a reader who knows neither floors nor the sums between linked tables."""
    alone, table = _by_earlier_files_alone(problem, history, ~history.change), history.table
    between = np.zeros(problem.equations.shape[0], bool)
    between[table.equations.shape[0] - table.grid.implied.shape[0] : table.equations.shape[0]] = True
    between[table.equations.shape[0] :] = history.implied
    below = np.where(alone.movable & ~history.change, rooms(history.value, {}, history.spec)[0], alone.room_below)
    return replace(alone, equations=problem.equations[~between], room_below=below)


def _asking_only(problem: Problem, cells: Mask) -> Problem:
    return replace(
        problem, lower=problem.lower * cells, upper=problem.upper * cells, sensitive=problem.sensitive & cells
    )


def _attack_with_all_hidden(history: History, problem: Problem) -> Attack:
    problem, hidden = replace(problem, revealed_sums=None), problem.movable | problem.forced
    return attack(problem, hidden, find_witnesses(problem, hidden, history.spec.suppression))


def _cut_to_reach(problem: Problem, found: Attack, cells: Mask) -> Problem:
    """These cells keep as much of their levels as an outsider leaves them, and are kept from whom they can be."""
    failures, lost = found.failures, np.zeros(problem.size, bool)
    lost[failures.cell[(failures.fault == Fault.COMPUTABLE) | (failures.insider != NOBODY)]] = True
    below, above = (_rounded_down(reach, problem.units) for reach in (found.reach_below, found.reach_above))
    lower = np.where(cells & (found.reach_below < problem.lower), np.minimum(problem.lower, below), problem.lower)
    upper = np.where(cells & (found.reach_above < problem.upper), np.minimum(problem.upper, above), problem.upper)
    bare = cells & lost & (lower == 0) & (upper == 0)  # only a level binds the outsider alone
    upper = np.where(bare, np.minimum(above, problem.units), upper)
    lower = np.where(bare & (upper == 0), np.minimum(below, problem.units), lower)
    return replace(problem, lower=lower, upper=upper, sensitive=problem.sensitive & ~(cells & lost))


def _rounded_down(reach: Floats, units: Floats) -> Floats:
    """To a whole number, or for an amount to a power of two, so that a solver's last bits do not show."""
    with np.errstate(divide="ignore"):
        amount = 2.0 ** np.floor(np.log2(reach * (1 - _REACH_TOLERANCE)))
    return np.where(units > 0, np.floor(reach + _REACH_TOLERANCE), np.where(reach > _REACH_TOLERANCE, amount, 0.0))
