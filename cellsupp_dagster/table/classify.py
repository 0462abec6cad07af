"""The spec's dimensions, and each input row's code in them."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellsupp_dagster.errors import InputError, SpecError
from cellsupp_dagster.formats.hierarchy import Links
from cellsupp_dagster.inputs.classifications import hierarchy_files, levels_of_file, read_labels
from cellsupp_dagster.inputs.recoding import merged_label, recode_links
from cellsupp_dagster.problem import Ints, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.dimensions import DimensionSpec, Level
from cellsupp_dagster.table import overlaps, paths, schemas
from cellsupp_dagster.table.breakdowns import breakdown_hierarchies, splits
from cellsupp_dagster.table.hierarchy import Dimension, natural_key
from cellsupp_dagster.table.keys import Codes, distinct

Levels = Mapping[str, set[str]]  # the codes in each column of one hierarchy, coarse to fine

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Classification:
    """A dimension, and what the spec says of its codes."""

    dimension: Dimension
    printed: Mask
    difference: Mask  # a reader gets it by subtracting printed codes, so the rules judge it
    levels: Sequence[Levels]
    has_breakdowns: bool

    def down_to(self, level: Level) -> Mask:
        """The codes of a level and above."""
        if isinstance(level, int):
            return self.dimension.depth <= level
        columns = self._hierarchy_with(level)
        return self._among([{self.dimension.total}, *list(columns.values())[: list(columns).index(level) + 1]])

    def only_at(self, level: Level) -> Mask:
        """The codes of a level that stand in no other."""
        if isinstance(level, int):
            return self.dimension.depth == level
        columns = self._hierarchy_with(level)
        elsewhere = [{self.dimension.total}, *(codes for name, codes in columns.items() if name != level)]
        return self._among([columns[level]]) & ~self._among(elsewhere)

    def _hierarchy_with(self, level: str) -> Levels:
        if found := next((columns for columns in self.levels if level in columns), None):
            return found
        names = ", ".join(dict.fromkeys(name for columns in self.levels for name in columns))
        raise SpecError(
            f"{self.dimension.name} has no level {level}. Give a depth, where 1 is just below the total"
            + (f", or one of: {names}." if names else ".")
        )

    def _among(self, sets: Iterable[set[str]]) -> Mask:
        return pd.Index(self.dimension.codes).isin(set().union(*sets))


def classify(rows: pd.DataFrame, spec: Spec) -> tuple[tuple[Classification, ...], Codes]:
    """The dimensions, and each row's code in each."""
    found, codes = zip(*(_classify(name, rows, spec) for name in spec.dimensions), strict=True)
    return found, np.array(codes)


def _classify(name: str, rows: pd.DataFrame, spec: Spec) -> tuple[Classification, NDArray[np.int32]]:
    options = spec.dimensions[name]
    columns = options.columns(name)
    text, combination = _combinations(rows, [*columns, *options.label_columns])
    hierarchies = {file: recode_links(links, options, file) for file, links in hierarchy_files(options, spec).items()}
    if options.breakdowns:
        hierarchies = breakdown_hierarchies(options)
    own, levels = text[columns[-1]], list[Levels]()
    # Beside a hierarchy file, a single level only names the column.
    for names in [] if hierarchies and len(columns) == 1 else options.level_lists or [columns]:
        found = _paths(rows, list(zip(*(text[column] for column in names), strict=True)), combination, name, spec)
        source = f"{spec.input.name}, {'column' if len(names) == 1 else 'columns'} {', '.join(names)}"
        hierarchies[source] = paths.links(found, options.total)
        for depth, column in enumerate(names):
            text[column] = [path[depth] if depth < len(path) else options.total for path in found]
        own = [
            path[-1] if path and (not levels or code == options.total) else code
            for code, path in zip(own, found, strict=True)
        ]
        levels.append({column: set(text[column]) for column in names})
    for code, parts in options.subtotals.items():
        hierarchies[overlaps.SUBTOTAL + code] = [
            (code, options.total),
            *((part, code) for part in options.recoded(parts)),
        ]
    if len(hierarchies) > 1 and not options.breakdowns:
        hierarchies = overlaps.grafted(hierarchies)
    dimension = Dimension.from_links(
        name, options.total, {key: _ordered(links, options) for key, links in hierarchies.items()}
    )
    position = dimension.positions(pd.Series(own, dtype=object))
    codes = position[combination]
    schemas.check_codes(rows[columns[-1]], dimension, codes, spec)

    extended, differences = _with_unprinted_codes(dimension, position, list(hierarchies), spec)
    asked = [*options.unprinted, *(table.down_to.get(name) for table in spec.table_specs)]
    if any(isinstance(level, str) for level in asked):
        levels += [levels_of_file(path, options.total, spec) for path in options.files]
    difference = np.isin(np.arange(len(extended.codes)), differences)
    printed = ~difference if options.breakdowns else np.arange(len(extended.codes)) < len(dimension.codes)
    printed[0] = options.publish_total
    labelled = _labelled(extended, text, own, spec)
    classification = Classification(labelled, printed, difference, levels, bool(options.breakdowns))
    return _without_levels(classification, options), codes


