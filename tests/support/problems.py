"""Seeded problems in array form, and the plainest LP attack on them."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from cellsupp_dagster.problem import NOBODY, Insiders, Problem


def plain_problem(equations, value, lower, upper) -> Problem:
    """The paper's problem: Hy = 0, y >= 0, zeros known, a cell primary where it has a level."""
    primary = (lower > 0) | (upper > 0)
    return Problem(
        equations=sp.csr_matrix(equations, dtype=np.float64),
        value=value,
        room_below=value,
        room_above=np.where((value > 0) | primary, np.inf, 0.0),
        cost=value,
        forced=primary,
        sensitive=primary,
        lower=lower,
        upper=upper,
    )


def grid(inner, primaries: dict[tuple[int, int], float]) -> Problem:
    """A two-way table with its totals last in each row and column, numbered row by row."""
    full = np.pad(np.asarray(inner, float), ((0, 1), (0, 1)))
    full[-1] = full[:-1].sum(axis=0)
    full[:, -1] = full[:, :-1].sum(axis=1)
    rows, columns = (np.r_[np.ones(n - 1), -1][None] for n in full.shape)
    equations = sp.vstack([sp.kron(sp.identity(full.shape[0]), columns), sp.kron(rows, sp.identity(full.shape[1]))])
    level = np.zeros(full.shape)
    for at, amount in primaries.items():
        level[at] = amount
    return plain_problem(equations, full.ravel(), np.minimum(level, full).ravel(), level.ravel())


def _tree(rng, leaves: int) -> tuple[np.ndarray, np.ndarray]:
    """Which leaves each code covers, and the equations between the codes."""
    cover, tops, sums = list(np.eye(leaves)), list(range(leaves)), []
    while len(tops) > 1:
        take = len(tops) if rng.random() < 0.5 else int(rng.integers(1, len(tops) + 1))
        parts, tops = tops[:take], [*tops[take:], len(cover)]
        cover.append(sum(cover[part] for part in parts))
        sums.append(parts)
    equations = np.zeros((len(sums), len(cover)))
    for row, parts in enumerate(sums):
        equations[row, parts], equations[row, leaves + row] = 1, -1
    return np.array(cover), equations


def random_problem(seed: int, shape=(4, 3), *, wide=False, share=0.2, insiders: str | None = None) -> Problem:
    """Ragged hierarchies over `shape` leaves, with some zeros. `wide` mixes values from 0.01 to 1e12 in one table."""
    rng = np.random.default_rng(seed)
    covers, trees = zip(*(_tree(rng, leaves) for leaves in shape), strict=True)

    def crossed(factors):
        return list(itertools.accumulate(factors, sp.kron))[-1].tocsr()

    cover = crossed(map(sp.csr_matrix, covers))
    eyes = [sp.identity(len(c)) for c in covers]
    equations = sp.vstack([crossed([*eyes[:k], tree, *eyes[k + 1 :]]) for k, tree in enumerate(trees)]).tocsr()
    equations.eliminate_zeros()
    count = cover.shape[1]
    leaf = 10 ** rng.uniform(-2, 12, count) if wide else 10 ** (rng.uniform(0, 2, count) + rng.integers(-2, 11))
    leaf[1:][rng.random(count - 1) < 0.12] = 0
    value = cover @ leaf
    primary = (rng.random(len(value)) < np.where(cover.sum(axis=1).A1 == 1, share, share / 5)) & (value > 0)
    primary[0] = True
    upper = primary * value * rng.uniform(0.02, 1.3, len(value))
    lower = primary * value * rng.choice([0.1, 0.4, 0.9], len(value))
    problem = plain_problem(equations, value, lower, upper)
    if insiders is None:
        return problem
    firms = max(2, count // 3)
    part = rng.choice([0, 0.6, 1], count) * leaf
    shares = (
        cover @ sp.csr_matrix((part, (np.arange(count), rng.integers(firms, size=count))), (count, firms))
    ).tocsr()
    shares.eliminate_zeros()
    alone = (shares.getnnz(axis=1) == 1) & (cover @ (part < leaf) == 0)
    owner = np.where(alone, shares.argmax(axis=1).A1, NOBODY)
    return replace(problem, insiders=Insiders(insiders, owner, shares if insiders == "full" else None))


def share_reached(equations, below, above, cell: int, move: float) -> float:
    """The share of `move`, at most 1, by which a cell can change within the rooms."""
    bounds = np.clip(np.c_[-below, above] / abs(move), -1e3, 1e3)
    bounds[cell] = np.clip(bounds[cell], -1, 1)
    objective = np.zeros(len(below))
    objective[cell] = -np.sign(move)
    options = {"primal_feasibility_tolerance": 1e-9, "presolve": False}
    result = linprog(objective, A_eq=equations, b_eq=np.zeros(equations.shape[0]), bounds=bounds, options=options)
    assert result.status == 0, result.message
    return -result.fun


def failing(problem: Problem, hidden: np.ndarray, slack: float = 1e-6, first: bool = False) -> set[int]:
    """The cells that any attacker gets too close to: an LP for every cell, direction and insider."""
    found = set(np.flatnonzero(problem.forced & ~hidden).tolist())
    insiders = problem.insiders
    everyone = [] if insiders is None else range(insiders.owner.max() + 1)
    if insiders is not None and insiders.shares is not None:
        everyone = range(insiders.shares.shape[1])
    for who in [None, *everyone]:
        own = np.zeros(problem.size, bool) if who is None else insiders.owner == who
        below, above = (np.where(hidden & ~own, room, 0.0) for room in (problem.room_below, problem.room_above))
        lower = problem.lower
        if who is not None and insiders.shares is not None:
            rest = np.maximum(problem.value - insiders.shares[:, who].toarray().ravel(), 0)
            below, lower = np.minimum(below, rest), np.minimum(lower, rest - 1e-11 * problem.value)
        for cell in set(np.flatnonzero(problem.sensitive & ~own).tolist()) - found:
            levelled = who is None or insiders.level == "full"
            moves = [move for move in (-max(lower[cell], 0), problem.upper[cell]) if move and levelled]
            safe = all(share_reached(problem.equations, below, above, cell, move) > 1 - slack for move in moves)
            if safe and (problem.unit or not moves):
                rooms = (below, above) if problem.unit else (1e3 * (below > 0), 1e3 * (above > 0))
                safe = any(share_reached(problem.equations, *rooms, cell, move) > 1 - slack for move in (1, -1))
            if not safe:
                found.add(cell)
                if first:
                    return found
    return found


def brute_force(problem: Problem) -> float:
    """The least cost of a safe pattern, by trying them all. A subset of an unsafe pattern is unsafe, and is skipped."""
    free = np.flatnonzero(problem.movable & ~problem.forced)
    free, best = free[np.argsort(-problem.cost[free])], np.inf
    terms = abs(problem.equations)

    def safe(hidden):
        alone = terms.T @ (terms @ hidden == 1) > 0
        return not (alone & problem.sensitive).any() and not failing(problem, hidden, first=True)

    def search(hidden, decided, spent):
        nonlocal best
        if spent >= best:
            return
        if decided == len(free):
            best = spent
            return
        without = hidden & (np.arange(problem.size) != free[decided])
        if safe(without):
            search(without, decided + 1, spent)
        search(hidden, decided + 1, spent + problem.cost[free[decided]])

    if safe(problem.movable | problem.forced):
        search(problem.movable | problem.forced, 0, 0.0)
    return best
