"""Attack any pattern by LP. What the solver finds counts only once the arithmetic of `verify` accepts it."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.audit.arithmetic import FALL, RISE, TOLERANCE, Packed, measure, meets
from cellsupp_dagster.audit.insiders import ROUNDING, remainders
from cellsupp_dagster.audit.outer import tighten
from cellsupp_dagster.audit.proof import AuditedPattern
from cellsupp_dagster.audit.verdict import Failures, Fault, Verdict
from cellsupp_dagster.errors import ProtectionError
from cellsupp_dagster.problem import NOBODY, Floats, Ints, Mask, Problem

if TYPE_CHECKING:
    from cellsupp_dagster.audit.program import Program

log = logging.getLogger(__name__)

WAYS = {Fault.LOWER: (FALL,), Fault.UPPER: (RISE,), Fault.COMPUTABLE: (RISE, FALL)}


@dataclass(frozen=True)
class Attack(Verdict):
    """A verdict whose failures are real. A requirement that several insiders break is listed for one of them."""

    exact: Mask  # cells whose reach is an outsider's whole interval, and not just a part of it
    failure_below: Floats  # for each failure, how far the cell can fall as far as that attacker knows
    failure_above: Floats


def attack(problem: Problem, hidden: Mask, hints: sp.csr_matrix | None = None, intervals: bool = False) -> Attack:
    """Settle every requirement. `hints` are witnesses from anywhere: they save LPs, and cannot change the verdict.

    Intervals are exact for the cells that fail, and with `intervals` for every primary.
    """
    audited = AuditedPattern.of(problem, hidden)
    attacker = _Attacker(audited, audited.admit(sp.csr_matrix((0, problem.size)) if hints is None else hints))
    outsider = attacker.outsider

    unproven = Failures.of(*audited.open_to_outsiders(outsider.reach))
    for at in attacker.in_order(unproven.cell, "requirements"):
        if unproven.fault[at] != Fault.PUBLISHED:
            cell, fault = int(unproven.cell[at]), Fault(unproven.fault[at])
            attacker.holds(outsider, cell, fault, attacker.level(cell, fault))
    broken = attacker.broken_by_insiders()

    exact = np.zeros(audited.problem.size, bool)
    exact[Failures.of(*audited.open_to_outsiders(outsider.reach), *broken).cell] = True
    if intervals:
        exact |= audited.problem.sensitive | (audited.problem.lower > 0) | (audited.problem.upper > 0)
    asked = np.flatnonzero(exact & ~(outsider.reach >= outsider.outer * (1 - 1e-9)).all(axis=0))
    for at in attacker.in_order(asked, "intervals"):
        attacker.interval(outsider, int(asked[at]))

    failures = Failures.of(*audited.open_to_outsiders(outsider.reach), *broken)
    ends = outsider.reach[:, failures.cell]
    for at in np.flatnonzero(failures.insider != NOBODY).tolist():
        ends[:, at] = broken[int(failures.cell[at]), int(failures.fault[at]), int(failures.insider[at])]
    verdict = audited.verdict(outsider.reach, failures, np.zeros(audited.problem.size, bool))
    return Attack(**vars(verdict), exact=exact[: audited.size], failure_below=ends[FALL], failure_above=ends[RISE])


@dataclass
class _View:
    """What one attacker knows, each as [way, cell]: reach <= the true interval <= outer <= room."""

    room: Floats
    outer: Floats
    reach: Floats


class _Attacker:
    def __init__(self, audited: AuditedPattern, hints: sp.csr_matrix) -> None:
        self.audited, self.problem = audited, audited.problem
        self._scratch = audited.scratch()
        self._program: Program | None = None
        self._hints, self._found = hints, list[tuple[Ints, Floats]]()
        self._keep = self.problem.insiders is not None
        self.outsider = _View(
            audited.room, tighten(Packed.of(self._among(audited.room)), audited.room), np.zeros_like(audited.room)
        )
        measure(Packed.of(hints), audited.columns, audited.room, self.outsider.reach, self._scratch, False)

    def _among(self, room: Floats) -> sp.csr_matrix:
        """H without the cells that cannot move."""
        equations = sp.csr_matrix(self.problem.equations @ sp.diags(room.any(axis=0).astype(float)))
        equations.eliminate_zeros()
        return equations

    @property
    def program(self) -> Program:
        if self._program is None:
            from cellsupp_dagster.audit.program import Program  # HiGHS loads only if the hints leave work

            self._program = Program(self._among(self.outsider.outer))
        return self._program

    def in_order(self, cells: Ints, what: str) -> Iterator[int]:
        """Positions in `cells`, a connected group at a time so that the LP stays warm."""
        reported = time.monotonic()
        for done, at in enumerate(np.argsort(self.program.group[cells], kind="stable") if len(cells) else ()):
            if time.monotonic() > reported + 10:
                log.info("audit: %d of %d %s", done, len(cells), what)
                reported = time.monotonic()
            yield int(at)

    def level(self, cell: int, fault: Fault) -> float:
        if fault == Fault.COMPUTABLE:
            return float(self.problem.units[cell])
        return float((self.problem.lower if fault == Fault.LOWER else self.problem.upper)[cell])

    def holds(self, view: _View, cell: int, fault: Fault, level: float) -> bool:
        """Whether the cell can move by `level`, or at all if that is zero."""
        ways = WAYS[fault]
        return any(meets(view.reach[way, cell], level) for way in ways) or any(
            self._reaches(view, cell, way, level) for way in ways
        )

    def _reaches(self, view: _View, cell: int, way: int, goal: float) -> bool:
        """Ends with a witness that reaches `goal`, or with a bound that falls short of it."""
        for cold in (False, True):
            if not meets(view.outer[way, cell], goal):
                return False
            cells, moves, bound = self.program.push(cell, way, goal, view.outer, cold)
            if self._keep:
                self._found.append((cells, moves))
            witness = Packed(np.array([0, len(cells)]), cells, moves)
            measure(witness, self.audited.columns, view.room, view.reach, self._scratch, False)
            if meets(view.reach[way, cell], goal):
                return True
            view.outer[way, cell] = min(view.outer[way, cell], bound)
        if meets(view.outer[way, cell], goal * (1 + 10 * TOLERANCE)):
            raise ProtectionError("The audit has no verdict: the solver's answer does not pass the arithmetic check.")
        return False

    def interval(self, view: _View, cell: int) -> Floats:
        """Aim at the outer bound, which every miss lowers, until a witness reaches it."""
        for way in (FALL, RISE):
            while view.reach[way, cell] < (goal := view.outer[way, cell]) * (1 - 1e-9):
                if self._reaches(view, cell, way, goal) or view.outer[way, cell] >= goal:
                    break
        return view.reach[:, cell].copy()

    def broken_by_insiders(self) -> dict[tuple[int, int, int], Floats]:
        """Each (cell, fault, insider) that fails, with how far that insider sees the cell move."""
        broken: dict[tuple[int, int, int], Floats] = {}
        if self.problem.insiders is None:
            return broken
        insiders = _Insiders(self.audited, self.outsider)
        settled = np.zeros((len(Fault), self.problem.size), bool)
        while True:
            # New witnesses answer other requirements too, so look again once that is cheap beside the LPs.
            self._hints = sp.vstack([self._hints, _matrix(self._found, self.problem.size)], format="csr")
            self._found.clear()
            unproven = self.audited.check(self._hints)[1]
            left = np.flatnonzero((unproven.insider != NOBODY) & ~settled[unproven.fault, unproven.cell])
            if not len(left):
                self._keep = False
                return broken
            key = unproven.cell[left] * len(Fault) + unproven.fault[left]
            requirements = np.split(left, np.flatnonzero(np.diff(key)) + 1)
            for at in self.in_order(unproven.cell[[rows[0] for rows in requirements]], "insider requirements"):
                rows = requirements[at]
                cell, fault = int(unproven.cell[rows[0]]), Fault(unproven.fault[rows[0]])
                broken |= self._culprit(insiders, cell, fault, unproven.insider[rows])
                settled[fault, cell] = True
                if len(self._found) > 20 + (self._hints.nnz + len(left)) // 3000:
                    break

    def _culprit(
        self, insiders: _Insiders, cell: int, fault: Fault, suspects: Ints
    ) -> dict[tuple[int, int, int], Floats]:
        """What holds against all the suspects in league holds against each. Otherwise halve them."""
        with insiders.in_league(suspects, cell) as view:
            level = self.level(cell, fault)
            if fault == Fault.LOWER:
                level = min(level, insiders.largest_remainder(suspects, cell))
            if (fault == Fault.LOWER and level <= 0) or self.holds(view, cell, fault, level):
                return {}
            if len(suspects) == 1:
                return {(cell, int(fault), int(suspects[0])): self.interval(view, cell)}
        first, second = np.array_split(suspects, 2)
        return self._culprit(insiders, cell, fault, first) or self._culprit(insiders, cell, fault, second)


class _Insiders:
    """The views of insiders, made by narrowing a copy of the outsider's for a while."""

    def __init__(self, audited: AuditedPattern, outsider: _View) -> None:
        problem = audited.problem
        assert problem.insiders is not None
        self._outsider, self._noise = outsider, ROUNDING * np.abs(problem.value)
        self._view = _View(outsider.room.copy(), outsider.outer.copy(), np.zeros_like(outsider.room))
        self._rest, owner = remainders(problem, audited.hidden), problem.insiders.owner
        count = 1 + int(max(owner.max(initial=NOBODY), self._rest.at.max(initial=NOBODY)))
        owned = np.flatnonzero(audited.hidden & (owner != NOBODY))
        self._owned = sp.csr_matrix((np.ones(len(owned)), (owner[owned], owned)), shape=(count, problem.size))
        self._floors = sp.csr_matrix(self._rest[::-1], shape=(problem.size, count)).T.tocsr()

    @contextmanager
    def in_league(self, insiders: Ints, cell: int) -> Iterator[_View]:
        """Only the reach of `cell` has a meaning in this view."""
        view, owned, floors = self._view, self._owned[insiders].indices, self._floors[insiders]
        for bounds in (view.room, view.outer):
            np.minimum.at(bounds[FALL], floors.indices, floors.data)
            bounds[:, owned] = 0.0
        view.reach[:, cell] = 0.0
        yield view
        touched = np.concatenate((owned, floors.indices, [cell]))
        view.room[:, touched], view.outer[:, touched] = (
            self._outsider.room[:, touched],
            self._outsider.outer[:, touched],
        )

    def largest_remainder(self, insiders: Ints, cell: int) -> float:
        """The furthest that any of them sees the cell fall before it is down to their own share."""
        span = slice(self._rest.start[cell], self._rest.start[cell + 1])
        rest = self._rest.data[span][np.isin(self._rest.at[span], insiders)]
        return float(rest.max() - self._noise[cell]) if len(rest) == len(insiders) else np.inf


def _matrix(witnesses: list[tuple[Ints, Floats]], size: int) -> sp.csr_matrix:
    if not witnesses:
        return sp.csr_matrix((0, size))
    cells, moves = zip(*witnesses, strict=True)
    start = np.cumsum([0, *map(len, cells)])
    return sp.csr_matrix((np.concatenate(moves), np.concatenate(cells), start), shape=(len(cells), size))
