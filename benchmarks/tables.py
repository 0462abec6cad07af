"""Seeded synthetic tables of many shapes, for where no real ones are at hand."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import yaml


@dataclass(frozen=True)
class Shape:
    trees: tuple[tuple[int, ...], ...]  # for each dimension, the children of a code at each level
    records: int
    cost: str = "value"
    counts: bool = False  # the records are counted, and 1 to 4 is sensitive
    clusters: int | None = None  # the records fall into only this many of the finest cells


SHAPES = {
    "tiny": Shape(((2, 3), (4,)), 150),
    "series_1k": Shape(((4, 4), (3, 3), (4,)), 5_000),
    "series_10k": Shape(((5, 4, 3), (4, 5), (4,)), 50_000),
    "series_100k": Shape(((8, 6, 5), (8, 8), (4,)), 600_000),
    "series_1m": Shape(((12, 8, 6), (10, 6, 5), (4,)), 6_000_000),
    "long_thin": Shape(((10_000,), (3,)), 200_000),
    "wide": Shape(((300,), (300,)), 2_500_000),
    "two_trees": Shape(((8, 5, 4), (6, 5, 4)), 150_000),
    "flat_4d": Shape(((10,), (9,), (8,), (6,)), 30_000),
    "mostly_primaries": Shape(((8, 6), (6, 6), (6,)), 6_000),
    "by_count": Shape(((5, 4, 3), (4, 5), (4,)), 50_000, cost="count"),
    "sparse_5d": Shape(((50,), (50,), (40,), (40,), (30,)), 12_000, clusters=2_000),  # 120 million finest cells
    "exports": Shape(((18, 6, 5), (6, 15), (2,)), 400_000),
    "long_flat_3d": Shape(((180,), (45,), (12,)), 1_300_000),
    "flat_5d": Shape(((6,), (5,), (4,), (4,), (3,)), 35_000),
    "pupils": Shape(((20, 14), (6,), (2,), (5,)), 130_000, counts=True),
    "mortality": Shape(((12, 15), (9,), (2,), (12,)), 350_000, counts=True),
    "population": Shape(((5, 12), (7,), (2,), (6,), (4,)), 450_000, counts=True),
}
GROUPS = {
    "series": [name for name in SHAPES if name.startswith("series")],
    "shapes": ["long_thin", "wide", "two_trees", "flat_4d", "mostly_primaries", "by_count", "sparse_5d"],
    "everyday": ["exports", "long_flat_3d", "flat_5d", "pupils", "mortality", "population"],
}


def write(name: str, folder: Path) -> Path:
    """Write the table's microdata and its spec, and return the spec."""
    shape, rng = SHAPES[name], np.random.default_rng(0)
    cluster = rng.integers(shape.clusters, size=shape.records) if shape.clusters else slice(None)
    columns: dict[str, object] = {}
    dimensions = {}
    for dimension, tree in zip("abcde", shape.trees, strict=False):
        leaves = math.prod(tree)
        popularity = rng.lognormal(0, 0.7, leaves)
        leaf = rng.choice(leaves, shape.clusters or shape.records, p=popularity / popularity.sum())[cluster]
        levels = [f"{dimension}{depth}" for depth in range(1, len(tree) + 1)]
        for depth, level in enumerate(levels, 1):
            codes = [f"{level}_{at:05}" for at in range(math.prod(tree[:depth]))]
            columns[level] = pd.Categorical.from_codes(leaf // math.prod(tree[depth:]), codes)
        dimensions[dimension] = {"levels": levels}
    columns["turnover"] = np.ceil(rng.lognormal(5, 1.5, shape.records))
    spec = {
        "name": name,
        "input": {"path": f"{name}.parquet", "kind": "microdata"},
        **({} if shape.counts else {"value": "turnover"}),
        "dimensions": dimensions,
        "rules": [{"rule": "small_count", "n": 5} if shape.counts else {"rule": "p_percent", "p": 15}],
        "suppression": {"insiders": "none", "cost": shape.cost},
    }
    folder.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(columns).to_parquet(folder / f"{name}.parquet")
    (folder / f"{name}.yaml").write_text(yaml.safe_dump(spec, sort_keys=False))
    return folder / f"{name}.yaml"
