"""Putting the problem together."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.attacker.bounds import SLACK, rooms, within_reach
from cellsupp_dagster.attacker.insiders import find_insiders
from cellsupp_dagster.attacker.sums import RevealedSums
from cellsupp_dagster.errors import ProtectionError, SpecError
from cellsupp_dagster.problem import NOBODY, Floats, Layout, Mask, Problem
from cellsupp_dagster.sensitivity import Primaries
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table
from cellsupp_dagster.table.floors import count_floors, has_floor
from cellsupp_dagster.table.rollup import Rollup, widest_tables

if TYPE_CHECKING:
    from cellsupp_dagster.attacker.history import History

_NAMED = 10  # cells that an error names


def build_problem(table: Table, primaries: Primaries, spec: Spec) -> Problem:
    """What must be protected, and what the attacker knows. Refuses what plainly cannot be protected."""
    _refuse(
        primaries.primary & primaries.must_publish,
        table.describe,
        "primary, but must be published. Remove the override, or add one with status: safe.",
    )
    history = _history(table, spec)
    forced = primaries.primary | primaries.must_hide
    known = primaries.must_publish
    if history is not None:
        _refuse(
            primaries.primary & history.known[: table.size],
            table.describe,
            "primary, but an earlier release showed the same value. If that is accepted, override with status: safe.",
        )
        known = known | history.known[: table.size]
        forced = forced | ((history.hidden[: table.size] | history.revised) & ~known)
    unknown = ((table.value != 0) | forced) & ~known
    floor = count_floors(table.equations, table.value, table.printed) if has_floor(spec, table.name) else None
    below, above = (np.where(unknown, room, 0.0) for room in rooms(table.value, table.extras, spec, floor))
    rollup = _rollup(table, spec)
    problem = Problem(
        equations=table.equations,
        value=table.value,
        room_below=below,
        room_above=above,
        cost=primaries.cost,
        forced=forced,
        sensitive=primaries.primary,
        lower=primaries.lower if floor is None else np.minimum(primaries.lower, table.value - floor),
        upper=primaries.upper,
        unit=float(spec.whole_units),
        insiders=find_insiders(table, primaries.primary, forced, rollup, spec, floor),
        revealed_sums=RevealedSums(table, rollup, spec, below) if rollup and spec.places else None,
        layout=Layout(table.codes, tuple(dimension.parents for dimension in table.dimensions)),
    )
    if history is not None:
        problem = _with_history(problem, history, spec)
        _refuse(
            primaries.must_publish & ((problem.lower > 0) | (problem.upper > 0))[: table.size],
            table.describe,
            "hidden in an earlier release with the same value, but must be published. Remove the override.",
        )
    short = (problem.lower > problem.room_below * (1 + SLACK)) | (problem.upper > problem.room_above * (1 + SLACK))
    _refuse(
        short | (problem.sensitive & ~problem.movable),
        lambda cell: _describe(table, history, cell),
        "primary, but the attacker's bounds are already closer than the protection levels. "
        "Widen bounds, lower the levels, or, for a zero, set suppression.zeros: publish.",
    )
    return replace(problem, lower=within_reach(problem.lower, problem.room_below))


def cell_namer(table: Table, spec: Spec) -> Callable[[int], str]:
    """Names any cell of the problem as errors do. The first auxiliary one has the earlier releases read again."""
    history = cache(lambda: _history(table, spec))
    return lambda cell: _describe(table, history() if cell >= table.size else None, cell)


def _describe(table: Table, history: History | None, cell: int) -> str:
    if cell < table.size:
        return table.describe(cell)
    if history is not None and cell < len(history.value):
        return history.describe(cell - table.size)
    return "a sum of suppressed cells"


def _history(table: Table, spec: Spec) -> History | None:
    if not spec.previous:
        return None
    from cellsupp_dagster.attacker.history import read_history

    return read_history(table, spec)


def _rollup(table: Table, spec: Spec) -> Rollup | None:
    if spec.suppression.insiders != "full":
        return None
    if table.contributions is None:
        raise SpecError("suppression.insiders: full needs a table that was validated with it. Run that step again.")
    tables = widest_tables(list(spec.dimensions), spec.linked_tables)
    return Rollup.of(table.dimensions, tables, table.contributions.finest)


def _with_history(problem: Problem, history: History, spec: Spec) -> Problem:
    """Add the earlier equations and the auxiliary cells. What was hidden keeps its levels, or stays incomputable."""
    count = len(history.origin)

    def padded(column: Floats | Mask, filler: Floats | float | bool) -> np.ndarray:
        return np.concatenate([column, np.broadcast_to(filler, count)])

    below, above = rooms(history.value, {}, spec)
    room = np.minimum(below, above)
    room[: problem.size] = np.where(
        problem.movable, np.minimum(problem.room_below, problem.room_above), room[: problem.size]
    )
    sensitive = padded(problem.sensitive | history.primary[: problem.size], False)
    lower, upper = (
        np.maximum(padded(problem.lower, 0.0), history.lower),
        np.maximum(padded(problem.upper, 0.0), history.upper),
    )
    # A level binds the outsider only. `sensitive` would bind insiders too, from whom no secondary was ever kept.
    bare = (lower == 0) & (upper == 0) & ~padded(problem.sensitive, False)
    insiders = problem.insiders
    if insiders is not None:
        owner = np.r_[insiders.owner, np.append(insiders.owner, NOBODY)[history.heir]]
        shares = insiders.shares
        if shares is not None:
            shares = sp.vstack([shares, sp.csr_matrix((count, shares.shape[1]))], format="csr")
        insiders = replace(insiders, owner=owner, shares=shares)
    today = sp.hstack([problem.equations, sp.csr_matrix((problem.equations.shape[0], count))])
    return replace(
        problem,
        equations=sp.vstack([today, history.equations], format="csr"),
        value=history.value,
        room_below=padded(problem.room_below, below[problem.size :]),
        room_above=padded(problem.room_above, above[problem.size :]),
        cost=padded(problem.cost, 0.0),
        forced=padded(problem.forced, True),
        sensitive=sensitive,
        lower=lower,
        upper=np.where(bare, history.leeway(room), upper),
        insiders=insiders,
    )


def _refuse(cells: Mask, describe: Callable[[int], str], fault: str) -> None:
    found = np.flatnonzero(cells).tolist()
    if found:
        more = f" and {len(found) - _NAMED:,} more" if len(found) > _NAMED else ""
        names = ", ".join(map(describe, found[:_NAMED]))
        raise ProtectionError(f"{names}{more} {'is' if len(found) == 1 else 'are'} {fault}")
