"""A pattern under search: Python's side of the kernels, with progress, deadlines and memory in hand."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.errors import ProtectionError
from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels import passes
from cellsupp_dagster.suppression.kernels.compiling import Ids, load
from cellsupp_dagster.suppression.kernels.dense.witnesses import Dense
from cellsupp_dagster.suppression.kernels.simplex import GAVE_UP, SOLVED
from cellsupp_dagster.suppression.kernels.state import BY_NEW_BOXES, BY_SPARSE_LP, State
from cellsupp_dagster.suppression.search import fallback
from cellsupp_dagster.suppression.search.clock import Clock
from cellsupp_dagster.suppression.search.geometry import Geometry
from cellsupp_dagster.suppression.search.progress import Progress
from cellsupp_dagster.suppression.search.reduction import answering_for
from cellsupp_dagster.suppression.solver import HIGHS
from cellsupp_dagster.suppression.tuning import ENDLESS, HASTY, PATIENT, PROOF_SIZE


@dataclass(frozen=True)
class Resources:
    """What a search may use. None of it but the deadline and the solver can change the pattern."""

    solver: str = HIGHS
    threads: int = 1
    clock: Clock = field(default_factory=Clock)
    progress: Progress = field(default_factory=Progress)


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

    def __init__(self, geometry: Geometry, resources: Resources, seed: int = 0, share: Ints | None = None) -> None:
        """With a `share` of the requirements, it answers for those alone."""
        self.geometry, self.resources = geometry, resources
        self.model = model = geometry.model if share is None else answering_for(geometry.model, share)
        self.requirements = np.arange(len(model.cell)) if share is None else share
        self.rng = np.random.default_rng(seed)
        self.minimal = False  # proven by `clean`, and kept by `exchange`
        self.is_dense = False  # its sparse LPs are too slow: see first_pattern.py
        self.state = State(model)
        self.state.lp.seed = seed << 40
        self._leads = model.leader == np.arange(len(model.cost))
        part = len(self.requirements) / max(len(model.cell), 1)
        self._patience = self._patient_until = int(part * (tuning.PATIENT_PASS + tuning.PATIENT_PER_CELL * model.cells))
        self._most_entries = tuning.WITNESS_ENTRIES + tuning.WITNESS_ENTRIES_PER_CELL * model.cells * part
        self.given_up_at = np.zeros(len(model.cost), np.int64)  # by secondary: the work that an LP was allowed
        self._reasoned = False  # a cleanup has been through this pattern, and left its reasons
        self._last_answer: tuple[int, int, bytes] | None = None

    @property
    def hidden(self) -> Mask:
        return self.state.hidden.copy()

    @property
    def objective(self) -> float:
        return float(self.model.cost[self.state.hidden].sum())

    @property
    def work(self) -> int:
        return self.state.basis.work

    @property
    def cut_count(self) -> int:
        return self.state.cuts.rows

    @property
    def cut_terms(self) -> int:
        return self.state.cuts.entries

    @property
    def stopped(self) -> bool:
        return self.resources.clock.stopped

    @property
    def unmet(self) -> Ints:
        """The requirements that failed when they were last tried."""
        return self.requirements[self.state.unmet[self.requirements]]

    @cached_property
    def dense(self) -> Dense:
        most = min(self.model.cells, tuning.LARGEST_BOX)
        self.state.dense = Dense(self.state.lp, self.geometry.positions, self.geometry.totals, most)
        return self.state.dense

    def charge(self, work: int) -> None:
        """Count work that was done outside the kernels."""
        self.state.basis.work += work

    def fork(self, resources: Resources) -> ModelSearch:
        """A search from the same pattern and knowledge, which takes other turns and may run on another thread."""
        other = ModelSearch(self.geometry, resources, seed=1)
        other.learn(*self.cuts())
        other.restore(self.hidden, self.witnesses())
        other.minimal, other.is_dense = self.minimal, self.is_dense
        return other

    def secondaries(self) -> Ints:
        """Dearest first, and one for each tie."""
        cells = np.flatnonzero(self.state.hidden & ~self.model.forced & self._leads)
        return cells[np.argsort(-self.model.price[cells], kind="stable")]

    def move_to(self, hidden: Mask) -> None:
        """A tie is hidden if any of its cells is."""
        changes = np.flatnonzero((self.model.with_ties(hidden) != self.state.hidden) & self._leads)
        if len(changes):
            self.minimal, self._reasoned, self.given_up_at[:] = False, False, 0
        passes.run(self.state, passes.FLIP, changes, ENDLESS)

    def hide(self, cells: Mask) -> None:
        """Add whole ties to the pattern, and keep what the cleanup has learnt."""
        passes.run(self.state, passes.FLIP, np.flatnonzero(cells & ~self.state.hidden & self._leads), ENDLESS)

    def take_as_given(self, cells: Mask) -> None:
        """These hidden cells stay, at no cost. Only for a lane, which has a model of its own."""
        model = self.model
        model.forced, model.cost, model.price = model.forced | cells, model.cost * ~cells, model.price * ~cells
        self.state.lp.price[:] = model.price
        watching = cells & (self.state.reason >= 0)  # or an exchange would publish one whose reason it has met
        np.subtract.at(self.state.watchers, self.state.reason[watching], 1)
        self.state.reason[watching] = -1

    def protect(self, requirements: Ints | None = None, urgent: bool = True) -> bool:
        """Hide what each unmet requirement needs, largest level first: Heuristic 2. Raises Unmet.

        If it is `urgent`, the clock does not end it, but makes it hurry. Otherwise, False if the clock ended it.
        """

        def rescue(requirement: int, outcome: int) -> bool:
            if outcome == GAVE_UP and self.ask_solver(np.ones_like(self.state.hidden), urgent):
                return True
            if self.stopped and not urgent:
                return False
            raise Unmet(requirement, self.state.lp.insider)

        left, before = self.requirements if requirements is None else requirements, self.hidden
        self.state.unmet[left] = True
        patience = self._patient_until - self.work  # the first LPs are the hardest and decide the most
        if not self.is_dense and not self.run(passes.PROTECT, left, PATIENT, patience, on_trouble=rescue):
            self.run(passes.PROTECT, left, 2 * HASTY, on_trouble=rescue)
        if len(left := self.recall(left[self.state.unmet[left]])):
            self.run(passes.PROTECT, left, HASTY, way=BY_NEW_BOXES, on_trouble=rescue, urgent=urgent)
        self.minimal &= bool((self.state.hidden == before).all())
        return not self.state.unmet[left].any()

    def rebuild(self, kept: Mask, prices: Floats) -> bool:
        """Start again from these cells, and buy the rest at other prices than their costs. False if cut short."""
        self.move_to(kept | self.model.forced)
        self.state.lp.price[:], self._patient_until = prices, self.work + self._patience
        safe = self.protect(urgent=False)
        self.state.lp.price[:] = self.model.price
        return safe

    def check(self, work_per_lp: int = PATIENT, work: int = ENDLESS) -> None:
        """Try each requirement within the pattern as it stands. It leaves a witness or a cut."""
        self.run(passes.CHECK, self.requirements, work_per_lp, work)

    def recall(self, requirements: Ints | None = None) -> Ints:
        """Prove what the known witnesses can, and return the rest."""
        requirements = self.requirements if requirements is None else requirements
        self.run(passes.CHECK, requirements, 0, urgent=True)
        return requirements[self.state.unmet[requirements]]

    def clean(self, work: int = ENDLESS, work_per_lp: int = PATIENT) -> bool:
        """Publish each secondary that no requirement needs, dearest first. True if the result is proven minimal."""
        cells = self.secondaries()
        if self.try_without(cells[self.given_up_at[cells] < work_per_lp], work, work_per_lp):
            self._reasoned = True
            self.minimal |= bool((self.given_up_at[cells] < work_per_lp).all())
        return self.minimal

    def try_without(self, cells: Ints, work: int, work_per_lp: int) -> bool:
        """Publish each of these in turn unless it is needed. True if all were reached."""

        def doubt(cell: int, outcome: int) -> bool:
            if work_per_lp < PATIENT:
                self.given_up_at[cell] = work_per_lp
                return False
            try:
                return self.ask_solver(self.state.hidden & (self.model.leader != cell))
            except ProtectionError:  # where the solver fails too, the cell can simply stay hidden
                self.given_up_at[cell] = work_per_lp
                return False

        return self.run(passes.CLEAN, cells, work_per_lp, work, on_trouble=doubt) and not self.stopped

    def publish_unused(self) -> None:
        """What the cleanup can do with no LP: publish the secondaries that no witness moves."""
        unused = self.state.hidden & ~self.model.forced & self._leads
        unused[self.model.leader[self.witnesses().indices]] = False
        passes.run(self.state, passes.FLIP, np.flatnonzero(unused), ENDLESS)

    def exchange(self, cells: Ints, work: int, heat: float) -> None:
        """Try to replace each of these secondaries. With `heat`, some losses are accepted. Follows `clean`."""
        self.state.heat = heat
        self.minimal &= self._reasoned and bool((self.state.reason[self.secondaries()] >= 0).all())
        self.run(passes.EXCHANGE, cells, HASTY, work)

    def witnesses(self) -> sp.csr_matrix:
        """Those that the pattern's proofs rest on."""
        state = self.state
        self.recall()
        everything, count = state.witnesses.matrix(), state.witnesses.rows
        proof = state.proof.reshape(-1, PROOF_SIZE)[self.requirements]
        unrecorded = np.zeros(len(self.model.cost))  # cells with a proof too long for its record
        unrecorded[self.model.cell[self.requirements[proof[:, 0] < 0]]] = 1
        keep = state.relied_on[:count] & (abs(everything) @ unrecorded > 0 if unrecorded.any() else False)
        keep[proof[proof >= 0]] = True
        return everything[keep & (state.missing[:count] == 0)]

    def cuts(self) -> tuple[sp.csr_matrix, Ids]:
        """Each row times a safe pattern is at least 1. With the requirement that each comes from."""
        return self.state.cuts.matrix(), self.state.source[: self.state.cuts.rows].copy()

    def learn(self, rows: sp.csr_matrix, sources: Ids | None = None) -> None:
        """Add witnesses, or cuts with their sources."""
        starts, cells = rows.indptr.astype(np.int64), rows.indices.astype(np.int32)
        values, sources = rows.data.astype(np.float64), np.empty(0, np.int32) if sources is None else sources
        done = 0
        while (done := done + passes.learn(self.state, starts[done:], cells, values, sources[done:])) < rows.shape[0]:
            self.state.grow()

    def restore(self, hidden: Mask, witnesses: sp.csr_matrix) -> Ints:
        """Take up a pattern, and keep no witnesses but these. Returns the requirements that they do not meet."""
        self.state.witnesses.clear()
        self.state.proof[:] = -1
        self.move_to(hidden)
        self.learn(witnesses)
        return self.recall()

    def run(
        self,
        task: int,
        items: Ints,
        work_per_lp: int,
        work: int = ENDLESS,
        *,
        way: int = BY_SPARSE_LP,
        on_trouble: Callable[[int, int], bool] | None = None,
        urgent: bool = False,
        strict: bool = False,
    ) -> bool:
        """Do a task of kernels/passes.py for each item. True if all were reached.

        `on_trouble(item, outcome)` says whether to try the item again. If `strict`, the end of `work` cuts an LP short.
        """
        state, done, limit = self.state, 0, self.work + work
        if way != BY_SPARSE_LP:
            state.dense = self.dense
        while done < len(items):
            if self.work >= limit or (self.stopped and not urgent):
                return False
            state.work_per_lp, state.way, state.attended = work_per_lp, way, on_trouble is not None
            with self.resources.clock.watching(state.basis, limit if strict else ENDLESS, urgent):
                count, outcome = passes.run(state, task, items[done:], min(tuning.SLICE, limit - self.work))
            done += count
            if outcome == passes.NEEDS_ROOM:
                state.grow()
            elif outcome == passes.HALTED:
                return False
            elif outcome != SOLVED and not (on_trouble and on_trouble(int(items[done]), outcome)):
                done += 1
            if task == passes.EXCHANGE or (task == passes.CLEAN and outcome == SOLVED):
                self.forget_if_crowded()
            self.resources.progress.tick()
        return True

    def forget_if_crowded(self) -> None:
        if self.state.witnesses.entries > self._most_entries:
            kept = self.witnesses()
            self._most_entries = max(self._most_entries, 2 * kept.nnz)
            self.restore(self.hidden, kept)

    def ask_solver(self, usable: Mask, urgent: bool = False) -> bool:
        """Give the LP that the kernel gave up on to the general solver, and learn its witness if there is one."""
        deadline = None if urgent else self.resources.clock.deadline
        witness = fallback.cheapest_witness(self.state, usable, self.resources.solver, deadline)
        if witness is None:
            return False
        if self._last_answer == (answer := (self.state.failed, self.state.lp.insider, witness.indices.tobytes())):
            raise ProtectionError("No solver found a witness that is accurate enough. Try another suppression.solver.")
        self._last_answer, hidden = answer, self.hidden
        hidden[witness.indices] = True
        self.move_to(hidden)
        self.learn(witness)
        return True
