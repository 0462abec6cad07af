"""Totals that the spec does not know of.

Read as an ordinary code, a total is counted twice, and gives the attacker an equation that the pattern ignores.
"""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.spec import Spec

TOTAL_WORDS = ("total", "totals", "grand total", "subtotal", "_t", "insgesamt", "totaal", "totalt", "totale")
LIKELY_TOTAL_WORDS = ("all", "ensemble", "sum", "t", "tot")

_log = logging.getLogger(__name__)


def check_stray_totals(frame: pd.DataFrame, spec: Spec, file: str) -> None:
    """Refuse a code that is plainly a total, and warn of one that only adds up like one.

    A dimension with a hierarchy file is exempt, since that says what each code is.
    """
    for name, dimension in spec.dimensions.items():
        if dimension.files:
            continue
        leaf = spec.dimension_columns[name][-1]
        codes = frame[leaf].cat.categories
        strays = list(codes[codes.str.lower().isin(TOTAL_WORDS) & (codes != dimension.total)])
        advice = f"If it is the total, set dimensions.{name}.total to it. If not, list it in a hierarchy file."
        flat_cells = spec.input.kind == "cells" and not dimension.level_lists and dimension.total not in codes
        if flat_cells and not strays and (code := _sum_of_the_others(frame, spec, leaf)):
            if code.lower().replace("_", " ").partition(" ")[0] in (*TOTAL_WORDS, *LIKELY_TOTAL_WORDS):
                strays.append(code)
            elif len(spec.dimensions) > 1:
                _log.warning("%s: %s=%s equals the sum of the other codes throughout. %s", file, name, code, advice)
        if strays:
            row = frame.index[(frame[leaf] == strays[0]).argmax()]
            if spec.input.kind == "microdata":
                advice = "Remove the rows of totals from the microdata, or list the code in a hierarchy file."
            raise InputError(f"{file}, row {row}: {name}={strays[0]} looks like a total. {advice}")


def _sum_of_the_others(frame: pd.DataFrame, spec: Spec, column: str) -> str | None:
    codes, value = frame[column].array, frame[spec.value_name].to_numpy()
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
