"""What the figures of a table say of its codes: which is the total, and which add up to it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cellsupp_dagster.drafting.columns import Column, total_among
from cellsupp_dagster.inputs.ratios import Quotient, find_ratio
from cellsupp_dagster.problem import Floats, Ints
from cellsupp_dagster.table.stacked import Stacked, find_stacked

_ROUNDING = 0.01  # parts that miss their total by less than this share were rounded, and leave no rest
_MOST_SUBGROUPS = 12  # more codes that fall short of their total are a classification with rows missing


def sums_down(leaf: Column, line: Ints, values: Floats) -> Stacked | None:
    """Among the codes of a column. Rows with the same `line` differ in that column only."""
    rows = (leaf.codes.codes >= 0) & ~np.isnan(values)
    names = list(leaf.codes.categories)
    return _sums(names, leaf.codes.codes[rows].astype(np.int64), line[rows], values[rows], leaf.total)


def sums_across(columns: Sequence[Column], ratios: Sequence[Quotient]) -> Stacked | None:
    """Among the columns of a wide sheet. A percentage of one count in another shows a total too."""
    names, values = [column.name for column in columns], np.nan_to_num([column.values for column in columns])
    counts = {column.name for column in columns if column.whole and not column.named_like("population")}
    bases = [ratio.denominator for ratio in ratios if ratio.per == 100 and {*ratio[:2]} <= counts]
    largest = values.sum(axis=1).argmax()
    if len(names) > 2 and values.shape[1] > 1 and np.allclose(2 * values[largest], values.sum(axis=0), rtol=1e-9):
        return Stacked(names[largest], [[name for name in names if name != names[largest]]], [], np.inf)
    code, line = np.indices(values.shape).reshape(2, -1)
    return _sums(names, code, line, values.ravel(), next(iter(bases), total_among(names)))


def share_along(percent: Column, leaf: Column, total: str | None, line: Ints, values: Floats) -> Quotient | None:
    """Whether `percent` is each row's share of its total along `leaf`, be that a row or the sum of the rows."""
    whole = np.bincount(line, np.nan_to_num(values) * (np.asarray(leaf.codes == total) if total else 1))[line]
    ratio = find_ratio(percent.values, {"part": values, "whole": whole.astype(np.float64)})
    return ratio if ratio and (ratio.numerator, ratio.per) == ("part", 100) else None


def _sums(names: list[str], code: Ints, line: Ints, values: Floats, total: str | None) -> Stacked | None:
    """Equal sums, or else subgroups of which `total` is more than the sum, as all pupils are of the poor ones."""
    if found := find_stacked(names, code, line, values):
        return replace(found, others=None) if _nests(found, names, code, line, values) else found
    if total is None or not 2 <= len(names) <= _MOST_SUBGROUPS + 1 or not len(code):
        return None
    is_total = code == names.index(total)
    whole, parts = np.bincount(line, values * is_total), np.bincount(line, values * ~is_total)
    if (values > whole[line]).any():
        return None
    others = [name for name in names if name != total]
    if np.abs(whole - parts).sum() <= _ROUNDING * whole.sum():
        return Stacked(total, [others], [], 0.0)
    return Stacked(total, [], others, 0.0)


def _nests(found: Stacked, names: list[str], code: Ints, line: Ints, values: Floats) -> bool:
    """Whether codes below the total have sums of their own. As breakdowns, they would lose those equations."""
    if len(found.others or ()) > _MOST_SUBGROUPS:
        return True
    for whole in found.groups:
        # Without the total, and with every other group one code short, the known sums are gone.
        gone = [found.total, *(group[-1] for group in found.groups if group is not whole)]
        rows = ~np.isin(code, [names.index(name) for name in gone if name is not None])
        if find_stacked(names, code[rows], line[rows], values[rows]):
            return True
    return False
