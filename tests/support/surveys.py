"""Seeded random microdata with ragged hierarchies, and specs for them."""

from __future__ import annotations

import os

import numpy as np
import pandas as pd

P_PERCENT = {"rule": "p_percent", "p": 20}
FEW = {"rule": "min_contributors", "n": 3, "margin": 15}


def seeds(count: int) -> range:
    """The first `count` seeds. For a longer hunt, set CELLSUPP_SEEDS to how many each test should take."""
    return range(max(count, int(os.environ.get("CELLSUPP_SEEDS", 0))))


def survey(
    seed: int, shape: tuple[int, ...] = (4, 3), *, wide: bool = False, crowd: int = 5, **suppression: object
) -> tuple[pd.DataFrame, dict]:
    """Records over dimensions a, b, ... with `shape` leaves and up to `crowd` records in a cell, and their spec.

    Values have one magnitude from 0.01 to 1e12, or with `wide` another in each cell. Some firms are in several cells.
    """
    rng = np.random.default_rng(seed)
    sizes = rng.choice([0, 1, 2, crowd], np.prod(shape), p=[0.1, 0.15, 0.1, 0.65])
    sizes[0], sizes[-1] = 1, crowd
    cell = np.repeat(np.arange(len(sizes)), sizes)
    magnitude = rng.uniform(-2, 11, len(sizes))[cell] if wide else rng.integers(-2, 10) + rng.random(len(sizes))[cell]
    firm = np.where(rng.random(len(cell)) < 0.25, rng.integers(3, size=len(cell)), 3 + np.arange(len(cell)))
    records = pd.DataFrame(
        {"firm": [f"f{k}" for k in firm], "x": np.round(10 ** (magnitude + rng.random(len(cell))), 2)}
    )
    dimensions = {}
    for name, count, leaf in zip("abcde", shape, np.unravel_index(cell, shape), strict=False):
        codes = np.array([f"{name}{k}" for k in range(count)], dtype=object)
        records[name], dimensions[name] = codes[leaf], {}
        if count > 2 and rng.random() < 0.7:  # a leaf that is its own group hangs right under the total
            groups = np.array(
                [f"{name.upper()}{k}" for k in rng.integers(max(2, count // 3), size=count)], dtype=object
            )
            records[name.upper() + "_"] = np.where(rng.random(count) < 0.2, codes, groups)[leaf]
            dimensions[name] = {"levels": [name.upper() + "_", name]}
    spec = {"value": "x", "contributor": "firm", "dimensions": dimensions, "rules": [P_PERCENT, FEW]}
    return records, spec | {"suppression": {"insiders": "none", **suppression}}


def two_way(rows: dict[str, list], **keys: object) -> tuple[pd.DataFrame, dict]:
    """A table over a and b = b0, b1, ... A list holds a cell's contributions; a number is shared by five firms."""
    records = [
        (a, f"b{b}", float(x))
        for a, cells in rows.items()
        for b, cell in enumerate(cells)
        for x in (cell if isinstance(cell, list) else [cell / 5] * 5)
    ]
    frame = pd.DataFrame(records, columns=["a", "b", "x"]).assign(firm=[f"f{k}" for k in range(len(records))])
    spec = {"value": "x", "contributor": "firm", "dimensions": {"a": {}, "b": {}}, "rules": [FEW]}
    return frame, spec | keys


def setting(spec: dict, **suppression: object) -> dict:
    return spec | {"suppression": spec.get("suppression", {}) | suppression}


def hidden_cells(public: pd.DataFrame) -> set[tuple[str, ...]]:
    return set(public[public.suppressed].iloc[:, :-2].itertuples(index=False, name=None))
