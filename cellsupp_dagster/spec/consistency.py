"""The checks that span the sections of a spec. Each raises a ValueError, which the loader words."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING

from cellsupp_dagster.spec.knowledge import Override
from cellsupp_dagster.spec.outputs import check_marks
from cellsupp_dagster.spec.rules import Given, Group, MinContributors, OnRequest, SmallCount, Zero, contributors_read
from cellsupp_dagster.spec.values import Share

if TYPE_CHECKING:
    from cellsupp_dagster.spec.release import Spec


def check(spec: Spec) -> None:
    _keys_fit_the_kind(spec)
    _figures_agree(spec)
    if not spec.all_rules and not spec.overrides:
        raise ValueError("rules is missing, so no cell would be protected")
    for name, figure in spec.figures.items():
        try:
            if not figure.public and not figure.shadow:
                _rules_have_their_input(spec.for_value(name))
        except ValueError as fault:
            raise ValueError(f"values.{name}: {fault}" if spec.values else str(fault)) from None
    _rules_for_counts_agree(spec)
    _tables_agree(spec)
    _columns_are_distinct(spec)
    check_marks(spec)


def _keys_fit_the_kind(spec: Spec) -> None:
    cells = spec.input.kind == "cells"
    foreign = ["contributor", "holding", "weight", "waiver"] if cells else ["contributor_count", "largest"]
    for key in foreign:
        if getattr(spec, key) or any(getattr(figure, key, None) for figure in spec.values.values()):
            raise ValueError(f"{key} does not go with input.kind: {spec.input.kind}")
    if not cells and (spec.input.totals != "check" or spec.input.tolerance):
        raise ValueError("input.totals and input.tolerance go with input.kind: cells, as microdata has no totals")
    if not cells and any(dimension.breakdowns for dimension in spec.dimensions.values()):
        raise ValueError("breakdowns needs input.kind: cells. With records, make each a dimension, and link the tables")
    if cells and spec.value is None and not spec.values:
        raise ValueError("input.kind: cells needs value, the column that holds each cell's value")
    if cells and spec.contributor_count is None and spec.suppression.cost == "contributors":
        raise ValueError("suppression.cost: contributors needs contributor_count")
    if spec.input.missing_contributors and spec.contributor is None:
        raise ValueError("input.missing_contributors needs contributor")


def _figures_agree(spec: Spec) -> None:
    if spec.values and spec.value is not None:
        raise ValueError("value does not go with values: list every figure under values")
    if spec.values and (spec.largest or (spec.bounds and (spec.bounds.lower or spec.bounds.upper))):
        raise ValueError("largest, and columns under bounds, describe one figure: move them under it in values")
    if not spec.protected_values:
        raise ValueError("values needs a figure that is published and not public")
    for name, figure in spec.values.items():
        public = [other for other, found in spec.values.items() if found.public]
        if figure.at_most and figure.at_most not in public:
            raise ValueError(f"values.{name}.at_most names {figure.at_most}, which is no figure with public: true")
        judged = [other for other, found in spec.values.items() if not found.public and not found.shadow]
        _among(f"values.{name}.shadow", [figure.shadow] if figure.shadow else [], judged)
        used = any(name in (other.shadow, other.at_most) for other in spec.values.values())
        if not figure.publish and not used:
            raise ValueError(f"values.{name} is not published, and is no other figure's shadow or at_most")
        if (
            spec.input.kind == "cells"
            and figure.count
            and not (figure.count == "contributors" and spec.contributor_count)
        ):
            raise ValueError(
                f"values.{name}: with input.kind: cells, count can only be contributors, from contributor_count"
            )
    for name, derived in spec.derived.items():
        _among(f"derived.{name}", derived.made_of, spec.published_values)
        if isinstance(derived, Share):
            _among(f"derived.{name}.of", [derived.of], spec.dimensions)
            if not spec.dimensions[derived.of].publish_total:
                raise ValueError(f"derived.{name} would give away the total of {derived.of}, which is not published")


def _rules_have_their_input(spec: Spec) -> None:
    """For the spec of one figure."""
    cells = spec.input.kind == "cells"
    if cells and spec.suppression.insiders == "full" and not spec.knows_sole_contributors:
        raise ValueError("suppression.insiders: full needs contributor_count, with input.kind: cells")
    if spec.signed and (spec.value is None or any(isinstance(rule, SmallCount | Group) for rule in spec.rules)):
        raise ValueError("signed does not go with a table of counts")
    for rule in spec.rules:
        if not cells:
            if isinstance(rule, Given):
                raise ValueError("rule: given needs input.kind: cells")
        elif isinstance(rule, OnRequest):
            raise ValueError("rule: request needs microdata")
        elif isinstance(rule, MinContributors) and spec.contributor_count is None:
            raise ValueError("rule: min_contributors needs contributor_count, with input.kind: cells")
        elif (needed := contributors_read(rule)) > len(spec.largest):
            raise ValueError(f"rule: {rule.rule} needs {needed} column(s) under largest, with input.kind: cells")


def _rules_for_counts_agree(spec: Spec) -> None:
    of_zeros = spec.hides_zeros or any(isinstance(rule, Group | Zero) for rule in spec.all_rules)
    if of_zeros and spec.suppression.zeros == "publish":
        raise ValueError("the rules hide zeros, so remove suppression.zeros: publish")
    for rule in spec.group_rules:
        _among("rule: group", [rule.dimension], spec.dimensions)
        if spec.dimensions[rule.dimension].breakdowns:
            raise ValueError(f"rule: group cannot have {rule.dimension} as its dimension, which has breakdowns")


def _tables_agree(spec: Spec) -> None:
    tables = spec.linked_tables
    if any(not table or len(set(table)) < len(table) for table in tables):
        raise ValueError("tables: each table must name at least one dimension, and none twice")
    tabulated = [name for table in tables for name in table]
    addressed = [name for entry in spec.override_entries if isinstance(entry, Override) for name in entry.cell]
    _among("tables", tabulated, spec.dimensions)
    _among("overrides", addressed, spec.dimensions)
    _among("impossible", [name for combination in spec.impossible for name in combination], spec.dimensions)
    if {} in spec.impossible:
        raise ValueError("each entry of impossible must name a dimension")
    if unused := [name for name in spec.dimensions if name not in tabulated]:
        raise ValueError(f"the dimension {unused[0]} is in none of the tables")
    names = [table.name for table in spec.table_specs if table.name]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"two tables are called {twice[0]}")


def _columns_are_distinct(spec: Spec) -> None:
    labels = [f"{name}_label" for name, dimension in spec.dimensions.items() if dimension.labels]
    columns = [*spec.dimensions, *labels, *spec.figures, *spec.derived, "suppressed"]
    if twice := [name for name in columns if columns.count(name) > 1]:
        raise ValueError(f"the published table would have two columns called {twice[0]}")
    if both := [name for name in spec.code_columns if name in spec.number_columns]:
        raise ValueError(f"the column {both[0]} cannot hold both codes and numbers")
    for name, figure in spec.values.items():
        source = spec.contributor_count if figure.count else spec.value_columns[name]
        if name != source and name in (*spec.code_columns, *spec.number_columns):
            raise ValueError(f"values.{name} has the name of another column that the spec reads. Rename the figure")


def _among(key: str, names: Iterable[str], known: Collection[str]) -> None:
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"{key} names {unknown[0]}, which is none of: {', '.join(known)}")
