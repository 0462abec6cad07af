"""Seeded random publications of every layout that a spec can describe, with the classifications that a reader knows.

An atom is a combination of finest codes that the classifications allow. A code, and a cell, is a set of atoms.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

Cell = tuple[str, ...]


@dataclass
class Publication:
    """`tables` says which codes each table prints. `rests` are the codes that only a difference shows."""

    atoms: pd.DataFrame
    keys: dict
    codes: dict[str, dict[str, np.ndarray]]
    tables: list[dict[str, list[str]]]
    rests: list[dict[str, list[str]]] = field(default_factory=list)
    given_as_cells: bool = False

    def _cells(self, tables: list[dict[str, list[str]]]) -> dict[Cell, np.ndarray]:
        crossings = (itertools.product(*(table.get(name, ["Total"]) for name in self.codes)) for table in tables)
        return {
            cell: np.all([own[code] for own, code in zip(self.codes.values(), cell, strict=True)], axis=0)
            for cell in itertools.chain(*crossings)
        }

    @property
    def printed(self) -> dict[Cell, np.ndarray]:
        return self._cells(self.tables)

    @property
    def judged(self) -> dict[Cell, np.ndarray]:
        return self._cells(self.tables + self.rests)

    def counts(self, rng: np.random.Generator, mean: float = 4.0) -> np.ndarray:
        """Records in each atom: uneven, and with some in each finest code, so that the input shows the classes."""
        counts = rng.poisson(rng.gamma(0.9, mean, len(self.atoms)))
        for name in self.atoms:
            for members in self.atoms.groupby(name).indices.values():
                counts[rng.choice(members)] += not counts[members].any()
        return counts

    def as_input(self, counts: np.ndarray) -> tuple[pd.DataFrame, dict]:
        """Records, or the printed cells, and the spec's keys for a figure called count."""
        if not self.given_as_cells:
            return self.atoms.loc[np.repeat(self.atoms.index, counts)].reset_index(drop=True), self.keys
        rows = [(*cell, counts @ members) for cell, members in self.printed.items()]
        keys = self.keys | {"input": {"kind": "cells"}, "value": "count"}
        return pd.DataFrame(rows, columns=[*self.codes, "count"]), keys


def _nest(rng: np.random.Generator, **sizes: int) -> pd.DataFrame:
    """Columns from fine to coarse, each code within a random one of the next."""
    columns, code = {}, None
    for name, size in sizes.items():
        code = np.arange(size) if code is None else rng.permutation(np.arange(code.max() + 1) % size)[code]
        columns[name] = [f"{name}{number}" for number in code]
    return pd.DataFrame(columns)


def _of(rng, parts: list[dict[str, int]], levels: dict[str, list[str]], tables: list[list[str]] | None = None):
    """The classifications `parts`, crossed, with every level of each table printed."""
    atoms = _nest(rng, **parts[0])
    for part in parts[1:]:
        atoms = atoms.merge(_nest(rng, **part), how="cross")
    codes = {
        name: {"Total": np.ones(len(atoms), bool)}
        | {code: (atoms[column] == code).to_numpy() for column in columns for code in sorted(set(atoms[column]))}
        for name, columns in levels.items()
    }
    keys = {"dimensions": {name: {"levels": columns} for name, columns in levels.items()}}
    shown = [{name: list(codes[name]) for name in table} for table in tables or [list(levels)]]
    return Publication(atoms, keys | ({"tables": tables} if tables else {}), codes, shown)


def _without(codes: list[str], start: str) -> list[str]:
    return [code for code in codes if not code.startswith(start)]


PLACES = {"place": ["state", "town"]}
KINDS = {"kind": ["kind"]}


def two_way(rng):
    return _of(rng, [{"town": 5, "state": 2}, {"kind": 3}], PLACES | KINDS)


def three_way(rng):
    return _of(rng, [{"town": 3}, {"kind": 3}, {"size": 3}], {"town": ["town"], "size": ["size"]} | KINDS)


def linked(rng):
    levels = {"town": ["town"], "size": ["size"]} | KINDS
    return _of(rng, [{"town": 4}, {"kind": 3}, {"size": 2}], levels, [["town", "kind"], ["town", "size"]])


def nested_columns(rng):
    levels = {"state": ["state"], "town": ["town"]} | KINDS
    return _of(rng, [{"town": 7, "state": 3}, {"kind": 3}], levels, [["state", "kind"], ["town"]])


def down_to(rng):
    found = _of(rng, [{"town": 6, "state": 2}, {"kind": 3}], PLACES | KINDS, [["place", "kind"], ["place"]])
    found.keys["tables"][0] = {"dimensions": ["place", "kind"], "down_to": {"place": "state"}}
    found.tables[0]["place"] = _without(found.tables[0]["place"], "town")
    return found


def no_total(rng):
    found = _of(rng, [{"year": 2}, {"town": 3}, {"kind": 3}], {"year": ["year"], "town": ["town"]} | KINDS)
    found.keys["dimensions"]["year"]["publish_total"] = False
    found.tables[0]["year"].remove("Total")
    return found


def unprinted_level(rng):
    found = _of(rng, [{"town": 6, "state": 3}, {"kind": 3}], PLACES | KINDS)
    level = rng.choice(PLACES["place"]).item()
    found.keys["dimensions"]["place"]["unprinted"] = [level]
    found.tables[0]["place"] = _without(found.tables[0]["place"], level)
    return found


def extra_subtotal(rng):
    found = _of(rng, [{"age": 5}, {"kind": 3}], {"age": ["age"]} | KINDS)
    subtotals = {"child": ["age0", "age1"], "young": ["age1", "age2", "age3"]}
    found.keys["dimensions"]["age"]["subtotals"] = subtotals
    found.codes["age"] |= {name: found.atoms.age.isin(ages).to_numpy() for name, ages in subtotals.items()}
    found.tables[0]["age"] += subtotals
    return found


def breakdowns(rng):
    levels = {"town": ["town"], "group": ["sex", "income"]} | KINDS
    found = _of(rng, [{"town": 2}, {"sex": 2}, {"income": 2}, {"kind": 2}], levels)
    splits = {"sex": ["sex0", "sex1"], "income": {"codes": ["income0"], "complete": False}}
    found.keys["dimensions"]["group"] = {"breakdowns": splits}
    found.tables[0]["group"].remove("income1")
    found.rests, found.given_as_cells = [found.tables[0] | {"group": ["income1"]}], True
    return found


LAYOUTS = [two_way, three_way, linked, nested_columns, down_to, no_total, unprinted_level, extra_subtotal, breakdowns]