def _combinations(rows: pd.DataFrame, columns: Sequence[str]) -> tuple[dict[str, list[str]], Ints]:
    """The distinct combinations of some columns' entries, with "" for a missing one, and each row's among them."""
    entries = {column: pd.Categorical(rows[column]) for column in columns}
    combinations, combination = distinct(np.array([entry.codes for entry in entries.values()], np.int32) + 1)
    return {
        column: np.append("", entry.categories.astype(str).to_numpy(object))[at].tolist()
        for (column, entry), at in zip(entries.items(), combinations, strict=True)
    }, combination


def _paths(rows: pd.DataFrame, found: list[paths.Path], path_of: Ints, name: str, spec: Spec) -> list[paths.Path]:
    options = spec.dimensions[name]
    if spec.input.kind == "cells":
        found = [paths.trimmed(path, options.total) for path in found]
    # Other hierarchies know a leaf by its name alone, and a total among the levels is an error to report.
    alone = len(options.level_lists) == 1 and not options.files and not any(options.total in path for path in found)
    are_leaves = partial(paths.own_names_are_leaves, rows, found, path_of, name=name, spec=spec)
    return paths.with_distinct_names(found, name, are_leaves) if alone else found


def _ordered(links: Links, options: DimensionSpec) -> Links:
    if options.order == "natural":
        return sorted(links, key=lambda link: natural_key(link[0]))
    rank = {code: at for at, code in enumerate(options.recoded(options.order or ()))}
    return sorted(links, key=lambda link: rank.get(link[0], len(rank))) if rank else links


def _with_unprinted_codes(
    dimension: Dimension, used: Codes, sources: list[str], spec: Spec
) -> tuple[Dimension, list[int]]:
    """With the codes that the input does not have, but a reader can work out. Also says which are differences."""
    options, differences = spec.dimensions[dimension.name], []
    if options.breakdowns:
        differences = np.flatnonzero(np.isin(dimension.codes, [split.rest or "" for split in splits(options)])).tolist()
    elif len(sources) > 1:
        in_use = np.isin(np.arange(len(dimension.codes)), used)
        _check_subtotals(dimension, options)
        dimension, lacking = overlaps.completed(dimension, in_use, sources)
        every_leaf = spec.hides_zeros or any(rule.dimension == dimension.name for rule in spec.group_rules)
        leaves = dimension.leaf & (dimension.parents[0] >= 0) & (in_use | every_leaf)
        dimension, differences = overlaps.with_differences(dimension, leaves, lacking)
    return dimension, differences


def _check_subtotals(dimension: Dimension, options: DimensionSpec) -> None:
    """Without a hierarchy file, a code that the data lack may be a slip, or may just have no records today."""
    known = {*dimension.codes[dimension.parents[0] >= 0], *options.subtotals}
    if unknown := [
        part for parts in options.subtotals.values() for part in options.recoded(parts) if part not in known
    ]:
        fault = f"dimensions.{dimension.name}.subtotals names {unknown[0]}, which is no code of {dimension.name}"
        if options.files:
            raise SpecError(f"{fault}.")
        _log.warning("%s in the input.", fault)


def _without_levels(classification: Classification, options: DimensionSpec) -> Classification:
    """Apply `unprinted`. A leaf that it leaves out beside printed siblings is what remains of their parent."""
    dimension, printed = classification.dimension, classification.printed.copy()
    for level in options.unprinted:
        if not (codes := classification.only_at(level)).any():
            raise SpecError(f"dimensions.{dimension.name}.unprinted names the level {level}, which has no codes.")
        printed &= ~codes
    remains = np.zeros(len(printed), bool)
    for parent in dimension.parents if options.unprinted else ():
        remains |= dimension.leaf & ~printed & (parent >= 0) & printed[parent] & np.isin(parent, parent[printed])
    return replace(classification, printed=printed, difference=classification.difference | remains)


def _labelled(dimension: Dimension, text: Mapping[str, list[str]], own: list[str], spec: Spec) -> Dimension:
    options = spec.dimensions[dimension.name]
    if not options.labels:
        return dimension
    if isinstance(options.labels, Path):
        source, pairs = options.labels.name, read_labels(options.labels, options.total, spec)
    elif isinstance(options.labels, dict):
        source, pairs = "labels", list(options.labels.items())
    else:
        source, columns = spec.input.name, options.label_columns
        coded = [text[column] for column in options.columns(dimension.name)] if len(columns) > 1 else [own]
        pairs, finer = [], set[str]()
        for codes, column in zip(coded, columns, strict=True):  # where a branch ends early, its coarsest label holds
            pairs += [pair for pair in zip(codes, text[column], strict=True) if pair[1] and pair[0] not in finer]
            finer.update(code for code, _ in pairs)
        pairs = [pair for pair in pairs if pair[0] != options.total]
    label: dict[str, str] = {}
    for code, words in pairs:
        if label.setdefault(code, words) != words:
            raise InputError(f"{source}: the code {code} of {dimension.name} has several labels. Give it one.")
    label = {new: merged_label(new, old, label) for new, old in options.recode.items()} | label
    return replace(dimension, labels=np.array([label.get(code, code) for code in dimension.codes], object))
