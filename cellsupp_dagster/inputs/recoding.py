"""Merging codes before tabulating: those that `recode` lists, and those that differ only in letter case."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.formats.hierarchy import Links
from cellsupp_dagster.inputs.classifications import hierarchy_files
from cellsupp_dagster.inputs.sums import sum_by
from cellsupp_dagster.problem import Floats, Ints
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.dimensions import DimensionSpec

_NAMED = 5  # sets of codes that a warning spells out

_log = logging.getLogger(__name__)


def recode(rows: pd.DataFrame, spec: Spec) -> pd.DataFrame:
    """The rows with their final codes and contributors. Rows of cells that thereby fall together are summed."""
    changed: dict[str, pd.Categorical] = {}
    for name, options in spec.dimensions.items():
        for column in options.columns(name):
            if (respelt := _one_spelling(rows[column], spec, name)) is not None:
                changed[column] = respelt
    for column in filter(None, (spec.contributor, spec.holding)):
        if column not in changed and (respelt := _one_spelling(rows[column], spec, None)) is not None:
            changed[column] = respelt
    for name, options in spec.dimensions.items():
        if options.recode:
            column = options.columns(name)[-1]
            old = pd.Categorical(changed.get(column, rows[column]))
            new = {code: merged for merged, codes in options.recode.items() for code in codes}
            changed[column] = _renamed(old, [new.get(code, code) for code in old.categories])
            for labels in options.label_columns[-1:]:  # those of the old codes do not fit the new
                changed[labels] = _relabelled(rows[labels], old, options)
    if not changed:
        return rows
    recoded = rows.assign(**changed)
    columns = list(dict.fromkeys(column for own in spec.dimension_columns.values() for column in own))
    # A cell that the input gives twice is for the table to refuse.
    if spec.input.kind == "cells" and recoded.duplicated(columns).any() and not rows.duplicated(columns).any():
        return _merge_cells(recoded, recoded.groupby(columns, observed=True, sort=False).ngroup().to_numpy(), spec)
    return recoded


def recode_links(links: Links, options: DimensionSpec, source: str) -> Links:
    """A hierarchy without the leaves that `recode` merges. A new code that it lacks takes the place of the first."""
    for new, old in options.recode.items():
        parent, inner = dict(links), {above for _, above in links}
        gone = [code for code in old if code in parent and code not in options.recode]
        if new in parent:
            links = [link for link in links if link[0] not in gone or link[0] in inner]
        elif inner.intersection(gone) or len({parent[code] for code in gone}) > 1:
            raise SpecError(
                f"recode.{new} merges codes that are not sibling leaves in {source}. Give it a place there."
            )
        else:
            links = list(dict.fromkeys((new if code in gone else code, above) for code, above in links))
    return links


def merged_label(new: str, old: Sequence[str], label: Mapping[str, str]) -> str:
    """The old codes' labels, joined. The new code stands for itself where none has one."""
    return " + ".join(label.get(code, code) for code in old) if any(code in label for code in old) else new


def _relabelled(labels: pd.Series, old: pd.Categorical, options: DimensionSpec) -> pd.Categorical:
    """A column of labels, after `recode`. A code that others join keeps its own."""
    pairs = pd.DataFrame({"code": old, "label": labels.array}).dropna().drop_duplicates().astype(str)
    label = dict(sorted(zip(pairs["code"], pairs["label"], strict=True)))
    merged = {
        code: label[new] if new in label and new not in codes else merged_label(new, codes, label)
        for new, codes in options.recode.items()
        for code in codes
    }
    return pd.Categorical(pd.Series(old, labels.index, object).map(merged).fillna(labels.astype(object)))


def _renamed(codes: pd.Categorical, names: Sequence[str] | pd.Index) -> pd.Categorical:
    """With a new name for each category, which several may share."""
    merged = pd.Categorical(names)
    return pd.Categorical.from_codes(np.append(merged.codes, -1)[codes.codes], merged.categories)


