"""Earlier releases as more equations over today's cells, and over auxiliary cells for the values that are gone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cellsupp_dagster.attacker.earlier import EarlierRelease, read_earlier
from cellsupp_dagster.attacker.revisions import compare, equal
from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table
from cellsupp_dagster.table.equations import equation_matrix
from cellsupp_dagster.table.hierarchy import describe
from cellsupp_dagster.table.keys import ABSENT, keys
from cellsupp_dagster.table.rollup import ones

_DRAWS = 3
_MODESTY = 1 / 16  # of what the earlier files allow: today's cells must be able to follow the move
_STILL = 1e-5  # a cell that moves less than this in every draw is computable


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """What the earlier files say, by column: today's cells, then each hidden value that a cell no longer has."""

    releases: Sequence[EarlierRelease]
    equations: sp.csr_matrix  # without the cells that were shown
    value: Floats
    known: Mask  # shown with this value
    hidden: Mask  # hidden with this value, and never shown with it
    revised: Mask  # today's cells that were hidden with another value
    primary: Mask  # as far as cells files say
    lower: Floats
    upper: Floats
    origin: Ints  # per auxiliary column: its row, counting through the releases
    heir: Ints  # per auxiliary column: today's cell whose sole contributor it is presumed to have had, or ABSENT

    def describe(self, auxiliary: int) -> str:
        row = int(self.origin[auxiliary])
        for release in self.releases:
            if row < len(release.shown):
                break
            row -= len(release.shown)
        return f"{describe(release.dimensions, release.codes[:, row])} of {release.name}"

    def leeway(self, room: Floats) -> Floats:
        """How far each hidden column can surely rise, given the earlier files alone. Zero where they give it away.

        A random change, projected on the equations' null space, moves exactly the cells that are not computable.
        """
        from scipy.sparse.csgraph import connected_components
        from scipy.sparse.linalg import lsqr

        leeway, free = np.zeros(len(room)), np.flatnonzero(self.hidden & (room > 0))
        if not len(free):
            return leeway
        transposed = self.equations[:, free].T.tocsr()
        links = sp.bmat([[None, transposed], [transposed.T, None]])
        count, component = connected_components(links, directed=False)
        component = component[: len(free)]
        # With no bound in the way, any size of move is as good as another.
        unbounded = 1.0 if np.isinf(room[free]).any() else np.inf
        for draw in np.random.default_rng(0).standard_normal((_DRAWS, len(free))):
            fit = lsqr(transposed, draw, atol=1e-13, btol=1e-13, conlim=0, iter_lim=20 * len(free) + 100)[0]
            move = np.abs(draw - transposed @ fit)
            moving = move > _STILL
            scale = np.full(count, unbounded)
            np.minimum.at(scale, component[moving], room[free[moving]] / move[moving])
            # Rounded down to a power of two, so that the last bits of the projection do not show in the pattern.
            reach = 2.0 ** np.floor(np.log2(scale[component[moving]] * move[moving] * _MODESTY))
            leeway[free[moving]] = np.maximum(leeway[free[moving]], reach)
        return leeway


def read_history(table: Table, spec: Spec) -> History:
    releases = [read_earlier(previous, table, spec) for previous in spec.previous]
    rows = pd.concat([_rows(release, table, spec) for release in releases], ignore_index=True)
    value, today, hidden, same = (rows[name].to_numpy() for name in ("value", "today", "hidden", "same"))

    # Rows that hold one value of one cell, in whichever releases, are one unknown.
    others, place = np.flatnonzero(~same), _places(releases)
    others = others[np.lexsort((value[others], place[others]))]
    first = np.ones(len(others), bool)
    first[1:] = (np.diff(place[others]) != 0) | ~equal(value[others[1:]], value[others[:-1]])
    unknown = np.cumsum(first) - 1
    never_shown = np.bincount(unknown, ~hidden[others]) == 0
    column = np.where(same, today, ABSENT)
    column[others] = np.where(never_shown, table.size + np.cumsum(never_shown) - 1, ABSENT)[unknown]
    origin = others[first][never_shown]
    width = table.size + len(origin)

    def largest(per_row: Floats | Mask, at: Ints = column, size: int = width) -> Floats:
        found = np.zeros(size)
        np.maximum.at(found, at[at != ABSENT], per_row[at != ABSENT])
        return found

    known = largest(~hidden) > 0
    secret = np.flatnonzero(hidden & ~np.append(known, True)[column])
    equations = sp.block_diag([equation_matrix(release.axes) for release in releases], format="csr")
    equations = equations @ ones(secret, column[secret], (len(rows), width))
    equations.sort_indices()
    return History(
        releases=releases,
        equations=equations[equations.getnnz(axis=1) > 0],
        value=np.r_[table.value, value[origin]],
        known=known,
        hidden=(largest(hidden) > 0) & ~known,
        revised=largest(hidden & (column >= table.size), today, table.size) > 0,
        primary=(largest(rows["primary"].to_numpy()) > 0) & ~known,
        lower=largest(rows["lower"].to_numpy()) * ~known,
        upper=largest(rows["upper"].to_numpy()) * ~known,
        origin=origin,
        heir=np.where(rows["shared"].to_numpy()[origin], ABSENT, today[origin]),
    )


def _rows(release: EarlierRelease, table: Table, spec: Spec) -> pd.DataFrame:
    value, same = compare(release, table, spec.signed)
    facts = vars(release.truth) if release.truth else {"primary": False, "lower": 0.0, "upper": 0.0, "shared": False}
    return pd.DataFrame({**facts, "value": value, "today": release.today, "hidden": release.hidden, "same": same})


def _places(releases: Sequence[EarlierRelease]) -> Ints:
    """A key for each row of each release, equal where the codes are. A dimension that one lacks is at its total."""
    numbers: dict[str, dict[str, int]] = {dim.name: {} for release in releases for dim in release.dimensions}
    blocks = []
    for release in releases:
        block = dict.fromkeys(numbers, np.zeros(len(release.shown), np.int32))
        for dim, at in zip(release.dimensions, release.codes, strict=True):
            seen = numbers[dim.name]
            block[dim.name] = np.array([0, *(seen.setdefault(code, len(seen) + 1) for code in dim.codes[1:])])[at]
        blocks.append(np.array(list(block.values()), np.int32))
    return keys(np.hstack(blocks))
