"""The columns' roles as the lines of a spec."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cellsupp_dagster.drafting.columns import TOTALS, Column
from cellsupp_dagster.drafting.roles import ACROSS, SPREAD_VALUE, Roles, printed_labels
from cellsupp_dagster.inputs.ratios import named_like_a_ratio
from cellsupp_dagster.spec.writing import comment, flow, relative, release_name
from cellsupp_dagster.table.stacked import Stacked

_MOST_DIMENSIONS = 4  # of microdata. Further ones are commented out.
_SHOWN = 12  # unused columns


def spec_lines(roles: Roles, data: Path, folder: Path, settings: Mapping[str, Any]) -> Iterator[str]:
    yield comment(f"Drafted from the columns of {data.name}. Each line is a guess: check it, above all the rules.")
    yield "# Then: cellsupp run THIS_FILE --out DIR"
    yield f"name: {flow(release_name(data.name.partition('.')[0]))}"
    yield "\ninput:"
    for key, setting in {"path": data, **settings}.items():
        if setting:
            yield f"  {key}: {flow(relative(setting, folder) if isinstance(setting, Path) else setting)}"
    yield from _input(roles)
    yield from _figures(roles)
    yield from () if roles.cells else _respondents(roles)
    yield from _dimensions(roles, folder)
    yield from _rules(roles)
    yield from _protection(roles)
    if unused := [column.name for column in roles.unused if column.name not in roles.derived]:
        yield "\n" + comment("Columns not used: " + ", ".join(unused[:_SHOWN]))


def _numbers(roles: Roles) -> list[Column]:
    return roles.spread or roles.values


def _spread_total(roles: Roles) -> str | None:
    named = (column.name for column in roles.spread if column.name.lower() in TOTALS)
    sums = roles.spread_sums
    return (sums and sums.others is not None and sums.total) or next(named, None)


def _input(roles: Roles) -> Iterator[str]:
    yield f"  kind: {'cells' if roles.cells else 'microdata'}  # microdata: a row per record; cells: a row per cell"
    if roles.spread:
        yield f"  across: {ACROSS}  # the dimension whose codes head the columns"
        # A cross-tab takes every column that the spec does not name for a code.
        unnamed = [*roles.unused, *(c.leaf for c in roles.classifications[_active(roles) :]), roles.weight]
        ignored = [column.name for column in unnamed if column] + ([] if roles.cells else [_spread_total(roles)])
        if any(ignored):
            yield f"  ignore: {flow(list(filter(None, ignored)))}  # columns that are no such codes"
    if any(column.ambiguous for column in _numbers(roles)):
        yield "  # decimal: ','  # NEEDED: the file leaves open whether '.' or ',' marks decimals"
    if any(level.codes.isna().any() for c in roles.classifications for level in c.levels):
        yield "  # missing_codes: drop  # NEEDED: some codes are blank. Or: repeat, {code: Unknown}"
    if any(np.isnan(column.values).any() for column in _numbers(roles)):
        yield "  # missing_values: drop  # NEEDED: some values are missing. Or: zero"


def _figures(roles: Roles) -> Iterator[str]:
    yield ""
    if len(roles.values) > 1:
        yield "values:  # a cell is suppressed for all of them or for none"
        public = [c.name for c in roles.values[1:] if roles.cells and c.named_like("population")]
        for column in roles.values:
            known = "{public: true}  # only if readers know it anyway" if column.name in public else "{}"
            yield f"  {flow(column.name)}: {known}"
    elif _numbers(roles):
        yield f"value: {flow(SPREAD_VALUE if roles.spread else roles.values[0].name)}  # what the table sums"
        if not roles.cells and not roles.spread and (amounts := _further_amounts(roles)):
            figures = flow({column.name: {} for column in (*roles.values, *amounts)})
            yield comment(f"values: {figures}") + "  # in place of value: several figures under one pattern"
    else:
        yield "# value: COLUMN  # what the table sums. Without it, the records are counted"
    if roles.derived:
        yield "derived:  # shown only where that gives nothing away. Never add such columns by hand"
        yield from (f"  {flow(name)}: {flow(keys)}" for name, keys in roles.derived.items())
    if any((column.values < 0).any() for column in _numbers(roles)):
        yield "signed: true  # some values are negative"


def _further_amounts(roles: Roles) -> list[Column]:
    others = (column for column in roles.numeric if not column.is_probability and not named_like_a_ratio(column.name))
    return [column for column in others if not column.named_like("identifier", "class", "design", "weight")][:_SHOWN]


def _respondents(roles: Roles) -> Iterator[str]:
    if roles.contributor:
        yield f"contributor: {flow(roles.contributor.name)}  # its records are summed before the rules apply"
    else:
        yield "# contributor: COLUMN  # needed where one respondent has several records"
    if roles.holding:
        yield f"holding: {flow(roles.holding.name)}  # a group counts as one contributor"
    if roles.weight:
        yield comment(f"weight: {flow(roles.weight.name)}") + "  # if these are sampling weights"
    elif roles.probability:
        name = roles.probability.name
        yield comment(f"weight: COLUMN # NEEDED if {name} is a sampling probability: add a column with 1 / {name}")


def _active(roles: Roles) -> int:
    return len(roles.classifications) if roles.cells else _MOST_DIMENSIONS


def _dimensions(roles: Roles, folder: Path) -> Iterator[str]:
    yield "\n# A dimension is flat, has `levels` (columns, coarse to fine) or has a `hierarchy` file."
    yield "dimensions:"
    for at, classification in enumerate(roles.classifications):
        leaf, keys = classification.leaf, dict[str, Any]()
        if len(classification.levels) > 1:
            keys["levels"] = [level.name for level in classification.levels]
        if classification.hierarchy:
            keys["hierarchy"] = relative(classification.hierarchy, folder)
        if labels := [column.name for column in printed_labels(roles, classification)]:
            keys["labels"] = labels if len(labels) > 1 else labels[0]
        remark = f"{leaf.distinct:,} codes"
        if roles.cells:
            yield from _dimension_of_cells(leaf.name, keys, classification.total, classification.sums, remark)
        else:
            line = f"{flow(leaf.name)}: {flow(keys)}"
            yield f"  {line if at < _active(roles) else comment(line)}  # {remark}"
    if roles.spread:
        total, sums = (_spread_total(roles), roles.spread_sums) if roles.cells else (None, None)
        yield from _dimension_of_cells(ACROSS, {}, total, sums, "give it a better name, here and above")


def _dimension_of_cells(
    name: str, keys: dict[str, Any], total: str | None, sums: Stacked | None, remark: str
) -> Iterator[str]:
    if total and total.lower() != "total":
        keys = keys | {"total": total}
    breakdowns = sums.keys().get("breakdowns") if sums and sums.others is not None else None
    if sums and sums.others is None:
        remark += ". NEEDED: some are subtotals of others, so give it a hierarchy"
    if not sums or not breakdowns:
        yield f"  {flow(name)}: {flow(keys)}  # {remark}"
        return
    yield f"  {flow(name)}:  # {remark}"
    yield from (f"    {key}: {flow(setting)}" for key, setting in keys.items())
    yield "    breakdowns:  # each splits the total. Where one is not complete, its rest is protected too"
    yield from (f"      {key}: {flow(parts)}" for key, parts in breakdowns.items())
    if len(sums.others or ()) > 1:
        yield "      # NEEDED: put any of the incomplete ones that cannot overlap into one breakdown"


def _rules(roles: Roles) -> Iterator[str]:
    rules: list[dict[str, object]] = []
    counted: dict[str, object] = {"rule": "min_contributors", "n": 3, "margin": 10}
    p_percent: dict[str, object] = {"rule": "p_percent", "p": 10}
    small_count: dict[str, object] = {"rule": "small_count", "n": 3}
    yield ""
    if not roles.cells:
        rules = [counted, p_percent] if _numbers(roles) else [small_count]
        if not _numbers(roles) and roles.contributor and roles.contributor.distinct < roles.rows:
            rules.append(counted)  # one patient may make many visits
    else:
        if count := roles.measures.get("contributor_count"):
            yield f"contributor_count: {flow(count[0].name)}"
            rules.append(counted)
        if largest := roles.measures.get("largest"):
            yield f"largest: {flow([column.name for column in largest])}  # largest first"
            rules.append(p_percent if len(largest) > 1 else {"rule": "dominance", "n": 1, "k": 85})
        if (lower := roles.measures.get("lower")) and (upper := roles.measures.get("upper")):
            rules.append({"rule": "given", "lower": lower[0].name, "upper": upper[0].name})
        if not rules:
            yield "# Amounts, unlike counts, need contributor_count or largest, and rules that use them."
            rules = [small_count] if all(column.whole or column.ambiguous for column in _numbers(roles)) else []
    yield "# Examples only: put your office's rules here, and keep their parameters confidential."
    yield "rules:" if rules else "rules: []  # NEEDED"
    yield from (f"  - {flow(rule)}" for rule in rules)


def _protection(roles: Roles) -> Iterator[str]:
    yield "\nsuppression:"
    yield "  method: auto"
    if _numbers(roles) and not roles.cells:
        yield "  # A firm knows its own figure. With `exact`, it cannot compute a rival's, but may come very close."
        yield "  insiders: full  # none | exact | full. `full` keeps every protection level against it too"
    else:
        yield "  insiders: exact  # none | exact | full: what a sole contributor must not be able to work out"
    yield "\noutputs:"
    yield "  # Two safe releases can give cells away together: one shows what the other hid."
    yield "  republish: protect  # a rerun also protects what went before it. For trials, use another --out"
    yield "  # csv: true  # beside the Parquet file"
    yield "  # excel: true"
