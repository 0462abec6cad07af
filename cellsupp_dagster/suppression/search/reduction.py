"""From a Problem to the smaller Model that the kernels search, and back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from cellsupp_dagster.problem import NOBODY, Floats, Ints, Mask, Problem
from cellsupp_dagster.suppression.kernels.model import EITHER, Model
from cellsupp_dagster.suppression.kernels.window import find_blocks
from cellsupp_dagster.suppression.search.geometry import Geometry
from cellsupp_dagster.suppression.tuning import TIE_BREAK

_ANY_MOVE = 1e-100  # a level beside which all room is boundless


@dataclass(frozen=True)
class Reduction:
    """Known cells are left out. Cells that an equation makes equal, as down a single-child chain, are one."""

    model: Model
    members: sp.csr_matrix  # the model's cells x the problem's, ones
    representative: Ints  # one of the problem's cells for each of the model's
    fixed_cost: float  # of secondaries that equal a forced cell
    problem: Problem

    @property
    def geometry(self) -> Geometry:
        return Geometry(self.model, self.problem.layout, self.members)

    def objective_at_least(self, bound: float) -> float:
        """A bound on the problem's objective, from one on the model's."""
        height = np.diff(self.model.column_start).max(initial=0)
        return bound / (1 + TIE_BREAK * height) + self.fixed_cost

    def shrink(self, hidden: Mask) -> Mask:
        """A merged cell is free to move only if all its members are hidden."""
        return self.members @ (~hidden).astype(np.float64) == 0

    def expand(self, hidden: Mask) -> Mask:
        return self.problem.with_ties((self.members.T @ hidden.astype(np.float64) > 0) | self.problem.forced)


def reduce_problem(problem: Problem) -> Reduction:
    owner = np.full(problem.size, NOBODY) if problem.insiders is None else problem.insiders.owner
    cells = np.flatnonzero(problem.movable | problem.forced)
    equations = sp.csr_matrix(problem.equations[:, cells], dtype=np.float64)
    equations.eliminate_zeros()
    leaders, group = np.unique(_leaders(equations, problem, cells, owner[cells]), return_inverse=True)
    size = len(leaders)
    members = sp.csr_matrix((np.ones(len(cells)), (group, cells)), shape=(size, problem.size))
    by_row = _distinct_rows(equations @ members[:, cells].T)
    by_cell, block = by_row.tocsc(), find_blocks(by_row)
    terms = np.lexsort((block[by_row.indices], by_row.tocoo().row)) if block.any() else slice(None)

    def merged(combine: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
        return combine.reduceat(values[members.indices], members.indptr[:-1]) if size else values[:0].copy()

    below, above = (merged(np.minimum, room.astype(np.float64)) for room in (problem.room_below, problem.room_above))
    leader = _tie_leaders(problem, cells, group)
    forced = np.bincount(leader, merged(np.logical_or, problem.forced), size)[leader] > 0
    height = np.bincount(by_row.indices[by_row.data < 0], minlength=size)
    cost = members @ _costs(problem, cells)
    charged = np.where(forced, 0.0, cost * (1 + TIE_BREAK * height))
    unit = merged(np.maximum, problem.units)
    cell, sign, level, guarded = _requirements(
        problem, merged(np.maximum, problem.lower), merged(np.maximum, problem.upper),
        merged(np.logical_or, problem.sensitive), unit,
    )  # fmt: skip
    shares = _shares(problem, cells, group, below)
    own_cost = merged(np.maximum, np.bincount(problem.ties, problem.cost, problem.size)[problem.ties])
    positive = own_cost[own_cost > 0]
    model = Model(
        cells=size,
        row_start=by_row.indptr,
        row_cell=by_row.indices[terms],
        row_coefficient=by_row.data[terms],
        column_start=by_cell.indptr,
        column_row=by_cell.indices,
        column_coefficient=by_cell.data,
        below=below,
        above=above,
        cost=charged,
        price=np.bincount(leader, charged, size)[leader],
        leader=leader,
        next_tied=_rings(leader),
        has_ties=(leader != np.arange(size)).any(),
        own_cost=np.maximum(own_cost, positive.min() if len(positive) else 1.0),
        forced=forced,
        owner=owner[cells[leaders]],
        block=block,
        longest=np.diff(by_row.indptr).max(initial=0),
        two_sided=bool(not problem.units.any() and below.all() and above.all() and shares["share_room"].all()),
        cell=cell,
        sign=sign,
        level=level,
        guarded=guarded,
        counted=unit[cell] > 0,
        **_by_cell(cell, np.arange(len(cell)), size),
        **shares,
    )
    return Reduction(model, members, cells[leaders], float(cost[forced].sum()), problem)


def answering_for(model: Model, requirements: Ints) -> Model:
    """The same model, in which publishing a cell has only these requirements proven again."""
    return model.copy_with(**_by_cell(model.cell[requirements], requirements, model.cells))


def _by_cell(cell: NDArray[Any], requirements: Ints, size: int) -> dict[str, Any]:
    return {"requirement_start": _starts(cell, size), "requirement": requirements[np.argsort(cell, kind="stable")]}


def _starts(keys: NDArray[Any], size: int) -> Ints:
    return np.r_[0, np.cumsum(np.bincount(keys, minlength=size))]


def _leaders(equations: sp.csr_matrix, problem: Problem, cells: Ints, owner: Ints) -> Ints:
    """For each cell, the first of the cells that two-term equations make it equal to."""
    value, forced = problem.value[cells], problem.forced[cells]
    # A cell that is hidden for nothing and needs nothing, as an unprinted one may, is no reason to hide its equal.
    idle = forced & ~(problem.sensitive | (problem.lower > 0) | (problem.upper > 0) | (problem.cost > 0))[cells]
    at = equations.indptr[:-1][np.diff(equations.indptr) == 2]
    one, other = equations.indices[at], equations.indices[at + 1]
    equal = (equations.data[at] == -equations.data[at + 1]) & (owner[one] == owner[other])
    equal &= np.isclose(value[one], value[other], rtol=1e-12, atol=0)
    equal &= ~(idle[one] & ~forced[other]) & ~(idle[other] & ~forced[one])
    return _first_linked(len(value), one[equal], other[equal])


def _tie_leaders(problem: Problem, cells: Ints, group: Ints) -> Ints:
    """For each of the model's cells, the first that is tied to it, directly or by way of merged cells."""
    _, first, tie = np.unique(problem.ties[cells], return_index=True, return_inverse=True)
    return _first_linked(int(group.max(initial=-1)) + 1, group, group[first[tie]])


