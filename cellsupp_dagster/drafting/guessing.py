"""Guessing what each column is for. Each step takes the columns that it is sure of, and leaves the rest to the next."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from pathlib import Path

from cellsupp_dagster.drafting.columns import MEASURES, TOTALS, Column, combinations
from cellsupp_dagster.drafting.layout import ACROSS, SPREAD_VALUE, Classification, Layout, printed_labels
from cellsupp_dagster.drafting.sums import share_along, sums_across, sums_down
from cellsupp_dagster.errors import InputError
from cellsupp_dagster.inputs.ratios import Ratio, find_ratio, named_like_a_ratio

_MANY = 20  # distinct codes, past which a column that hardly repeats identifies the records
_FEW = 12  # distinct whole numbers, up to which they are codes
_NEARLY_ALL = 0.8  # of the codes have a name of their own: two towns may share one


def guess_layout(columns: list[Column], data: Path) -> Layout:
    layout = Layout(columns, unused=list(columns))
    ratios = _take_ratios(layout)
    aside = [*ratios, *_take_design(layout)]
    _take_labels(layout)
    _take_named_contributor(layout)
    _take_spread(layout, [ratio for ratio in ratios.values() if ratio])
    aside += _take_identifiers(layout)
    aside += _take_classifications(layout, data)
    if not layout.classifications:
        raise InputError(f"{data.name} has no column that looks like a classification. Is its header missing?")
    layout.cells = not layout.contributor and (bool(layout.spread) or _is_tabulated(layout))
    _take_values(layout, ratios)
    if any(re.fullmatch(r"[-\d.,]+", column.name) for column in layout.values):
        raise InputError(f"{data.name} seems to start with a record. Add a row with the columns' names.")
    if layout.cells:
        _find_sums_and_shares(layout, ratios)
    left = [*layout.unused, *aside, *layout.labels.values()]
    used = [*layout.values, *(label for c in layout.classifications for label in printed_labels(layout, c))]
    layout.unused = [column for column in columns if column in left and column not in used]
    return layout


def _take_ratios(layout: Layout) -> dict[Column, Ratio | None]:
    """Percentages, rates and means cannot be summed. Each comes with the columns that it is made of, if any."""
    named = layout.take(lambda c: c.numbers is not None and named_like_a_ratio(c.name) and not c.is_probability)
    figures = {column.name: column.values for column in layout.numeric}
    return {column: find_ratio(column.values, figures) for column in named}


def _take_design(layout: Layout) -> list[Column]:
    """The columns that describe the sample and the groups of firms. Returns those that the spec cannot use."""
    holdings = layout.take(lambda column: column.named_like("holding"))
    weights = layout.take(lambda column: column.numbers is not None and column.named_like("weight"))
    probabilities = layout.take(lambda column: column.is_probability)
    layout.holding, layout.weight = next(iter(holdings), None), next(iter(weights), None)
    layout.probability = next(iter(probabilities), None)
    return [*holdings[1:], *weights[1:], *probabilities, *layout.take(lambda column: column.named_like("design"))]


def _take_labels(layout: Layout) -> None:
    """Pair each column of names with the coarsest column of codes that nearly matches it one to one."""
    for names in [column for column in layout.texts if column.named_like("name") or column.names_firms]:
        matching = [
            column
            for column in layout.unused
            if (column.numbers is None or column.named_like("identifier", "class") or _is_labelled(column, names))
            and not (column is names or column in layout.labels or column.named_like("name"))
            and (_is_labelled(column, names) or _NEARLY_ALL * column.distinct <= names.distinct)
            and column.determines(names)
        ]
        if matching:
            codes = min(matching, key=lambda column: (not _is_labelled(column, names), column.distinct))
            layout.labels[codes] = names
            layout.unused.remove(names)


def _is_labelled(codes: Column, names: Column) -> bool:
    return names.name.lower() in (f"{codes.name.lower()}{gap}{word}" for gap in " _" for word in ("label", "name"))


def _take_named_contributor(layout: Layout) -> None:
    """A column that is called like a respondent or holds firms' names, or else an id that is no class's."""

    def of_respondents(column: Column) -> bool:
        return any(c.named_like("respondent") or c.names_firms for c in (column, layout.labels.get(column, column)))

    ids = [column for column in layout.unused if column.named_like("identifier") and not column.named_like("class")]
    if any(column.total for column in layout.texts) and layout.has_no_repeats([*ids, *layout.texts]):
        ids = [column for column in ids if column.distinct == layout.rows]  # the others head the cells of a table
    candidates = [column for column in layout.unused if of_respondents(column) and not _is_an_amount(column)] + ids
    layout.contributor = min(candidates, key=lambda column: column.named_like("name"), default=None)
    layout.take(lambda column: column is layout.contributor)


def _is_an_amount(column: Column) -> bool:
    return column.numbers is not None and not column.whole


def _take_spread(layout: Layout, ratios: list[Ratio]) -> None:
    """The columns of a cross-tab: one is their total, or all are headed by years or ranges."""
    figures = [c for c in layout.numeric if not c.named_like("identifier", "class") and c not in layout.labels]
    if len(figures) < 2:
        return
    names = [column.name.lower() for column in figures]
    headed = any(name in TOTALS for name in names) or all(re.match(r"\d{4}$|\d+ ?[-+]", name) for name in names)
    keys = [column for column in layout.unused if column not in figures]
    tabulated = not layout.contributor and layout.has_no_repeats(keys)
    if not headed and (not tabulated or any(column.named_like(*MEASURES[1:]) for column in figures)):
        return
    sums = sums_across(figures, ratios)
    if headed or (sums and sums.total and sums.others is not None):
        layout.spread, layout.spread_sums = layout.take(lambda column: column in figures), sums


def _take_identifiers(layout: Layout) -> list[Column]:
    """Columns that tell records or contributors apart. One becomes the contributor, if none is yet."""
    if layout.spread_sums and not layout.contributor:
        return []  # each row of such a sheet has a code of its own

    def identifies(column: Column) -> bool:
        if (known := layout.contributor) and column.numbers is None:
            alias = column.distinct >= _NEARLY_ALL * known.distinct > _FEW / 2 and known.determines(column)
            if alias or column.names_firms or column.named_like("respondent"):
                return True
        if column.named_like("identifier") and not column.named_like("class"):
            return bool(known) and column.distinct > layout.rows / 4
        if column.total or column.distinct <= _MANY:
            return False
        if column.named_like("class"):
            return _is_a_key(layout, column)
        if column.numbers is None:
            names = column.named_like("name") and not any(other.total for other in layout.texts)
            return (names or column.distinct > layout.rows / 2) and len(layout.texts) + bool(known) > 1
        return not known and column is layout.columns[0] and column.whole and len(layout.numeric) > 1

    found = layout.take(identifies)
    if found and not layout.contributor:
        layout.contributor = found.pop(0)
        found += layout.take(identifies)
    return found


def _is_a_key(layout: Layout, column: Column) -> bool:
    """A plain `code` for each row, beside a name and other classes, is a register's."""
    others = [other for other in layout.texts if other is not column]
    return column.name.lower() == "code" and column.distinct == layout.rows and bool(others)


