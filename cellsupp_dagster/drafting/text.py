"""A guessed layout as the lines of a spec."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cellsupp_dagster.drafting.columns import TOTALS, Column
from cellsupp_dagster.drafting.layout import ACROSS, SPREAD_VALUE, Layout, printed_labels
from cellsupp_dagster.spec.writing import comment, flow, relative, release_name
from cellsupp_dagster.table.stacked import Stacked

_MOST_DIMENSIONS = 4  # of microdata. Further ones are commented out.
_SHOWN = 12  # unused columns


def spec_lines(layout: Layout, data: Path, folder: Path, settings: Mapping[str, Any]) -> Iterator[str]:
    yield comment(f"Drafted from the columns of {data.name}. Each line is a guess: check it, above all the rules.")
    yield "# Then: cellsupp run THIS_FILE --out DIR"
    yield f"name: {flow(release_name(data.name.partition('.')[0]))}"
    yield "\ninput:"
    for key, setting in {"path": data, **settings}.items():
        if setting:
            yield f"  {key}: {flow(relative(setting, folder) if isinstance(setting, Path) else setting)}"
    yield from _input(layout)
    yield from _figures(layout)
    yield from () if layout.cells else _respondents(layout)
    yield from _dimensions(layout, folder)
    yield from _rules(layout)
    yield from _protection(layout)
    if unused := [column.name for column in layout.unused if column.name not in layout.derived]:
        yield "\n" + comment("Columns not used: " + ", ".join(unused[:_SHOWN]))


def _numbers(layout: Layout) -> list[Column]:
    return layout.spread or layout.values


def _spread_total(layout: Layout) -> str | None:
    named = (column.name for column in layout.spread if column.name.lower() in TOTALS)
    sums = layout.spread_sums
    return (sums and sums.others is not None and sums.total) or next(named, None)


def _input(layout: Layout) -> Iterator[str]:
    yield f"  kind: {'cells' if layout.cells else 'microdata'}  # microdata: a row per record; cells: a row per cell"
    if layout.spread:
        yield f"  across: {ACROSS}  # the dimension whose codes head the columns"
        # A cross-tab takes every column that the spec does not name for a code.
        unnamed = [*layout.unused, *(c.leaf for c in layout.classifications[_active(layout) :]), layout.weight]
        ignored = [column.name for column in unnamed if column] + ([] if layout.cells else [_spread_total(layout)])
        if any(ignored):
            yield f"  ignore: {flow(list(filter(None, ignored)))}  # columns that are no such codes"
    if any(column.ambiguous for column in _numbers(layout)):
        yield "  # decimal: ','  # NEEDED: the file leaves open whether '.' or ',' marks decimals"
    if any(level.codes.isna().any() for c in layout.classifications for level in c.levels):
        yield "  # missing_codes: drop  # NEEDED: some codes are blank. Or: repeat, {code: Unknown}"
    if any(np.isnan(column.values).any() for column in _numbers(layout)):
        yield "  # missing_values: drop  # NEEDED: some values are missing. Or: zero"


def _figures(layout: Layout) -> Iterator[str]:
    yield ""
    if len(layout.values) > 1:
        yield "values:  # a cell is suppressed for all of them or for none"
        public = [c.name for c in layout.values[1:] if layout.cells and c.named_like("population")]
        for column in layout.values:
            known = "{public: true}  # only if readers know it anyway" if column.name in public else "{}"
            yield f"  {flow(column.name)}: {known}"
    elif _numbers(layout):
        yield f"value: {flow(SPREAD_VALUE if layout.spread else layout.values[0].name)}  # what the table sums"
    else:
        yield "# value: COLUMN  # what the table sums. Without it, the records are counted"
    if layout.derived:
        yield "derived:  # shown only where that gives nothing away. Never add such columns by hand"
        yield from (f"  {flow(name)}: {flow(keys)}" for name, keys in layout.derived.items())
    if any((column.values < 0).any() for column in _numbers(layout)):
        yield "signed: true  # some values are negative"


def _respondents(layout: Layout) -> Iterator[str]:
    if layout.contributor:
        yield f"contributor: {flow(layout.contributor.name)}  # its records are summed before the rules apply"
    else:
        yield "# contributor: COLUMN  # needed where one respondent has several records"
    if layout.holding:
        yield f"holding: {flow(layout.holding.name)}  # a group counts as one contributor"
    if layout.weight:
        yield comment(f"weight: {flow(layout.weight.name)}") + "  # if these are sampling weights"
    elif layout.probability:
        name = layout.probability.name
        yield comment(f"weight: COLUMN # NEEDED if {name} is a sampling probability: add a column with 1 / {name}")


def _active(layout: Layout) -> int:
    return len(layout.classifications) if layout.cells else _MOST_DIMENSIONS


def _dimensions(layout: Layout, folder: Path) -> Iterator[str]:
    yield "\n# A dimension is flat, has `levels` (columns, coarse to fine) or has a `hierarchy` file."
    yield "dimensions:"
    for at, classification in enumerate(layout.classifications):
        leaf, keys = classification.leaf, dict[str, Any]()
        if len(classification.levels) > 1:
            keys["levels"] = [level.name for level in classification.levels]
        if classification.hierarchy:
            keys["hierarchy"] = relative(classification.hierarchy, folder)
        if labels := [column.name for column in printed_labels(layout, classification)]:
            keys["labels"] = labels if len(labels) > 1 else labels[0]
        remark = f"{leaf.distinct:,} codes"
        if layout.cells:
            yield from _dimension_of_cells(leaf.name, keys, classification.total, classification.sums, remark)
        else:
            line = f"{flow(leaf.name)}: {flow(keys)}"
            yield f"  {line if at < _active(layout) else comment(line)}  # {remark}"
    if layout.spread:
        total, sums = (_spread_total(layout), layout.spread_sums) if layout.cells else (None, None)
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


def _rules(layout: Layout) -> Iterator[str]:
    rules: list[dict[str, object]] = []
    counted: dict[str, object] = {"rule": "min_contributors", "n": 3, "margin": 10}
    p_percent: dict[str, object] = {"rule": "p_percent", "p": 10}
    small_count: dict[str, object] = {"rule": "small_count", "n": 3}
    yield ""
    if not layout.cells:
        rules = [counted, p_percent] if _numbers(layout) else [small_count]
        if not _numbers(layout) and layout.contributor and layout.contributor.distinct < layout.rows:
            rules.append(counted)  # one patient may make many visits
    else:
        if count := layout.measures.get("contributor_count"):
            yield f"contributor_count: {flow(count[0].name)}"
            rules.append(counted)
        if largest := layout.measures.get("largest"):
            yield f"largest: {flow([column.name for column in largest])}  # largest first"
            rules.append(p_percent if len(largest) > 1 else {"rule": "dominance", "n": 1, "k": 85})
        if (lower := layout.measures.get("lower")) and (upper := layout.measures.get("upper")):
            rules.append({"rule": "given", "lower": lower[0].name, "upper": upper[0].name})
        if not rules:
            yield "# Amounts, unlike counts, need contributor_count or largest, and rules that use them."
            rules = [small_count] if all(column.whole or column.ambiguous for column in _numbers(layout)) else []
    yield "# Examples only: put your office's rules here, and keep their parameters confidential."
    yield "rules:" if rules else "rules: []  # NEEDED"
    yield from (f"  - {flow(rule)}" for rule in rules)


def _protection(layout: Layout) -> Iterator[str]:
    yield "\nsuppression:"
    yield "  method: auto"
    if _numbers(layout) and not layout.cells:
        yield "  # A firm knows its own figure. With `exact`, it cannot compute a rival's, but may come very close."
        yield "  insiders: full  # none | exact | full. `full` keeps every protection level against it too"
    else:
        yield "  insiders: exact  # none | exact | full: what a sole contributor must not be able to work out"
    yield "\noutputs:"
    yield "  # Two safe releases can give cells away together: one shows what the other hid."
    yield "  republish: protect  # a rerun also protects what went before it. For trials, use another --out"
    yield "  # csv: true  # beside the Parquet file"
    yield "  # excel: true"
