"""Earlier releases as more equations over today's cells, and over auxiliary cells for the values that are gone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cellsupp_dagster.attacker.bounds import rooms
from cellsupp_dagster.attacker.changes import find_changes
from cellsupp_dagster.attacker.earlier import EarlierRelease, implied_then, read_earlier
from cellsupp_dagster.attacker.leeway import leeway
from cellsupp_dagster.attacker.recodes import across_recodes
from cellsupp_dagster.attacker.regroupings import across_regroupings
from cellsupp_dagster.attacker.revisions import compare, equal
from cellsupp_dagster.problem import NOBODY, Floats, Ints, Layout, Mask, Problem
from cellsupp_dagster.sensitivity import Primaries
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table
from cellsupp_dagster.table.floors import count_floors, has_floor
from cellsupp_dagster.table.hierarchy import describe
from cellsupp_dagster.table.keys import ABSENT, keys
from cellsupp_dagster.table.rollup import ones


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """What the earlier files say of one figure, by column.

    Today's cells come first. The auxiliary columns follow: each hidden value that a cell no longer has, and then each
    change since an earlier release that fails the rules.
    """

    table: Table
    spec: Spec  # of the figure
    releases: Sequence[EarlierRelease]
    equations: sp.csr_matrix  # without the cells that were shown
    implied: Mask  # per equation: it is one between linked tables
    value: Floats
    known: Mask  # shown with this value
    unknown: Mask  # suppressed or not printed with this value, and never shown with it
    hidden: Mask  # those of them that were suppressed or primary
    revised: Mask  # today's cells that were suppressed with another value
    primary: Mask  # as far as cells files say
    change: Mask
    lower: Floats
    upper: Floats
    room_below: Floats  # infinite where the earlier files say nothing
    room_above: Floats
    origin: Ints  # per auxiliary column: its row, counting through the releases
    today: Ints  # today's cell with the same codes, or ABSENT
    heir: Ints  # per auxiliary column: today's cell whose sole contributor it is presumed to have had, or ABSENT
    failing: Mask  # today's cells that were shown with another value, whose change fails the rules and has no column
    few: Mask  # or when they had one or two contributors more or less
    untold: Mask  # or when they had no one knows how many

    def codes(self, column: int) -> str:
        """The column's cell, in whichever release."""
        if self.today[column] != ABSENT:
            return self.table.describe(int(self.today[column]))
        release, row = self._row(column)
        return describe(release.dimensions, release.codes[:, row])

    def describe(self, column: int) -> str:
        if column < self.table.size:
            return self.codes(column)
        words = "the change of {} since {}" if self.change[column] else "{} of {}"
        return words.format(self.codes(column), self._row(column)[0].name)

    def _row(self, column: int) -> tuple[EarlierRelease, int]:
        row = int(self.origin[column - self.table.size])
        for release in self.releases:
            if row < len(release.shown):
                break
            row -= len(release.shown)
        return release, row

    def rooms(self) -> tuple[Floats, Floats]:
        """How far each column could fall and rise, for all that the earlier files and the spec's bounds say."""
        below, above = (np.where(self.change, np.inf, room) for room in rooms(self.value, {}, self.spec))
        below[below < 0] = np.inf  # the figure was signed then, and is no longer
        return np.minimum(below, self.room_below), np.minimum(above, self.room_above)

    def added_to(self, problem: Problem, primaries: Primaries) -> Problem:
        """Today's problem with the earlier equations and the auxiliary cells."""
        return _with_history(problem, self, primaries)