def _one_spelling(column: pd.Series, spec: Spec, dimension: str | None) -> pd.Categorical | None:
    """Apply `input.letter_case` to the codes of a dimension, or to contributors. None if that changes nothing."""
    if spec.input.letter_case == "keep" or column.dtype.kind in "iuf":
        return None
    entries, merge = pd.Categorical(column), spec.input.letter_case == "merge"
    declared = _declared(dimension, spec) if dimension else []
    words = pd.Index(entries.categories.astype(str)).append(pd.Index(declared, dtype=str))
    folded = pc.utf8_lower(pa.array(words, pa.large_string()))
    if pc.any(pc.match_substring(folded, "  ")).as_py():
        folded = pc.replace_substring_regex(folded, " +", " ")
    family = pd.factorize(pd.Series(folded, dtype=pd.ArrowDtype(folded.type)))[0]
    given = len(entries.categories)
    # Codes that a hierarchy tells apart are different codes.
    settled = words[:given].isin(declared)
    spellings = np.bincount(family[:given][~settled], minlength=len(words)) + np.isin(
        np.arange(len(words)), family[given:]
    )
    alike = (spellings[family[:given]] > 1) & ~settled
    if not alike.any():
        return None
    if not merge:
        _warn(column, words[:given][alike], family[:given][alike], spec, dimension)
        return None
    rank = np.r_[
        np.bincount(entries.codes[entries.codes >= 0], minlength=given), np.full(len(declared), len(column) + 1)
    ]
    order = np.lexsort((-rank, family))
    best = order[np.unique(family[order], return_index=True)[1]]
    return _renamed(entries, words[np.where(alike, best[family[:given]], np.arange(given))])


def _declared(name: str, spec: Spec) -> list[str]:
    """The codes that the spec and its hierarchy files spell."""
    options = spec.dimensions[name]
    lists = [*(breakdown.codes for breakdown in options.breakdowns.values()), *options.recode.values()]
    lists += [[code for code, _ in links] for links in hierarchy_files(options, spec).values()]
    return list(dict.fromkeys(code for codes in lists for code in codes))


def _warn(column: pd.Series, words: pd.Index, family: Ints, spec: Spec, dimension: str | None) -> None:
    """A contributor's name is confidential, so contributors are only counted."""
    families = np.unique(family)
    if dimension:
        named = "; ".join(" and ".join(words[family == one]) for one in families[:_NAMED])
        fault = f"has codes that differ from another only in letter case or spacing: {named}"
    else:
        fault = (
            f"has {len(words):,} names that are {len(families):,} but for letter case or spacing. One contributor "
            "under several spellings passes the rules as several"
        )
    _log.warning(
        "%s: %s %s. Set input.letter_case: merge, or keep if they do differ.", spec.input.name, column.name, fault
    )


def _merge_cells(rows: pd.DataFrame, cell: Ints, spec: Spec) -> pd.DataFrame:
    """As a computed total is made of its parts, each contributor is presumed to be in one of the merged cells."""
    if spec.level_columns:
        raise SpecError("rule: given does not go with merging codes, as the input has no levels for a merged cell.")
    first = np.unique(cell, return_index=True)[1]
    # A blank, which is no bound, leaves none for the sum.
    merged = {name: sum_by(cell, rows[name].to_numpy(np.float64)) for name in spec.number_columns}
    for figure in spec.figures:
        if largest := spec.for_value(figure).largest:
            merged |= dict(zip(largest, _largest_of(rows[largest].to_numpy(np.float64), cell).T, strict=True))
    return rows.iloc[first].assign(**merged)


def _largest_of(sizes: Floats, group: Ints) -> Floats:
    """For each group of rows, as many of their largest entries, by absolute value, as a row has."""
    places = sizes.shape[1]
    size, owner = np.abs(np.nan_to_num(sizes)).ravel(), np.repeat(group, places)
    order = np.lexsort((-size, owner))
    start = np.searchsorted(owner[order], np.arange(group.max() + 1))
    return size[order][start[:, None] + np.arange(places)]
