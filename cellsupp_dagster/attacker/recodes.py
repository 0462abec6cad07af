"""Where one release merges codes that another prints apart, the merged cell is the sum of the other's cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cellsupp_dagster.attacker.earlier import EarlierRelease
from cellsupp_dagster.inputs.sums import FLOAT_NOISE
from cellsupp_dagster.problem import Floats
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table
from cellsupp_dagster.table.keys import distinct
from cellsupp_dagster.table.rollup import ones


def across_recodes(
    release: EarlierRelease, then: Floats, table: Table, spec: Spec, to_columns: sp.csr_matrix
) -> sp.csr_matrix:
    """An equation over the columns for each such sum that was not revised. `to_columns` places the hidden rows."""
    merges = [(dimension.name, spec.dimensions[dimension.name].recode) for dimension in table.dimensions]
    if all(recode == release.recodes.get(name, {}) for name, recode in merges):
        return to_columns[:0]
    rows = np.flatnonzero(~release.codes[len(merges) :].any(axis=0))
    common = []
    for number, (name, recode) in enumerate(merges):
        earlier, today = release.dimensions[number].codes, table.dimensions[number].codes
        words = [*_merged(earlier, recode, today), *_merged(today, release.recodes.get(name, {}), earlier)]
        code = pd.factorize(np.array(words, object))[0].astype(np.int32)
        code[len(earlier)] = code[0]  # the totals, whatever they are called
        common.append(np.r_[code[release.codes[number, rows]], code[len(earlier) + table.codes[number]]])
    groups, group = distinct(np.array(common))
    old = ones(group[: len(rows)], rows, (groups.shape[1], len(then)))
    new = ones(group[len(rows) :], np.arange(table.size), (groups.shape[1], table.size))
    matched = (old @ (release.today >= 0) == old.getnnz(axis=1)) & (new.getnnz(axis=1) == 1)
    unrevised = np.abs(old @ then - new @ table.value) <= old @ (FLOAT_NOISE * np.abs(then) + release.rounding)
    if release.truth is None:  # the hidden values are estimates, so they prove no revision
        unrevised |= old @ release.hidden > 0
    sums = np.flatnonzero(~matched & (old.getnnz(axis=1) > 0) & (new.getnnz(axis=1) > 0) & unrevised)
    return old[sums] @ to_columns - new[sums] @ sp.eye(table.size, to_columns.shape[1])


def _merged(codes: np.ndarray, recode: Mapping[str, Sequence[str]], others: np.ndarray) -> list[str]:
    """One release's codes, with the other release's new code for each that it merges."""
    kept = set(others)
    merged = {old: new for new, olds in recode.items() for old in olds if old not in kept}
    return [merged.get(code, code) for code in map(str, codes)]