def read_history(table: Table, spec: Spec) -> History | None:
    """Of the figure that `table` is turned to. None if no earlier release had it."""
    found = (read_earlier(previous, table, spec) for previous in spec.previous)
    releases = [release for release in found if release is not None]
    if not releases:
        return None
    frames = [_rows(release, table, spec) for release in releases]
    rows = pd.concat(frames, ignore_index=True)
    value, today, unshown = (rows[key].to_numpy() for key in ("value", "today", "unshown"))
    column, gone = _columns(rows, releases, table.size)
    changes = _changes(rows, column)
    width = table.size + len(gone) + len(changes)
    change = np.arange(width) >= width - len(changes)

    def largest(per_row: Floats | Mask | pd.Series, at: Ints = column, size: int = width, least: float = 0.0) -> Floats:
        found = np.full(size, least)
        np.maximum.at(found, at[at != ABSENT], np.asarray(per_row)[at != ABSENT])
        return found

    known = largest(~unshown) > 0
    secret = np.flatnonzero(unshown & ~np.append(known, True)[column])
    to_columns = ones(secret, column[secret], (len(rows), width))
    starts = np.cumsum([0, *map(len, frames)])
    parts = [(release, value[a:b], slice(a, b)) for release, a, b in zip(releases, starts, starts[1:], strict=False)]
    blocks = (
        sp.block_diag([release.equations for release in releases], format="csr") @ to_columns,
        sp.block_diag([implied_then(release, table, then) for release, then, _ in parts], format="csr") @ to_columns,
        sp.vstack([across_recodes(release, then, table, spec, to_columns[at]) for release, then, at in parts]),
        sp.vstack([across_regroupings(release, then, table, to_columns[at]) for release, then, at in parts]),
        # Today's value is the earlier one and the change.
        to_columns[changes.index]
        + ones(np.arange(len(changes)), np.flatnonzero(change), (len(changes), width))
        - ones(np.arange(len(changes)), today[changes.index], (len(changes), width)),
    )
    equations = sp.vstack(blocks, format="csr").sorted_indices()
    in_use = equations.getnnz(axis=1) > 0
    lower, upper = largest(rows["lower"]) * ~known, largest(rows["upper"]) * ~known
    lower[change], upper[change] = changes["change_lower"], changes["change_upper"]
    hidden = unshown & (rows["printed"] | rows["primary"]).to_numpy()
    return History(
        table=table,
        spec=spec.for_value(table.name),
        releases=releases,
        equations=equations[in_use],
        implied=np.repeat([False, True, False, False, False], [block.shape[0] for block in blocks])[in_use],
        value=np.r_[table.value, value[gone], table.value[today[changes.index]] - value[changes.index]],
        known=known,
        unknown=(largest(unshown) > 0) & ~known,
        hidden=(largest(hidden) > 0) & ~known,
        revised=largest(hidden & (column >= table.size), today, table.size) > 0,
        primary=(largest(rows["primary"]) > 0) & ~known,
        change=change,
        lower=lower,
        upper=upper,
        room_below=-largest(-rows["room_below"], least=-np.inf),
        room_above=-largest(-rows["room_above"], least=-np.inf),
        origin=np.r_[gone, changes.index],
        today=np.r_[np.arange(table.size), today[gone], today[changes.index]],
        heir=np.r_[np.where(rows["shared"].to_numpy()[gone], ABSENT, today[gone]), np.full(len(changes), ABSENT)],
        failing=largest(rows["failing"] & ~unshown, today, table.size) > 0,
        few=largest(rows["few"] & ~unshown, today, table.size) > 0,
        untold=largest(rows["untold"] & ~unshown, today, table.size) > 0,
    )


def _with_history(problem: Problem, history: History, primaries: Primaries) -> Problem:
    """What was hidden keeps its levels, or stays incomputable."""
    size, count = problem.size, len(history.origin)

    def padded(column: Floats | Mask, filler: Floats | float | bool) -> np.ndarray:
        return np.concatenate([column, np.broadcast_to(filler, count)])

    below_then, above_then = history.rooms()
    below = np.minimum(padded(problem.room_below, below_then[size:]), history.room_below)
    above = np.minimum(padded(problem.room_above, above_then[size:]), history.room_above)
    binding = ~(history.change & primaries.declared_safe[history.today])
    lower = np.maximum(padded(problem.lower, 0.0), history.lower * binding)
    upper = np.maximum(padded(problem.upper, 0.0), history.upper * binding)

    # A cell that must be published today has its leeway all the same, and so is refused unless it was given away.
    pinned = padded(~problem.movable, False) & history.unknown
    sums = history.equations[history.equations[:, history.change].getnnz(axis=1) == 0]
    # A cell that is new today, and is a sum of earlier ones, can still be hidden.
    open_cells = history.unknown | ((sums.getnnz(axis=0) > 0) & ~history.known)
    fall, rise = leeway(
        sums,
        np.where(open_cells, np.where(pinned, below_then, below), 0.0),
        np.where(open_cells, np.where(pinned, above_then, above), 0.0),
    )
    # A level binds the outsider only. `sensitive` would bind insiders too, from whom no secondary was ever kept.
    bare = history.hidden & (lower == 0) & (upper == 0) & ~padded(problem.sensitive, False)
    insiders = problem.insiders
    if insiders is not None:
        owner = np.r_[insiders.owner, np.append(insiders.owner, NOBODY)[history.heir]]
        shares = insiders.shares
        if shares is not None:
            shares = sp.vstack([shares, sp.csr_matrix((count, shares.shape[1]))], format="csr")
        insiders = replace(insiders, owner=owner, shares=shares)
    today = sp.hstack([problem.equations, sp.csr_matrix((problem.equations.shape[0], count))])
    return replace(
        problem,
        equations=sp.vstack([today, history.equations], format="csr"),
        value=history.value,
        room_below=below,
        room_above=above,
        cost=padded(problem.cost, 0.0),
        forced=padded(problem.forced, True),
        sensitive=padded(problem.sensitive | (history.primary[:size] & ~primaries.primary), False),
        lower=np.where(bare, fall, lower),
        upper=np.where(bare, rise, upper),
        insiders=insiders,
        layout=_layout(problem, history),
        hints=_hints(history),
    )


