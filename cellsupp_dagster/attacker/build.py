"""Putting the problem together: each protected figure on its own, and then all under one pattern."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from cellsupp_dagster.attacker.bounds import SLACK, rooms, within_reach
from cellsupp_dagster.attacker.insiders import with_insiders
from cellsupp_dagster.attacker.limits import Limits
from cellsupp_dagster.attacker.overlaps import with_overlaps
from cellsupp_dagster.attacker.stacking import stack
from cellsupp_dagster.attacker.sums import revealed_sums
from cellsupp_dagster.errors import ProtectionError
from cellsupp_dagster.problem import Layout, Mask, Problem
from cellsupp_dagster.sensitivity import Primaries
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table

if TYPE_CHECKING:
    from cellsupp_dagster.attacker.history import History

_NAMED = 10  # cells that an error names


def build_problem(
    table: Table,
    primaries: Primaries,
    spec: Spec,
    *,
    concede: Callable[[Problem, History], Problem] | None = None,
) -> Problem:
    """What must be protected, and what the attacker knows. stacking.py says where each figure's cells are.

    What plainly cannot be protected is refused. Before that, `concede` may take from a figure's problem the
    requirements that its earlier releases have given away.
    """
    figures, problems = [table.of(name) for name in spec.protected_values], []
    for figure in figures:
        problem, history = figure_problem(figure, primaries, spec)
        if history is not None and concede:
            problem = concede(problem, history)
        _refuse_the_impossible(problem, figure, primaries.of(figure.name), history, spec)
        problems.append(replace(problem, lower=within_reach(problem.lower, problem.room_below)))
    return with_overlaps(stack(problems, table.size), figures)


def figure_problem(figure: Table, primaries: Primaries, spec: Spec) -> tuple[Problem, History | None]:
    """One figure with its earlier releases, whether or not it can be protected."""
    history = _history(figure, spec)
    problem = _of_figure(figure, primaries.of(figure.name), history, spec)
    return problem if history is None else history.added_to(problem, primaries.of(figure.name)), history


def cell_namer(table: Table, spec: Spec) -> Callable[[int], str]:
    """Names any cell of the problem as errors do. The first auxiliary one has the earlier releases read again."""
    figures = [table.of(name) for name in spec.protected_values]
    histories = cache(lambda: [_history(figure, spec) for figure in figures])

    def name(cell: int) -> str:
        if cell < len(figures) * table.size:
            return _describe(figures[cell // table.size], None, cell % table.size, spec)
        cell -= (len(figures) - 1) * table.size
        for figure, history in zip(figures, histories(), strict=True):
            if history is not None:
                if cell < len(history.value):
                    return _describe(figure, history, cell, spec)
                cell -= len(history.value) - table.size
        return "a sum of suppressed cells"

    return name


def _of_figure(table: Table, primaries: Primaries, history: History | None, spec: Spec) -> Problem:
    """One figure in today's table. A cell that is not printed is suppressed like any other, but for nothing."""
    own = spec.for_value(table.name)
    secret, known = primaries.primary | primaries.must_hide, primaries.must_publish
    # Zeros are known, but for the secret ones and, where empty cells get rows, those that are not printed.
    unknown = (table.value != 0) | secret | (~table.printed & table.grid.filled)
    limits = Limits.of(table, unknown, spec)
    lower, upper = limits.capped(table, unknown, primaries.lower, primaries.upper, own)
    if history is not None:
        known = known | history.known[: table.size]
        secret = secret | ((history.hidden[: table.size] | history.revised) & ~known)
    unknown = (unknown | secret) & ~known
    below, above = rooms(table.value, table.extras, own, limits.floor, limits.ceiling)
    below, above = np.where(unknown, below, 0.0), np.where(unknown, above, 0.0)
    problem = Problem(
        equations=table.equations,
        value=table.value,
        room_below=below,
        room_above=above,
        cost=np.where(table.printed, primaries.cost, 0.0),
        forced=secret | ~table.printed,
        sensitive=primaries.primary,
        lower=lower,
        upper=upper,
        unit=float(own.whole_units),
        revealed_sums=revealed_sums(table, below, spec),
        layout=Layout(table.codes, tuple(dimension.parents for dimension in table.dimensions)),
    )
    return with_insiders(problem, table, secret, limits.floor, spec)


def _refuse_the_impossible(
    problem: Problem, table: Table, primaries: Primaries, history: History | None, spec: Spec
) -> None:
    def refuse(cells: Mask, fault: str) -> None:
        if found := np.flatnonzero(cells).tolist():
            more = f" and {len(found) - _NAMED:,} more" if len(found) > _NAMED else ""
            names = ", ".join(_describe(table, history, cell, spec) for cell in found[:_NAMED])
            raise ProtectionError(f"{names}{more} {'is' if len(found) == 1 else 'are'} {fault}")

    refuse(
        primaries.primary & primaries.must_publish,
        "primary, but must be published. Remove the override, or add one with status: safe.",
    )
    if history is not None:
        refuse(
            primaries.primary & history.known[: table.size],
            "primary, but an earlier release showed the same value. If that is accepted, override with status: safe.",
        )
        refuse(
            primaries.must_publish & ((problem.lower > 0) | (problem.upper > 0))[: table.size],
            "hidden in an earlier release with the same value, but must be published. Remove the override.",
        )
    short = (problem.lower > problem.room_below * (1 + SLACK)) | (problem.upper > problem.room_above * (1 + SLACK))
    short |= problem.sensitive & ~problem.movable
    if spec.outputs.small_mark is not None and table.name == spec.value_name:
        refuse(short, "primary, but its mark would say too much. Remove outputs.small_mark, or merge small classes.")
    if history is not None:
        refuse(
            short & (problem.upper > history.room_above * (1 + SLACK)),
            "primary, but an earlier release's marks or bounds put the upper level out of reach. "
            "Lower the levels, as protection: exact does in small_count.",
        )
    if spec.figures[table.name].at_most:
        refuse(
            problem.sensitive & ~problem.movable,
            f"primary, but a row and the public {spec.figures[table.name].at_most} leave only one possible value. "
            "Hide the zeros too, with zeros: true in small_count, or merge small classes.",
        )
    refuse(
        short,
        "primary, but the attacker's bounds are already closer than the protection levels. "
        "Widen bounds, lower the levels, or, for a zero, set suppression.zeros: publish.",
    )


def _describe(table: Table, history: History | None, cell: int, spec: Spec) -> str:
    """A cell of one figure's own problem."""
    where = table.describe(cell) if history is None else history.describe(cell)
    return f"{table.name} in {where}" if len(spec.protected_values) > 1 else where


def _history(table: Table, spec: Spec) -> History | None:
    if not spec.previous:
        return None
    from cellsupp_dagster.attacker.history import read_history

    return read_history(table, spec)