def _take_classifications(layout: Layout, data: Path) -> list[Column]:
    """Chain the columns that nest. Returns those that add nothing: constants, and second codes for one class."""
    classes = layout.take(lambda column: column.numbers is None or _classifies(layout, column))
    # A code for each row nests in everything. That means something only where a row is a whole line of a table.
    most = layout.rows if layout.spread and not layout.contributor else layout.rows / 2
    chains: list[list[Column]] = []
    idle = []
    for column in sorted(classes, key=lambda column: (-column.distinct, _length(column))):
        above = [chain for chain in chains if chain[0].distinct <= most and chain[0].determines(column)]
        if column.distinct == 1 or (not above and any(c[-1].distinct == most == layout.rows for c in chains)):
            idle.append(column)
        elif not above:
            chains.append([column])
        elif above[-1][0].distinct > column.distinct:
            above[-1].insert(0, column)
        elif column.numbers is None and above[-1][0] not in layout.labels:
            layout.labels[above[-1][0]] = column
        else:
            idle.append(column)
    chains.sort(key=lambda chain: classes.index(chain[-1]))
    layout.classifications = [Classification(chain, _hierarchy_beside(data, chain)) for chain in chains]
    return idle


def _length(column: Column) -> float:
    """Of two columns for the same classes, the one of shorter words has the codes."""
    return float(column.codes.categories.str.len().to_numpy().mean())


