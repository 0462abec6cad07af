"""Verify a pattern from its witnesses, by arithmetic alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.audit.arithmetic import FALL, RISE, Packed, measure, meets
from cellsupp_dagster.audit.insiders import unanswered
from cellsupp_dagster.audit.verdict import Failures, Fault, Verdict
from cellsupp_dagster.errors import ProtectionError
from cellsupp_dagster.problem import NOBODY, Floats, Mask, Problem, Sums


def verify(problem: Problem, hidden: Mask, witnesses: sp.csr_matrix) -> Verdict:
    """Whether `witnesses` prove that suppressing `hidden` meets every requirement of `problem`.

    A failure means "not proven"; `attack` tells whether it is real. A faulty witness spoils no other.
    """
    audited = AuditedPattern.of(problem, hidden)
    admitted = audited.admit(witnesses)
    reach, failures = audited.check(admitted)
    whole = audited.problem.units > 0
    if whole.any():
        whole[audited.check(admitted, whole=True)[1].cell] = False
    return audited.verdict(reach, failures, whole)


@dataclass(frozen=True)
class AuditedPattern:
    """A pattern under audit. Its revealed sums are hidden cells like any other, after the first `size`."""

    problem: Problem
    hidden: Mask
    room: Floats  # [way, cell], zero where the cell is published
    columns: Packed  # H by column
    size: int
    sums: Sums | None

    @classmethod
    def of(cls, problem: Problem, hidden: Mask) -> AuditedPattern:
        size, sums, hidden = problem.size, None, np.asarray(hidden)
        if hidden.dtype != bool or hidden.shape != (size,):
            raise ProtectionError("The pattern does not have one flag for each cell of this table. Compute it again.")
        if problem.tied_to is not None and (hidden != hidden[problem.tied_to]).any():
            raise ProtectionError("The pattern hides some figures of a cell and not others. Compute it again.")
        if problem.revealed_sums is not None:
            sums = problem.revealed_sums(hidden)
            problem, hidden = problem.with_sums(sums), np.r_[hidden, np.ones(len(sums.lower), bool)]
        _refuse_malformed(problem)
        room = np.where(hidden, np.array([problem.room_below, problem.room_above], dtype=np.float64), 0.0)
        return cls(problem, hidden, room, Packed.of(sp.csc_matrix(problem.equations)), size, sums)

    def admit(self, witnesses: sp.spmatrix) -> sp.csr_matrix:
        """A copy without any move of a published or known cell. If that move mattered, Hd = 0 now fails."""
        try:
            copy = witnesses.copy() if witnesses.format == "csr" else sp.csr_matrix(witnesses)
            copy.check_format(full_check=True)
            fits = copy.shape[1] == self.size
        except ValueError:
            fits = False
        if not fits:
            raise ProtectionError("The witnesses do not belong to this table. Compute the pattern again.")
        copy = sp.csr_matrix((copy.data.astype(np.float64), copy.indices, copy.indptr), shape=copy.shape)
        copy.sum_duplicates()
        copy.data[(self.room[FALL] + self.room[RISE] == 0)[copy.indices]] = 0.0
        copy.eliminate_zeros()
        if self.sums is not None:
            copy = sp.hstack([copy, copy @ self.sums.parts.T], format="csr")
        return copy

    def check(self, admitted: sp.csr_matrix, whole: bool = False) -> tuple[Floats, Failures]:
        """The proven reach of each cell, as [way, cell], and every requirement left unproven."""
        problem, witnesses = self.problem, Packed.of(admitted)
        reach = np.zeros_like(self.room)
        scale, least = measure(witnesses, self.columns, self.room, reach, self.scratch(), whole)
        groups: list = self.open_to_outsiders(reach)
        if problem.insiders is not None:
            groups.append(unanswered(problem, self.hidden, witnesses, scale, least, whole))
        return reach, Failures.of(*groups)

    def open_to_outsiders(self, reach: Floats) -> list:
        problem, hidden = self.problem, self.hidden
        protected = problem.forced | problem.sensitive | (problem.lower > 0) | (problem.upper > 0)
        failing = {
            Fault.PUBLISHED: protected & ~hidden,
            Fault.LOWER: hidden & (problem.lower > 0) & ~meets(reach[FALL], problem.lower),
            Fault.UPPER: hidden & (problem.upper > 0) & ~meets(reach[RISE], problem.upper),
            Fault.COMPUTABLE: hidden & problem.sensitive & ~meets(reach.max(axis=0), problem.units),
        }
        return [(np.flatnonzero(mask), fault, NOBODY) for fault, mask in failing.items()]

    def scratch(self) -> Floats:
        return np.zeros((self.problem.equations.shape[0], 2))

    def verdict(self, reach: Floats, failures: Failures, whole: Mask) -> Verdict:
        known = np.flatnonzero(self.hidden & ~self.problem.with_ties(self.problem.forced | self.problem.movable))
        return Verdict(
            failures, reach[FALL, : self.size], reach[RISE, : self.size], known, self.sums, whole[: self.size]
        )


def _refuse_malformed(problem: Problem) -> None:
    """A NaN or a missing entry would make a requirement vanish."""
    amounts = [problem.room_below, problem.room_above, problem.lower, problem.upper, problem.units]
    arrays = [*amounts, problem.value, problem.forced, problem.sensitive]
    sound = [problem.equations.shape[1] == problem.size, np.isfinite(problem.equations.data).all()]
    sound += [np.isfinite(problem.value).all(), *((amount >= 0).all() for amount in amounts)]
    if (insiders := problem.insiders) is not None:
        arrays.append(insiders.owner)
        sound += [insiders.level in ("exact", "full"), (insiders.owner >= NOBODY).all()]
        if insiders.shares is not None:
            sound += [insiders.shares.shape[0] == problem.size, np.isfinite(insiders.shares.data).all()]
    if not all(sound) or any(array.shape != (problem.size,) for array in arrays):
        raise ProtectionError("Cannot audit: a value, bound or protection level is missing, negative or not a number.")
