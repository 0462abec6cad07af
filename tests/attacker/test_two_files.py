"""An attacker who reads two releases together, and who even knows which cells were revised.

The attacker shares nothing with the product: it tabulates with dictionaries, and each question is one LP.
"""

import contextlib
import itertools
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from cellsupp_dagster import protect
from cellsupp_dagster.errors import ProtectionError

P = 25
ONE, TWO, OTHER = [["a", "b"]], [["a", "b"], ["a", "c"]], [["a", "c"]]


class Release:
    def __init__(self, records, tables, out=None, **keys):
        used = [name for name in "abc" if any(name in table for table in tables)]
        spec = {
            "value": "x",
            "dimensions": {name: {"levels": ["top", "a"]} if name == "a" else {} for name in used},
            "tables": tables,
            "rules": [{"rule": "p_percent", "p": P}],
        }
        public = protect(records, spec | keys, out=out)
        self.hidden = {
            tuple(row.get(n, "Total") for n in "abc") for row in public.to_dict("records") if row["suppressed"]
        }
        members, self.sums = defaultdict(dict), defaultdict(set)
        for (number, table), record in itertools.product(enumerate(tables), records.itertuples()):
            above = {"a": [record.a, record.top], "b": [record.b], "c": [record.c]}
            cells = list(
                itertools.product(*([*above[name], "Total"] if name in table else ["Total"] for name in "abc"))
            )
            for cell in cells:
                members[cell][record.Index] = record.x
                self.sums[number, cell].add(cells[0])
        amounts = {cell: sorted(found.values(), reverse=True) for cell, found in members.items()}
        self.value = {cell: sum(sizes) for cell, sizes in amounts.items()}
        levels = {cell: P / 100 * sizes[0] - sum(sizes[2:]) for cell, sizes in amounts.items()}
        self.levels = {cell: level for cell, level in levels.items() if level > 0}


class Attacker:
    def __init__(self, *releases):
        self.releases = releases
        # One unknown per cell and value: a cell that was not revised is the same unknown in both files.
        unknowns = sorted({item for release in releases for item in release.value.items()})
        self.column = {item: at for at, item in enumerate(unknowns)}
        shown = {item for release in releases for item in release.value.items() if item[0] not in release.hidden}
        self.bounds = [(item[1], item[1]) if item in shown else (0, 1e9) for item in unknowns]
        self.equations = [
            sum(self._unit(release, part) for part in parts) - self._unit(release, cell)
            for release in releases
            for (_, cell), parts in release.sums.items()
        ]

    def _unit(self, release, cell):
        return np.eye(1, len(self.column), self.column[cell, release.value[cell]])[0]

    def reach(self, release, cell):
        """How far the cell can fall, and how far it can rise."""
        zeros = np.zeros(len(self.equations))
        low, high = (
            sign * linprog(sign * self._unit(release, cell), A_eq=self.equations, b_eq=zeros, bounds=self.bounds).fun
            for sign in (1, -1)
        )
        return release.value[cell] - low, high - release.value[cell]

    def short(self, release, cells=None):
        """The primaries that miss a level."""
        levels = {cell: level for cell, level in release.levels.items() if cells is None or cell in cells}
        return {cell for cell, level in levels.items() if min(self.reach(release, cell)) < level * (1 - 1e-6)}

    def computes(self, release):
        return {cell for cell in release.hidden if sum(self.reach(release, cell)) < 1e-6}


def survey(rng, records=30):
    leaf = rng.permutation(np.arange(records) % 6)
    return pd.DataFrame(
        {
            "top": [f"T{code // 3}" for code in leaf],
            "a": leaf.astype(str),
            "b": rng.choice(list("pqr"), records),
            "c": rng.choice(list("uvw"), records),
            "x": np.ceil(rng.lognormal(7, 0.8, records)),
        }
    )


def unchanged(records, rng):
    return records


def corrected(records, rng):
    factor = np.ones(len(records))
    factor[rng.choice(len(records), 2, replace=False)] = [6, 0.3]
    return records.assign(x=np.ceil(records.x * factor))


def late_and_lost(records, rng):
    return pd.concat([records.drop(rng.choice(len(records), 2, replace=False)), survey(rng, 2)], ignore_index=True)


def wholesale(records, rng):
    return records.assign(x=records.x * rng.uniform(0.7, 1.4, len(records))).round({"x": 0})


CHANGES = {
    "added table": (ONE, unchanged, TWO),
    "dropped table": (TWO, unchanged, OTHER),
    "another table": (ONE, unchanged, OTHER),
    "correction": (ONE, corrected, ONE),
    "late and lost records": (ONE, late_and_lost, ONE),
    "correction and added table": (ONE, corrected, TWO),
    "wholesale revision": (ONE, wholesale, ONE),
}


def two_releases(seed, change, folder, files, **keys):
    """The earlier release, and today's with `files` of it as previous."""
    rng = np.random.default_rng(seed)
    then, revise, now = CHANGES[change]
    records = survey(rng)
    earlier = Release(records, then, folder, **keys)
    paths = {"published": folder / "public/table.parquet", "cells": folder / "confidential/table.cells.parquet"}
    previous = [{name: str(paths[name]) for name in files}] if files else []
    if files == ("published",) and now == OTHER:
        previous[0]["dimensions"] = {"b": {}}
    return earlier, Release(revise(records, rng), now, previous=previous, **keys)


@pytest.mark.parametrize("files", [("published",), ("published", "cells")], ids=len)
@pytest.mark.parametrize("change", CHANGES)
def test_both_releases_hold_when_read_together(change, files, tmp_path):
    made = 0
    for seed in range(8):
        try:
            earlier, today = two_releases(seed, change, tmp_path / str(seed), files)
        except ProtectionError as refusal:
            assert "(a=" in str(refusal)
            continue
        made += 1
        attacker = Attacker(earlier, today)
        # The public file alone does not tell the levels of a cell that has been revised or dropped since.
        same = {cell for cell, value in earlier.value.items() if today.value.get(cell) == value}
        assert not attacker.short(earlier, None if "cells" in files else same)
        assert not attacker.short(today)
        computed = attacker.computes(earlier)
        assert not computed or computed <= Attacker(earlier).computes(earlier)
        assert earlier.hidden & set(today.value) <= today.hidden
        if made == 3:
            return
    pytest.fail("most releases were refused")


@pytest.mark.parametrize("change", ["added table", "another table", "correction", "late and lost records"])
def test_the_attack_succeeds_without_previous_and_fails_with_it(change, tmp_path):
    def succeeds(seed, files):
        pair = two_releases(seed, change, tmp_path / f"{seed}-{len(files)}", files)
        return any(Attacker(*pair).short(release) for release in pair)

    for seed in (seed for seed in range(60) if succeeds(seed, ())):
        with contextlib.suppress(ProtectionError):  # the earlier file may leave a new primary no room
            assert not succeeds(seed, ("published", "cells"))
            return
    pytest.fail("no release was exposed without previous and protected with it")


@pytest.mark.parametrize(
    "suppression", [{"insiders": "full"}, {"insiders": "none", "method": "h2"}], ids=["full", "h2"]
)
def test_other_settings_hold_too(suppression, tmp_path):
    pair = two_releases(0, "correction and added table", tmp_path, ("published", "cells"), suppression=suppression)
    assert not any(Attacker(*pair).short(release) for release in pair)
