"""Small releases that use the keys for several figures, labels, breakdowns and linked levels."""

import itertools

import numpy as np
import pandas as pd

SCHOOLS = {
    "name": "results",
    "input": {"path": "pupils.csv", "kind": "cells"},
    "values": {"pupils": {}},
    "derived": {"percent": {"share": "pupils", "of": "result", "decimals": 1}},
    "dimensions": {
        "school": {"levels": ["district", "school"], "labels": {"N": "Northfield", "S": "Southmoor", "N1": "Ash Lane"}},
        "group": {
            "total": "All pupils",
            "breakdowns": {"sex": ["Female", "Male"], "income": {"codes": ["Low income"], "complete": False}},
        },
        "result": {"order": ["fail", "pass"]},
    },
    "rules": [{"rule": "small_count", "n": 5}],
}

SURVEY = {
    "name": "survey",
    "input": {"path": "firms.csv"},
    "contributor": "firm",
    "values": {"turnover": {"decimals": 1}, "staff": {}},
    "derived": {"per_head": {"ratio": ["turnover", "staff"], "decimals": 2}},
    "dimensions": {"activity": {"levels": ["sector", "activity"]}, "size": {"order": "natural"}, "region": {}},
    "tables": [
        {"name": "by_size", "dimensions": ["activity", "size"]},
        {"name": "by_region", "dimensions": ["activity", "region"], "down_to": {"activity": "sector"}},
    ],
    "rules": [{"rule": "p_percent", "p": 10}, {"rule": "min_contributors", "n": 3}],
}


def pupils() -> pd.DataFrame:
    rng, rows = np.random.default_rng(1), []
    for school, result in itertools.product(["N1", "N2", "S1", "S2"], ["fail", "pass", "merit"]):
        female, male = rng.integers(2, 40, 2)
        counts = {"Female": female, "Male": male, "Low income": rng.integers(1, female + male)}
        rows += [(school[0], school, group, result, count) for group, count in counts.items()]
    return pd.DataFrame(rows[:-3], columns=["district", "school", "group", "result", "pupils"])


def businesses(count: int = 90) -> pd.DataFrame:
    rng = np.random.default_rng(2)
    sectors = {"Mining": "Industry", "Food": "Industry", "Energy": "Industry", "Retail": "Trade", "Wholesale": "Trade"}
    activity = rng.choice(list(sectors), count, p=[0.06, 0.25, 0.09, 0.35, 0.25])
    return pd.DataFrame(
        {
            "firm": [f"f{number}" for number in range(count)],
            "sector": [sectors[code] for code in activity],
            "activity": activity,
            "size": rng.choice(["1-9", "10-49", "50-249", "250+"], count, p=[0.45, 0.35, 0.15, 0.05]),
            "region": rng.choice(["North", "South", "West"], count),
            "turnover": rng.lognormal(7, 0.7, count).round(2),
            "staff": rng.integers(5, 60, count),
        }
    )