def _layout(problem: Problem, history: History) -> Layout | None:
    """An earlier value, or a change, lies where the cell does today."""
    if problem.layout is None:
        return None
    return replace(
        problem.layout, codes=np.where(history.today == ABSENT, ABSENT, history.table.codes[:, history.today])
    )


def _hints(history: History) -> sp.csr_matrix | None:
    """The witnesses that earlier releases kept, each moving a cell's values of all dates alike."""
    size, columns = history.table.size, np.flatnonzero((history.today != ABSENT) & ~history.change)
    of_all_dates, hints = ones(history.today[columns], columns, (size, len(history.value))), []
    for release in history.releases:
        if release.truth is not None and release.truth.witnesses is not None:
            rows = np.flatnonzero(release.today != ABSENT)
            hints.append(release.truth.witnesses @ ones(rows, release.today[rows], (len(release.today), size)))
    return sp.csr_matrix(sp.vstack(hints) @ of_all_dates) if hints else None


def _rows(release: EarlierRelease, table: Table, spec: Spec) -> pd.DataFrame:
    """What is known of each row of one release."""
    truth, floor = release.truth, has_floor(spec, table.name)
    value, same = compare(release, table, spec.for_value(table.name).signed, floor)
    if truth is not None and truth.rooms is not None:
        below, above = (np.where(release.hidden, room, np.inf) for room in truth.rooms)
    else:
        sums = sp.vstack([release.equations, implied_then(release, table, value)], format="csr")
        below = value - (
            count_floors(sums if table.additive else sums[:0], value, release.printed) if floor else -np.inf
        )
        above = np.full(len(value), np.inf)
    marked = (release.lowest <= value) & (value <= release.highest)  # not so if the value is a poor estimate
    below = np.where(marked, np.minimum(below, value - release.lowest), below)
    above = np.where(marked, np.minimum(above, release.highest - value), above)
    changed = ~same & ~equal(value, table.value[release.today]) & np.append(table.judged, False)[release.today]
    changes = find_changes(release, value, changed, table, spec)
    # A sum of weights says nothing of how many there were.
    contributors = None if truth is None or truth.weighted else truth.contributors
    return pd.DataFrame(
        {
            "value": value,
            "today": release.today,
            "same": same,
            "unshown": release.hidden,
            "printed": release.printed,
            "room_below": np.where(release.hidden, below, np.inf),
            "room_above": np.where(release.hidden, above, np.inf),
            "primary": truth.primary if truth else False,
            "lower": np.minimum(truth.lower, below) if truth else 0.0,
            "upper": truth.upper if truth else 0.0,
            "shared": False if contributors is None else contributors > 1,
            "change_lower": changes.lower,
            "change_upper": changes.upper,
            "failing": changes.failing,
            "few": changes.few,
            "untold": changes.untold,
        }
    )


def _columns(rows: pd.DataFrame, releases: Sequence[EarlierRelease], cells: int) -> tuple[Ints, Ints]:
    """Each row's column, or ABSENT if its value is gone and was shown, and the first row of each auxiliary column.

    Rows that hold one value of one cell, in whichever releases, are one unknown.
    """
    value, same = rows["value"].to_numpy(), rows["same"].to_numpy()
    others, key = np.flatnonzero(~same), _cell_keys(releases)
    others = others[np.lexsort((value[others], key[others]))]
    first = np.ones(len(others), bool)
    first[1:] = (np.diff(key[others]) != 0) | ~equal(value[others[1:]], value[others[:-1]])
    unknown = np.cumsum(first) - 1
    never_shown = np.bincount(unknown, ~rows["unshown"].to_numpy()[others]) == 0
    column = np.where(same, rows["today"], ABSENT)
    column[others] = np.where(never_shown, cells + np.cumsum(never_shown) - 1, ABSENT)[unknown]
    return column, others[first][never_shown]


def _changes(rows: pd.DataFrame, column: Ints) -> pd.DataFrame:
    """The levels of each change that fails the rules, by its first row. All from a shown value move alike."""
    levels = ["change_lower", "change_upper"]
    failing = rows.assign(column=column)[rows[levels].any(axis=1)]
    alike = failing.groupby(["today", "column"])
    return alike[levels].transform("max")[alike.cumcount() == 0]


def _cell_keys(releases: Sequence[EarlierRelease]) -> Ints:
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
