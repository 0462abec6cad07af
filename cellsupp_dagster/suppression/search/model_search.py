"""A pattern under search: Python's side of the kernels, with progress, deadlines and memory in hand."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.errors import ProtectionError
from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels import passes
from cellsupp_dagster.suppression.kernels.compiling import Ids, load
from cellsupp_dagster.suppression.kernels.model import Model
from cellsupp_dagster.suppression.kernels.simplex import GAVE_UP, SOLVED
from cellsupp_dagster.suppression.kernels.state import State
from cellsupp_dagster.suppression.search import fallback
from cellsupp_dagster.suppression.solver import HIGHS, expired
from cellsupp_dagster.suppression.tuning import ENDLESS, HASTY, PATIENT, PROOF_SIZE

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_REPORTS = 5.0


class Unmet(Exception):
    """A requirement fails even with every cell hidden."""

    def __init__(self, requirement: int, insider: int) -> None:
        self.requirement, self.insider = requirement, insider


def load_kernels() -> None:
    """Compile them, or read them from numba's cache."""
    load(passes.run)
    load(passes.learn)


class ModelSearch:
    """Indices are the model's. From `protect` on, the pattern is safe between calls, until `move_to` changes it."""

    def __init__(self, model: Model, solver: str = HIGHS, deadline: float | None = None, seed: int = 0) -> None:
        self.model, self.solver = model, solver
        self.rng = np.random.default_rng(seed)
        self.minimal = False  # proven by `clean`, and kept by `exchange`
        self.deadline = deadline  # ends every pass early but `protect`
        self.cancelled = threading.Event()  # likewise
        self._state = State(model)
        self._state.lp.seed = seed << 40
        self._requirements = np.arange(len(model.cell))
        self._leads = model.leader == np.arange(len(model.cost))
        self._most_entries = tuning.WITNESS_ENTRIES + tuning.WITNESS_ENTRIES_PER_CELL * len(model.cost)
        self._given_up_at = np.zeros(len(model.cost), np.int64)  # by secondary: the work that an LP was allowed
        self._reasoned = False  # a cleanup has been through this pattern, and left its reasons
        self._reported = time.monotonic()
        self._last_answer: tuple[int, int, bytes] | None = None

    @property
    def hidden(self) -> Mask:
        return self._state.hidden.copy()

    @property
    def objective(self) -> float:
        return float(self.model.cost[self._state.hidden].sum())

    @property
    def work(self) -> int:
        return self._state.basis.work

    @property
    def cut_count(self) -> int:
        return self._state.cuts.rows

    @property
    def cut_terms(self) -> int:
        return self._state.cuts.entries

    @property
    def stopped(self) -> bool:
        return expired(self.deadline) or self.cancelled.is_set()

    def charge(self, work: int) -> None:
        """Count work that was done outside the kernels."""
        self._state.basis.work += work

    def fork(self) -> ModelSearch:
        """A search from the same pattern and knowledge, which takes other turns and may run on another thread."""
        other = ModelSearch(self.model, self.solver, self.deadline, seed=1)
        other.learn(*self.cuts())
        other.restore(self.hidden, self.witnesses())
        other.minimal = self.minimal
        return other

    def secondaries(self) -> Ints:
        """Dearest first, and one for each tie."""
        cells = np.flatnonzero(self._state.hidden & ~self.model.forced & self._leads)
        return cells[np.argsort(-self.model.price[cells], kind="stable")]

    def move_to(self, hidden: Mask) -> None:
        """A tie is hidden if any of its cells is."""
        changes = np.flatnonzero((self.model.with_ties(hidden) != self._state.hidden) & self._leads)
        if len(changes):
            self.minimal, self._reasoned, self._given_up_at[:] = False, False, 0
        passes.run(self._state, passes.FLIP, changes, ENDLESS)

    def protect(self) -> None:
        """Hide what each unmet requirement needs, largest level first: Heuristic 2. Raises Unmet."""

        def rescue(requirement: int, outcome: int) -> bool:
            if outcome == GAVE_UP and self._ask_solver(np.ones_like(self._state.hidden)):
                return True
            raise Unmet(requirement, self._state.lp.insider)

        # The first LPs are the hardest and decide the most, so they may take long. No deadline stops the rest.
        before, work = self.hidden, tuning.PATIENT_PASS + tuning.PATIENT_PASS_PER_CELL * len(self.model.cost)
        if not self._run("protecting", passes.PROTECT, self._requirements, work, PATIENT, rescue):
            work_per_lp = HASTY // 4 if self.stopped else 2 * HASTY
            self._run("protecting", passes.PROTECT, self._requirements, ENDLESS, work_per_lp, rescue, urgent=True)
        self.minimal &= bool((self._state.hidden == before).all())

    def rebuild(self, kept: Mask, prices: Floats) -> None:
        """Start again from these cells, and buy the rest at other prices than their costs."""
        self.move_to(kept | self.model.forced)
        self._state.lp.price[:] = prices
        self.protect()
        self._state.lp.price[:] = self.model.price

    def check(self, work_per_lp: int = PATIENT, work: int = ENDLESS) -> None:
        """Try each requirement within the pattern as it stands. It leaves a witness or a cut."""
        self._run("checking", passes.CHECK, self._requirements, work, work_per_lp)

    def clean(self, work: int = ENDLESS, work_per_lp: int = PATIENT) -> bool:
        """Publish each secondary that no requirement needs, dearest first. True if the result is proven minimal."""

        def doubt(cell: int, outcome: int) -> bool:
            if work_per_lp >= PATIENT:
                with suppress(ProtectionError):  # where the solver fails too, the cell can simply stay hidden
                    return self._ask_solver(self._state.hidden & (self.model.leader != cell))
            self._given_up_at[cell] = work_per_lp
            return False

        cells = self.secondaries()
        if self._run("cleaning", passes.CLEAN, cells[self._given_up_at[cells] < work_per_lp], work, work_per_lp, doubt):
            self._reasoned = True
            self.minimal |= bool((self._given_up_at[cells] < work_per_lp).all())
        return self.minimal

    def publish_unused(self) -> None:
        """What the cleanup can do with no LP: publish the secondaries that no witness moves."""
        unused = self._state.hidden & ~self.model.forced & self._leads
        unused[self.model.leader[self.witnesses().indices]] = False
        passes.run(self._state, passes.FLIP, np.flatnonzero(unused), ENDLESS)

    def exchange(self, cells: Ints, work: int, heat: float) -> None:
        """Try to replace each of these secondaries. With `heat`, some losses are accepted. Follows `clean`."""
        self._state.heat = heat
        self.minimal &= self._reasoned and bool((self._state.reason[self.secondaries()] >= 0).all())
        self._run("improving", passes.EXCHANGE, cells, work, HASTY)

    def witnesses(self) -> sp.csr_matrix:
        """Those that the pattern's proofs rest on."""
        state = self._state
        self._recall()
        everything, count = state.witnesses.matrix(), state.witnesses.rows
        proof = state.proof.reshape(-1, PROOF_SIZE)
        unrecorded = np.zeros(len(self.model.cost))  # cells with a proof too long for its record
        unrecorded[self.model.cell[proof[:, 0] < 0]] = 1
        keep = state.relied_on[:count] & (abs(everything) @ unrecorded > 0 if unrecorded.any() else False)
        keep[proof[proof >= 0]] = True
        return everything[keep & (state.missing[:count] == 0)]

    def cuts(self) -> tuple[sp.csr_matrix, Ids]:
        """Each row times a safe pattern is at least 1. With the requirement that each comes from."""
        return self._state.cuts.matrix(), self._state.source[: self._state.cuts.rows].copy()

    def learn(self, rows: sp.csr_matrix, sources: Ids | None = None) -> None:
        """Add witnesses, or cuts with their sources."""
        starts, cells = rows.indptr.astype(np.int64), rows.indices.astype(np.int32)
        values, sources = rows.data.astype(np.float64), np.empty(0, np.int32) if sources is None else sources
        done = 0
        while (done := done + passes.learn(self._state, starts[done:], cells, values, sources[done:])) < rows.shape[0]:
            self._state.grow()

    def restore(self, hidden: Mask, witnesses: sp.csr_matrix) -> None:
        """Take up a safe pattern, and keep no witnesses but these."""
        self._state.witnesses.clear()
        self._state.proof[:] = -1
        self.move_to(hidden)
        self.learn(witnesses)
        self.protect()

    def _recall(self) -> None:
        self._run("checking", passes.CHECK, self._requirements, ENDLESS, 0, urgent=True)

    def _run(
        self,
        label: str,
        task: int,
        items: Ints,
        work: int,
        work_per_lp: int,
        on_trouble: Callable[[int, int], bool] | None = None,
        *,
        urgent: bool = False,
    ) -> bool:
        """True if all items were reached. `on_trouble(item, outcome)` says whether to try the item again."""
        state, done, limit = self._state, 0, self.work + work
        while done < len(items):
            if self.work >= limit or (self.stopped and not urgent):
                return False
            state.work_per_lp = work_per_lp
            count, outcome = passes.run(state, task, items[done:], min(tuning.SLICE, limit - self.work))
            done += count
            if outcome == passes.NEEDS_ROOM:
                state.grow()
            elif outcome != SOLVED and not (on_trouble and on_trouble(int(items[done]), outcome)):
                done += 1
            if task == passes.EXCHANGE or (task == passes.CLEAN and outcome == SOLVED):
                self._forget_if_crowded()
            if time.monotonic() > self._reported + _SECONDS_BETWEEN_REPORTS:
                self._reported = time.monotonic()
                log.info("%s: %d of %d", label, done, len(items))
        return True

    def _forget_if_crowded(self) -> None:
        if self._state.witnesses.entries > self._most_entries:
            kept = self.witnesses()
            self._most_entries = max(self._most_entries, 2 * kept.nnz)
            self.restore(self.hidden, kept)

    def _ask_solver(self, usable: Mask) -> bool:
        """Give the LP that the kernel gave up on to the general solver, and learn its witness if there is one."""
        requirement, insider, hidden = self._state.failed, self._state.lp.insider, self.hidden
        level = self._state.lp.level  # as this insider's share caps it
        witness = fallback.cheapest_witness(self.model, requirement, insider, level, usable, hidden, self.solver)
        if witness is None:
            return False
        if self._last_answer == (answer := (requirement, insider, witness.indices.tobytes())):
            raise ProtectionError("No solver found a witness that is accurate enough. Try another suppression.solver.")
        self._last_answer = answer
        hidden[witness.indices] = True
        self.move_to(hidden)
        self.learn(witness)
        return True