def _rings(leader: Ints) -> Ints:
    """The next cell with the same leader, and after the last the leader."""
    order, following = np.argsort(leader, kind="stable"), leader.copy()
    same = leader[order[1:]] == leader[order[:-1]]
    following[order[:-1][same]] = order[1:][same]
    return following


def _costs(problem: Problem, cells: Ints) -> Floats:
    """The cost of each tie, on the first of its cells that the model has: a known cell is hidden with the rest."""
    ties, first = np.unique(problem.ties[cells], return_index=True)
    costs = np.zeros(problem.size)
    costs[cells[first]] = np.bincount(problem.ties, np.where(problem.forced, 0.0, problem.cost), problem.size)[ties]
    return costs


def _first_linked(size: int, one: Ints, other: Ints) -> Ints:
    """Connected components by label propagation with pointer jumping, each named by its first member."""
    leader = np.arange(size)
    while (leader[one] != leader[other]).any():
        least = np.minimum(leader[one], leader[other])
        np.minimum.at(leader, one, least)
        np.minimum.at(leader, other, least)
        leader = leader[leader]
    return leader


def _distinct_rows(equations: sp.csr_matrix) -> sp.csr_matrix:
    """Without empty rows and repeats, which are told by two random projections."""
    equations = sp.csr_matrix(equations)
    equations.eliminate_zeros()
    equations.sort_indices()
    probes = equations @ np.random.default_rng(0).random((equations.shape[1], 2))
    first = np.sort(np.unique(probes[:, 0] + 1j * probes[:, 1], return_index=True)[1])
    return equations[first[np.diff(equations.indptr)[first] > 0]]


def _requirements(
    problem: Problem, lower: Floats, upper: Floats, sensitive: Mask, unit: Floats
) -> tuple[Ints, Ints, Floats, Mask]:
    """Cell, sign, level, and whether insiders count: the largest level first."""
    insiders = None if problem.insiders is None else problem.insiders.level
    least = unit.clip(_ANY_MOVE)
    implied = {None: np.maximum(lower, upper) >= least, "exact": np.zeros_like(sensitive), "full": upper >= least}
    levels = np.stack([lower, upper, np.where(sensitive & ~implied[insiders], least, 0.0)])
    kind, cell = np.nonzero(levels)
    sign, level = np.array([-1, 1, EITHER])[kind], levels[kind, cell].astype(np.float64)
    guarded = sensitive[cell] & ((insiders == "full") | ((insiders == "exact") & (sign == EITHER)))
    order = np.lexsort((kind, cell, -level))
    return cell[order], sign[order], level[order], guarded[order]


def _shares(problem: Problem, cells: Ints, group: Ints, below: Floats) -> dict[str, Any]:
    """The Model's lists of the shares that leave a cell less room to fall than an outsider sees."""
    insiders = problem.insiders
    count = 0 if insiders is None else int(insiders.owner.max(initial=NOBODY)) + 1
    shares = sp.coo_matrix((len(cells), count))
    if insiders is not None and insiders.shares is not None:
        shares = insiders.shares[cells].tocoo()
    cell, room = group[shares.row], np.maximum(problem.value[cells[shares.row]] - shares.data, 0.0)
    order = np.lexsort((room, cell, shares.col))
    order = order[room[order] < below[cell[order]]]
    cell, insider, room = cell[order], shares.col[order], room[order].astype(np.float64)
    by_cell = np.lexsort((room, cell))
    return {
        "share_start": _starts(cell, len(below)),
        "share_insider": insider[by_cell],
        "share_room": room[by_cell],
        "insider_start": _starts(insider, max(count, shares.shape[1])),
        "insider_cell": cell,
        "insider_room": room,
    }
