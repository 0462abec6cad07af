"""The one module that knows PuLP's versions and its solvers.

Models are written in PuLP and always minimise. HiGHS loads a model once, and later solves start from its last basis.
Any other solver gets the whole model from PuLP each time. Neither library is imported before it is needed.
"""

from __future__ import annotations

import os
import tempfile
import threading
import time
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.problem import Floats, Mask

HIGHS = "HiGHS"
_SECONDS_BETWEEN_SIGNALS = 0.2  # on Windows, a wait without a timeout is deaf to Ctrl-C
_ALIASES = {"cbc": ("pulp_cbc_cmd", "coin_cmd"), "pulp_cbc_cmd": ("pulp_cbc_cmd", "coin_cmd")}  # PuLP 4 bundles none


class Status(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    STOPPED = auto()  # by the deadline
    FAILED = auto()  # for any other reason, such as numerical trouble


@dataclass(frozen=True)
class Solution:
    status: Status
    x: Floats | None = None  # the best feasible point known, whatever the status
    bound: float = -np.inf  # proven: no feasible point costs less


@cache
def check_solver(name: str) -> str:
    """PuLP's name for an installed solver. Letter case does not matter, and `glpk` finds GLPK_CMD."""
    wanted = name.lower()
    if wanted == HIGHS.lower():
        return HIGHS
    import pulp

    known = {solver.lower(): solver for solver in pulp.listSolvers()}
    matches = [known[key] for key in _ALIASES.get(wanted, (wanted, f"{wanted}_py", f"{wanted}_cmd")) if key in known]
    if not matches:
        raise SpecError(f"suppression.solver: PuLP knows no {name!r}. Choose from highs, cbc, {', '.join(known)}.")
    for match in matches:
        if _pulp_solver(match).available():
            return match
    advice = 'Run: pip install "pulp[cbc]".' if "COIN_CMD" in matches else "Install it, or use highs."
    raise SpecError(f"suppression.solver: {name} is not installed. {advice}")


def expired(deadline: float | None) -> bool:
    """Deadlines are on `time.monotonic()`."""
    return deadline is not None and time.monotonic() >= deadline


@dataclass(frozen=True)
class Variables:
    """A vector of PuLP variables. `columns` is where it lies in the model's arrays and in a solution."""

    items: list[Any]
    columns: slice

    def __getitem__(self, at: int) -> Any:
        return self.items[at]


class PulpModel:
    """A PuLP problem. Between solves, write to `cost`, `lower` and `upper`; the constraints stay as they are."""

    def __init__(self, solver: str) -> None:
        import pulp

        self.cost, self.lower, self.upper = np.empty(0), np.empty(0), np.empty(0)
        self._solver, self._pulp = check_solver(solver), pulp
        self._problem = pulp.LpProblem("suppression", pulp.LpMinimize)
        self._variables: list[Any] = []
        self._integer = np.empty(0, bool)
        self._resident: _Highs | None = None

    def variables(
        self, count: int, lower: ArrayLike = 0.0, upper: ArrayLike = np.inf, *, integer: bool = False
    ) -> Variables:
        first, category = len(self._variables), self._pulp.LpInteger if integer else self._pulp.LpContinuous
        items = [self._problem.add_variable(f"v{first + at}", cat=category) for at in range(count)]
        self._variables += items
        self.cost, self._integer = np.r_[self.cost, np.zeros(count)], np.r_[self._integer, np.full(count, integer)]
        self.lower = np.r_[self.lower, np.broadcast_to(lower, count)]
        self.upper = np.r_[self.upper, np.broadcast_to(upper, count)]
        return Variables(items, slice(first, first + count))

    def product(self, matrix: sp.csr_matrix, vector: Variables) -> list[Any]:
        """A PuLP expression for each row of the matrix times the vector."""
        terms = list(zip(map(vector.items.__getitem__, matrix.indices.tolist()), matrix.data.tolist(), strict=True))
        spans = zip(matrix.indptr[:-1].tolist(), matrix.indptr[1:].tolist(), strict=True)
        return [self._pulp.lpSum(variable * factor for variable, factor in terms[first:last]) for first, last in spans]

    def require(self, constraints: Iterable[Any]) -> None:
        for constraint in constraints:
            self._problem += constraint

    def solve(self, deadline: float | None = None, start: Floats | None = None) -> Solution:
        """`start` is a hint: values for the first few variables."""
        if expired(deadline):
            return Solution(Status.STOPPED)
        if self._solver != HIGHS:
            return self._solve_by_pulp(deadline)
        if self._resident is None:
            self._resident = _Highs(*self._rows(), self._integer)
        return self._resident.solve(self.cost, self.lower, self.upper, deadline, start)

    def _rows(self) -> tuple[sp.csr_matrix, Floats, Floats]:
        """PuLP 3 orders columns by name and PuLP 4 by creation, so each name carries its own."""
        held = self._problem.constraints
        constraints = list(held() if callable(held) else held.values())
        starts, columns, factors = [0], [], []
        for constraint in constraints:
            for variable, factor in constraint.items():
                columns.append(int(variable.name[1:]))
                factors.append(factor)
            starts.append(len(columns))
        matrix = sp.csr_matrix((factors, columns, starts), shape=(len(constraints), len(self.cost)), dtype=float)
        lower = np.array([-np.inf if c.getLb() is None else c.getLb() for c in constraints], dtype=float)
        upper = np.array([np.inf if c.getUb() is None else c.getUb() for c in constraints], dtype=float)
        return matrix, lower, upper

    def _solve_by_pulp(self, deadline: float | None) -> Solution:
        pulp, problem = self._pulp, self._problem
        for variable, lower, upper in zip(self._variables, self.lower.tolist(), self.upper.tolist(), strict=True):
            variable.lowBound, variable.upBound = lower, None if upper == np.inf else upper
        problem.setObjective(pulp.lpSum(v * c for v, c in zip(self._variables, self.cost.tolist(), strict=True) if c))
        solver = _pulp_solver(self._solver)
        if deadline is not None:
            solver.timeLimit = max(deadline - time.monotonic(), 0.01)
        with _private_folder() as private:
            solver.tmpDir = private
            try:
                result = problem.solve(solver)
            except pulp.PulpSolverError:
                result = None
        if result is None:
            raise SpecError(f"suppression.solver: {self._solver} could not solve this kind of model. Use highs.")
        if isinstance(result, int):  # PuLP 3, which says "Optimal" of any feasible point
            optimal, infeasible = problem.sol_status == pulp.LpSolutionOptimal, result == pulp.LpStatusInfeasible
            feasible = optimal or problem.sol_status == pulp.LpSolutionIntegerFeasible
        else:
            optimal, infeasible = result.status.name in ("Optimal", "GapLimit"), result.status.name == "Infeasible"
            feasible = result.has_solution
        x = np.clip([variable.varValue or 0.0 for variable in self._variables], self.lower, self.upper)
        if optimal:
            return Solution(Status.OPTIMAL, x, float(self.cost @ x))
        if infeasible and not expired(deadline):
            return Solution(Status.INFEASIBLE, bound=np.inf)
        status = Status.FAILED if deadline is None else Status.STOPPED
        return Solution(status, x if feasible and self._integer.any() else None)


def solve_cover(
    cost: Floats,
    matrix: sp.spmatrix,
    demand: Floats,
    *,
    solver: str = HIGHS,
    integer: bool = True,
    start: Floats | Mask | None = None,
    deadline: float | None = None,
) -> Solution:
    """Minimise cost.x with matrix x >= demand and 0 <= x <= 1. A feasible `start` is returned unless it is beaten."""
    matrix, count = sp.csr_matrix(matrix, dtype=float), len(cost)
    hint = None if start is None else np.asarray(start, dtype=np.float64)
    if (demand[matrix.getnnz(axis=1) == 0] > 0).any():
        return Solution(Status.INFEASIBLE, bound=np.inf)
    if matrix.nnz == 0:
        return Solution(Status.OPTIMAL, (cost < 0).astype(float), float(cost[cost < 0].sum()))
    unit = cost_unit(cost)
    if check_solver(solver) == HIGHS:
        highs = _Highs(matrix, demand, np.full(len(demand), np.inf), np.full(count, integer))
        found = highs.solve(cost / unit, np.zeros(count), np.ones(count), deadline, hint)
    else:
        model, used = PulpModel(solver), matrix.getnnz(axis=1) > 0
        x = model.variables(count, upper=1, integer=integer)
        model.require(
            row >= need for row, need in zip(model.product(matrix[used], x), demand[used].tolist(), strict=True)
        )
        model.cost[:] = cost / unit
        found = model.solve(deadline)
    best = found.x if found.x is None or not integer else np.round(found.x)
    if hint is not None and (matrix @ hint >= demand - 1e-9).all() and (best is None or cost @ hint < cost @ best):
        best = hint
    return Solution(found.status, best, found.bound * unit)


def cost_unit(cost: Floats) -> float:
    """A power of two to divide costs by, since solvers have absolute tolerances: the least cost, within reason."""
    sizes = np.abs(cost[cost != 0])
    return float(2 ** np.floor(np.log2(max(sizes.min(), sizes.max() / 1e8)))) if len(sizes) else 1.0


@contextmanager
def _private_folder() -> Iterator[str]:
    """For a solver's files, which hold confidential values. PuLP splits CBC's command line at every space."""
    folders = [tempfile.gettempdir(), "/tmp", os.path.join(os.environ.get("SYSTEMROOT", "/var"), "Temp"), os.curdir]
    parent = next((path for path in folders if path.split() == [path] and os.access(path, os.W_OK)), folders[0])
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        yield os.path.join(parent, os.path.basename(folder))  # relative if the parent is


def _pulp_solver(name: str) -> Any:
    import pulp

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # PuLP 3 announces the end of its bundled CBC
        try:
            return pulp.getSolver(name, msg=False, gapRel=0)
        except TypeError:  # it takes no gap
            return pulp.getSolver(name, msg=False)


class _Highs:
    """A model that stays in HiGHS."""

    def __init__(self, matrix: sp.csr_matrix, lower: Floats, upper: Floats, integer: Mask) -> None:
        import highspy

        self._highs, self._integer = highspy.Highs(), bool(integer.any())
        self._all = np.arange(len(integer), dtype=np.int32)
        self._waiter = ThreadPoolExecutor(1)
        self._interrupted = interrupted = threading.Event()
        callback = self._highs.cbMipInterrupt if self._integer else self._highs.cbSimplexInterrupt
        callback.subscribe(lambda event: event.interrupt(interrupted.is_set()))
        options = {"output_flag": False, "mip_rel_gap": 0.0, "small_matrix_value": 1e-11}
        for name, value in (
            options | {"primal_feasibility_tolerance": 1e-9, "mip_feasibility_tolerance": 1e-9}
        ).items():
            self._highs.setOptionValue(name, value)
        self._highs.addVars(len(integer), np.zeros(len(integer)), np.zeros(len(integer)))
        self._highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        if self._integer:
            self._highs.changeColsIntegrality(len(integer), self._all, integer.astype(np.uint8))

    def solve(
        self, cost: Floats, lower: Floats, upper: Floats, deadline: float | None, start: Floats | None
    ) -> Solution:
        highs = self._highs
        highs.changeColsCost(len(cost), self._all, cost)
        highs.changeColsBounds(len(cost), self._all, lower, upper)
        if start is not None and self._integer:
            highs.setSolution(len(start), self._all[: len(start)], start)
        status = self._run(deadline)
        if status in (Status.INFEASIBLE, Status.FAILED):  # presolve misjudges bounds near the tolerance
            highs.setOptionValue("presolve", "off")
            highs.clearSolver()
            status = self._run(deadline)
        if status in (Status.INFEASIBLE, Status.FAILED):
            return Solution(status, bound=np.inf if status == Status.INFEASIBLE else -np.inf)
        info = highs.getInfo()
        if status == Status.STOPPED and not self._integer:  # a stopped LP's point need not be feasible
            return Solution(status)
        feasible = status == Status.OPTIMAL or info.primal_solution_status == 2  # kSolutionStatusFeasible
        x = np.clip(highs.getSolution().col_value, lower, upper) if feasible else None
        return Solution(status, x, info.mip_dual_bound if self._integer else info.objective_function_value)

    def _run(self, deadline: float | None) -> Status:
        highs = self._highs
        left = np.inf if deadline is None else max(deadline - time.monotonic(), 0.0)
        highs.setOptionValue("time_limit", highs.getRunTime() + left)  # its clock runs on over re-solves
        # Python handles a signal only between its own instructions, so HiGHS runs on another thread.
        try:
            running = self._waiter.submit(highs.run)  # the signal may come while that thread is starting
            while not wait([running], _SECONDS_BETWEEN_SIGNALS).done:
                pass
        except BaseException:  # Ctrl-C, or Dagster's termination
            self._interrupted.set()
            self._waiter.shutdown(wait=False)
            raise
        running.result()
        statuses = {"kOptimal": Status.OPTIMAL, "kInfeasible": Status.INFEASIBLE, "kTimeLimit": Status.STOPPED}
        return statuses.get(highs.getModelStatus().name, Status.FAILED)