def _classifies(layout: Layout, column: Column) -> bool:
    """Numbers are codes if their name or their labels say so, if they are few, or if they subdivide some text."""
    if column.named_like("class", "identifier") or column in layout.labels:
        return True
    if not column.whole or column is layout.numeric[-1] or column.named_like(*MEASURES):
        return False
    texts = [other for other in layout.texts if other.distinct > 1]
    return column.distinct <= layout.rows / 4 and (column.distinct <= _FEW or any(map(column.determines, texts)))


def _hierarchy_beside(data: Path, levels: list[Column]) -> Path | None:
    if len(levels) > 1 or not re.fullmatch(r"[\w -]{1,100}", levels[0].name):
        return None
    files = (data.parent / f"{levels[0].name}{suffix}" for suffix in (".xlsx", ".csv", ".hrc"))
    return next((file for file in files if file != data and file.is_file()), None)


def _is_tabulated(layout: Layout) -> bool:
    """Each combination of codes is there once, and there are totals or most combinations are there."""
    leaves = [classification.leaf for classification in layout.classifications]
    if not layout.numeric or not layout.has_no_repeats(leaves):
        return False
    described = any(column.named_like("contributor_count", "lower") for column in layout.numeric)
    return described or any(c.total for c in leaves) or 2 * layout.rows > math.prod(c.distinct for c in leaves)


def _take_values(layout: Layout, ratios: dict[Column, Ratio | None]) -> None:
    """One value, or the two that a rate or a mean is made of."""
    if layout.spread:
        return
    measures = MEASURES if layout.cells else ()
    ranked = sorted(layout.numeric, key=lambda c: (c.named_like(*measures), c.named_like("population")))
    layout.values = layout.take(lambda column: column in ranked[:1])
    layout.measures = {role: layout.take(_number_named_like(role)) for role in measures}
    if any(layout.measures.values()):
        return  # they describe one figure only
    available = {column.name: column for column in (*layout.values, *layout.numeric)}
    for column, ratio in ratios.items():
        if ratio and ratio.numerator in available and ratio.denominator in available:
            layout.values = list(dict.fromkeys([*layout.values, *(available[name] for name in ratio[:2])]))
            layout.derived[column.name] = {"ratio": [*ratio[:2]], "per": ratio.per, "decimals": ratio.decimals}


def _number_named_like(role: str) -> Callable[[Column], bool]:
    return lambda column: column.numbers is not None and column.named_like(role)


def _find_sums_and_shares(layout: Layout, ratios: dict[Column, Ratio | None]) -> None:
    total = layout.spread_sums and layout.spread_sums.total
    for ratio in ratios.values():
        if total and ratio and (ratio.denominator, ratio.per) == (total, 100):
            layout.derived["percent"] = {"share": SPREAD_VALUE, "of": ACROSS, "decimals": ratio.decimals}
    figure = next((c for c in layout.spread if c.name == total), None) or (layout.spread or layout.values)[0]
    for classification in layout.classifications:
        line = combinations([c.leaf for c in layout.classifications if c is not classification], layout.rows)
        if len(classification.levels) == 1 and classification.hierarchy is None:
            classification.sums = sums_down(classification.leaf, line, figure.values)
        for column in (column for column in ratios if layout.values and column.name not in layout.derived):
            if ratio := share_along(column, classification.leaf, classification.total, line, figure.values):
                share = {"share": figure.name, "of": classification.leaf.name, "decimals": ratio.decimals}
                layout.derived[column.name] = share
