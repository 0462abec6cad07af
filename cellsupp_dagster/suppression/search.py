"""A pattern under search: Python's side of the kernels, with progress, deadlines and memory in hand."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.errors import ProtectionError
from cellsupp_dagster.problem import Ints, Mask
from cellsupp_dagster.suppression import fallback
from cellsupp_dagster.suppression.kernels import passes
from cellsupp_dagster.suppression.kernels.ledger import Ledger, contents
from cellsupp_dagster.suppression.kernels.model import Model
from cellsupp_dagster.suppression.kernels.simplex import GAVE_UP, SOLVED, new_simplex
from cellsupp_dagster.suppression.kernels.state import PROOF_SIZE, new_state
from cellsupp_dagster.suppression.kernels.structs import Ids, to_struct
from cellsupp_dagster.suppression.solver import HIGHS, expired

log = logging.getLogger(__name__)

# Work is counted by the kernels, in steps of a few nanoseconds. It is the same on every machine.
ENDLESS = 2**60
PATIENT = 100_000_000  # for one LP, after which a general solver is the better tool
_SLICE = 30_000_000  # between looks at the clock
_SECONDS_BETWEEN_REPORTS = 5.0
DEF={0:.003,2:1000,3:1e5,14:.3,15:.02,16:1,17:.02,18:.3,19:1,20:1,21:1, 4:.5,5:4,6:3,7:3,8:20,9:.3,10:.5,11:1e7,12:0,13:0}

class Unmet(Exception):
    """A requirement fails even with every cell hidden."""

    def __init__(self, requirement: int, insider: int) -> None:
        self.requirement, self.insider = requirement, insider


class Search:
    """Indices are the model's. From `protect` on, the pattern is safe between calls, until `move_to` changes it."""

    def __init__(self, model: Model, solver: str = HIGHS, seed: int = 0) -> None:
        self.model, self.solver = model, solver
        self.hidden = model.forced.copy()
        self.price = model.cost.copy()
        self.requirements = np.arange(len(model.cell))
        self.tuning=np.zeros(30); self.stats=np.zeros(50,np.int64); self.drag=np.ones(len(model.cost))
        for k,v in DEF.items(): self.tuning[k]=v
        lp = new_simplex(model, self.hidden, self.drag, self.price, np.zeros(len(model.insider_start) - 1, bool), self.tuning, self.stats, seed)
        self._record = new_state(model, to_struct(model), lp, self.hidden, self.tuning, self.stats)
        self._state = to_struct(self._record)
        self._most_entries = 2_000_000 + 20 * len(model.cost)
        self._reported = time.monotonic()

    @property
    def work(self) -> int:
        return passes.figures(self._state)[0]

    @property
    def objective(self) -> float:
        return float(self.model.cost[self.hidden].sum())

    def secondaries(self) -> Ints:
        """Dearest first."""
        cells = np.flatnonzero(self.hidden & ~self.model.forced)
        return cells[np.argsort(-self.model.cost[cells], kind="stable")]

    def move_to(self, hidden: Mask) -> None:
        passes.run(self._state, passes.FLIP, np.flatnonzero(hidden != self.hidden), ENDLESS, 0)

    def protect(self, work_per_lp: int = PATIENT) -> None:
        """Hide what each unmet requirement needs, largest level first: Heuristic 2. Raises Unmet."""

        def rescue(requirement: int, outcome: int) -> bool:
            if outcome == GAVE_UP and self._ask_solver(np.ones_like(self.hidden)):
                return True
            raise Unmet(requirement, passes.figures(self._state)[2])

        self._run("protecting", passes.PROTECT, self.requirements, rescue, work_per_lp=work_per_lp)

    def check(self, work_per_lp: int = PATIENT, deadline: float | None = None) -> int:
        """Try each requirement within the pattern as it stands. Returns how many known cuts the pattern violates."""
        self._run("checking", passes.CHECK, self.requirements, work_per_lp=work_per_lp, deadline=deadline)
        return passes.figures(self._state)[3]

    def clean(self, work: int = ENDLESS, work_per_lp: int = PATIENT, deadline: float | None = None) -> bool:
        """Publish each secondary that no requirement needs, dearest first. True if the result is proven minimal."""
        doubts = []

        def doubt(cell: int, outcome: int) -> bool:
            if work_per_lp < PATIENT:
                doubts.append(cell)
                return False
            return self._ask_solver(self.hidden & (np.arange(len(self.hidden)) != cell))

        cells = self.secondaries()
        return self._run("cleaning", passes.CLEAN, cells, doubt, work, work_per_lp, deadline) and not doubts

    def improve(self, cells: Ints, work: int, work_per_lp: int, deadline: float | None = None) -> None:
        """Try to do without each of the secondaries in turn. Follows `clean`, whose reasons it builds on."""
        self._run("improving", passes.IMPROVE, cells, None, work, work_per_lp, deadline)

    def witnesses(self) -> sp.csr_matrix:
        """Those that today's proofs rest on."""
        self._run("checking", passes.CHECK, self.requirements, work_per_lp=0)
        everything = self._matrix(self._record.witnesses)
        proof = self._record.proof.reshape(-1, PROOF_SIZE)
        missing, relied_on, _ = passes.by_row(self._state)
        unlisted = np.zeros(len(self.hidden))  # cells with a proof too long for its record
        unlisted[self.model.cell[proof[:, 0] < 0]] = 1
        keep = (relied_on > 0) & (abs(everything) @ unlisted > 0) if unlisted.any() else np.zeros(len(missing), bool)
        keep[proof[proof >= 0]] = True
        return everything[keep & (missing == 0)]

    def cuts(self, first: int = 0) -> tuple[sp.csr_matrix, Ids]:
        """Each row times a safe pattern is at least 1. With the requirement that each comes from."""
        return self._matrix(self._record.cuts)[first:], passes.by_row(self._state)[2][first:].copy()

    def learn(self, rows: sp.csr_matrix, sources: Ids | None = None) -> None:
        """Add witnesses, or cuts with their sources."""
        if rows.shape[0]:
            arrays = rows.indptr.astype(np.int64), rows.indices.astype(np.int32), rows.data.astype(np.float64)
            passes.learn(self._state, *arrays, np.empty(0, np.int32) if sources is None else sources)

    def _matrix(self, ledger: Ledger) -> sp.csr_matrix:
        values, cells, starts = contents(ledger)
        return sp.csr_matrix((values, cells, starts), shape=(len(starts) - 1, len(self.hidden)), copy=True)

    def _run(
        self,
        label: str,
        task: int,
        items: Ints,
        on_trouble: Callable[[int, int], bool] | None = None,
        work: int = ENDLESS,
        work_per_lp: int = PATIENT,
        deadline: float | None = None,
    ) -> bool:
        """True if all items were reached. `on_trouble(item, outcome)` says whether to try the item again."""
        done, limit = 0, self.work + work
        while done < len(items):
            if self.work >= limit or expired(deadline):
                return False
            count, outcome = passes.run(self._state, task, items[done:], min(_SLICE, limit - self.work), work_per_lp)
            done += count
            if outcome != SOLVED and not (on_trouble and on_trouble(int(items[done]), outcome)):
                done += 1
            if task in (passes.CLEAN, passes.IMPROVE) and len(contents(self._record.witnesses)[0]) > self._most_entries:
                self._compact()
            if time.monotonic() > self._reported + _SECONDS_BETWEEN_REPORTS:
                self._reported = time.monotonic()
                log.info("%s: %d of %d", label, done, len(items))
        return True

    def _compact(self) -> None:
        """Forget the witnesses that no proof rests on."""
        kept = self.witnesses()
        passes.forget(self._record.witnesses)
        self._record.proof[:] = -1
        self.learn(kept)
        self._run("checking", passes.CHECK, self.requirements, work_per_lp=0)
        self._most_entries = max(self._most_entries, 2 * kept.nnz)

    def _ask_solver(self, usable: Mask) -> bool:
        """Give the LP that the kernel gave up on to the general solver, and learn its witness if there is one."""
        _, requirement, insider, _ = passes.figures(self._state)
        witness = fallback.cheapest_witness(self.model, requirement, insider, usable, self.hidden, self.solver)
        if witness is None:
            return False
        key = (requirement, insider, witness.indices.tobytes())
        if key == getattr(self, "_last_asked", None):
            raise ProtectionError("No solver found a witness that is accurate enough. Try another suppression.solver.")
        self._last_asked = key
        hidden = self.hidden.copy()
        hidden[witness.indices] = True
        self.move_to(hidden)
        self.learn(witness)
        return True
