"""Totals that the spec does not know of.

Read as an ordinary code, a total is counted twice, and gives the attacker an equation that the pattern ignores.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.spec import Spec

TOTAL_WORDS = ("total", "totals", "grand total", "subtotal", "_t", "insgesamt", "totaal", "totalt", "totale")
LIKELY_TOTAL_WORDS = ("all", "ensemble", "sum", "t", "tot")


def check_stray_totals(frame: pd.DataFrame, spec: Spec, file: str) -> None:
    """Refuse a code that is plainly a total. Those that only add up like one are for table/stacked.py.

    A dimension with a hierarchy file or breakdowns is exempt, since those say what each code is.
    """
    for name, dimension in spec.dimensions.items():
        if dimension.files or dimension.breakdowns:
            continue
        leaf = spec.dimension_columns[name][-1]
        codes = frame[leaf].cat.categories
        strays = list(codes[codes.str.lower().isin(TOTAL_WORDS) & (codes != dimension.total)])
        advice = (
            f"If it is the total, set dimensions.{name}.total to it. If not, give it its place in a hierarchy file."
        )
        flat_cells = spec.input.kind == "cells" and not dimension.level_lists and dimension.total not in codes
        code = _sum_of_the_others(frame, spec, leaf) if flat_cells and spec.value_columns else None
        if code and code.lower().replace("_", " ").partition(" ")[0] in (*TOTAL_WORDS, *LIKELY_TOTAL_WORDS):
            strays.append(code)
        if strays:
            row = frame.index[(frame[leaf] == strays[0]).argmax()]
            if spec.input.kind == "microdata":
                advice = "Remove the rows of totals from the microdata. List an ordinary class in a hierarchy file."
            raise InputError(f"{file}, row {row}: {name}={strays[0]} looks like a total. {advice}")


def _sum_of_the_others(frame: pd.DataFrame, spec: Spec, column: str) -> str | None:
    codes, value = frame[column].array, frame[next(iter(spec.value_columns.values()))].to_numpy()
    count = len(codes.categories)
    with np.errstate(all="ignore"):
        sums = np.bincount(codes.codes, value, count)
        at = int(np.abs(sums).argmax())
        signed = np.where(codes.codes == at, -value, value)
        if count < 3 or not sums[at] or abs(signed.sum()) > 1e-9 * abs(sums[at]) + spec.input.tolerance * len(frame):
            return None
        others = [found[-1] for found in spec.dimension_columns.values() if found[-1] != column]
        line = frame.groupby(others, observed=True).ngroup().to_numpy() if others else np.zeros(len(frame), np.int64)
        excess = np.abs(np.bincount(line, signed)) - 1e-9 * np.bincount(line, np.abs(value))
    return codes.categories[at] if (excess <= spec.input.tolerance).all() else None
