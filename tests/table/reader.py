"""A reader who has a public table and the classifications, and shares no code with the product.

The unknowns are the atoms: the combinations of codes that the classifications allow. Every question is one LP.
"""

import itertools

import numpy as np
import pandas as pd
from scipy.optimize import linprog


class Reader:
    """`atoms` has a column for each level. `levels` lists each dimension's columns. A missing row is an empty cell."""

    def __init__(self, atoms, levels, tables, public, value="x"):
        self.atoms, self.levels = atoms, levels
        shown = dict(zip(public[list(levels)].itertuples(index=False, name=None), public[value], strict=True))
        self.cells = {cell: shown.get(cell, 0.0) for table in tables for cell in self._possible(table)}
        assert set(shown) <= set(self.cells)
        known = {cell: amount for cell, amount in self.cells.items() if not np.isnan(amount)}
        self.sums, self.amounts = np.array([self.within(atoms, cell) for cell in known], float), list(known.values())

    def _possible(self, table):
        columns = table if isinstance(table, dict) else {name: self.levels[name] for name in table}
        codes = [["Total", *np.unique(self.atoms[columns.get(name, [])])] for name in self.levels]
        return itertools.product(*codes)

    def within(self, rows, cell):
        pairs = zip(self.levels.values(), cell, strict=True)
        return np.all(
            [(rows[columns].to_numpy() == code).any(axis=1) | (code == "Total") for columns, code in pairs], 0
        )

    def range_of(self, members):
        ends = [linprog(sign * np.asarray(members, float), A_eq=self.sums, b_eq=self.amounts) for sign in (1, -1)]
        assert ends[0].status == 0, "the published cells fit the classifications"
        return ends[0].fun, np.inf if ends[1].status == 3 else -ends[1].fun

    def exposed(self, records, cells=None, fewest=3, margin=0.1):
        """The cells of fewer than `fewest` records that can be told to within `margin`, and how many were tried."""
        found, tried = [], 0
        for cell in cells or self.cells:
            own = records.x[self.within(records, cell)]
            if 0 < len(own) < fewest:
                tried += 1
                low, high = self.range_of(self.within(self.atoms, cell))
                if low > own.sum() * (1 - margin + 1e-6) or high < own.sum() * (1 + margin - 1e-6):
                    found.append(cell)
        return found, tried


def crossed(*frames):
    atoms = frames[0]
    for frame in frames[1:]:
        atoms = atoms.merge(frame, how="cross")
    return atoms


def flat(name, count):
    return pd.DataFrame({name: [f"{name}{number}" for number in range(count)]})


def sample(atoms, rng, records):
    """Uneven, so that some cells have few."""
    share = rng.lognormal(0, 1.5, len(atoms))
    rows = atoms.iloc[rng.choice(len(atoms), records, p=share / share.sum())]
    return rows.assign(x=rng.lognormal(4, 1, records).round(1)).reset_index(drop=True)
