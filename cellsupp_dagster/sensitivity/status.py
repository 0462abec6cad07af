"""A cell's status as SDMX and tau-Argus have it. Both tell primaries from secondaries: never publish them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cellsupp_dagster.problem import Ints, Mask


def sdmx_status(hidden: Mask, primary: Mask, rule: ArrayLike, dominant: Ints) -> NDArray[np.str_]:
    """CONF_STATUS. `dominant` is the n of the dominance rule that fired."""
    rule = np.asarray(rule, dtype=object)
    cases = {
        "F": ~hidden,
        "D": ~primary,
        "A": np.isin(rule, ["min_contributors", "small_count", "zero"]),
        "O": (rule == "dominance") & (dominant == 1),
        "T": (rule == "dominance") & (dominant == 2),
        "M": np.isin(rule, ["dominance", "p_percent"]),
    }
    return np.select(list(cases.values()), list(cases), "C")


def argus_status(
    hidden: Mask, primary: Mask, rule: ArrayLike, must_publish: Mask, must_hide: Mask, declared_safe: Mask
) -> Ints:
    """tau-Argus's status numbers."""
    rule = np.asarray(rule, dtype=object)
    cases = {
        3: primary & np.isin(rule, ["dominance", "p_percent"]),
        5: primary & np.isin(rule, ["min_contributors", "small_count"]),
        6: primary & (rule == "zero"),
        9: primary,
        12: hidden & must_hide,
        11: hidden,
        10: must_publish,
        2: declared_safe,
    }
    return np.select(list(cases.values()), list(cases), 1)
