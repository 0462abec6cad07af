"""Guessing what each column is for. Each step takes the columns that it is sure of, and leaves the rest to the next."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from pathlib import Path

from cellsupp_dagster.drafting.columns import MEASURES, TOTALS, Column, combinations
from cellsupp_dagster.drafting.roles import ACROSS, SPREAD_VALUE, Chain, Roles, printed_labels
from cellsupp_dagster.drafting.sums import share_along, sums_across, sums_down
from cellsupp_dagster.errors import InputError
from cellsupp_dagster.inputs.ratios import Quotient, find_ratio, named_like_a_ratio

_MANY = 20  # distinct codes, past which a column that hardly repeats identifies the records
_FEW = 12  # distinct whole numbers, up to which they are codes
_NEARLY_ALL = 0.8  # of the codes have a name of their own: two towns may share one


def guess_roles(columns: list[Column], data: Path) -> Roles:
    roles = Roles(columns, unused=list(columns))
    ratios = _take_ratios(roles)
    aside = [*ratios, *_take_design(roles)]
    _take_labels(roles)
    _take_named_contributor(roles)
    _take_spread(roles, [ratio for ratio in ratios.values() if ratio])
    aside += _take_identifiers(roles)
    aside += _take_classifications(roles, data)
    if not roles.classifications:
        raise InputError(f"{data.name} has no column that looks like a classification. Is its header missing?")
    roles.cells = not roles.contributor and (bool(roles.spread) or _is_tabulated(roles))
    _take_values(roles, ratios)
    if any(re.fullmatch(r"[-\d.,]+", column.name) for column in roles.values):
        raise InputError(f"{data.name} seems to start with a record. Add a row with the columns' names.")
    if roles.cells:
        _find_sums_and_shares(roles, ratios)
    left = [*roles.unused, *aside, *roles.labels.values()]
    used = [*roles.values, *(label for c in roles.classifications for label in printed_labels(roles, c))]
    roles.unused = [column for column in columns if column in left and column not in used]
    return roles


def _take_ratios(roles: Roles) -> dict[Column, Quotient | None]:
    """Percentages, rates and means cannot be summed. Each comes with the columns that it is made of, if any."""
    named = roles.take(lambda c: c.numbers is not None and named_like_a_ratio(c.name) and not c.is_probability)
    figures = {column.name: column.values for column in roles.numeric}
    return {column: find_ratio(column.values, figures) for column in named}


def _take_design(roles: Roles) -> list[Column]:
    """The columns that describe the sample and the groups of firms. Returns those that the spec cannot use."""
    holdings = roles.take(lambda column: column.named_like("holding"))
    weights = roles.take(lambda column: column.numbers is not None and column.named_like("weight"))
    probabilities = roles.take(lambda column: column.is_probability)
    roles.holding, roles.weight = next(iter(holdings), None), next(iter(weights), None)
    roles.probability = next(iter(probabilities), None)
    return [*holdings[1:], *weights[1:], *probabilities, *roles.take(lambda column: column.named_like("design"))]


def _take_labels(roles: Roles) -> None:
    """Pair each column of names with the coarsest column of codes that nearly matches it one to one."""
    for names in [column for column in roles.texts if column.named_like("name") or column.names_firms]:
        matching = [
            column
            for column in roles.unused
            if (column.numbers is None or column.named_like("identifier", "class") or _is_labelled(column, names))
            and not (column is names or column in roles.labels or column.named_like("name"))
            and (_is_labelled(column, names) or _NEARLY_ALL * column.distinct <= names.distinct)
            and column.determines(names)
        ]
        if matching:
            codes = min(matching, key=lambda column: (not _is_labelled(column, names), column.distinct))
            roles.labels[codes] = names
            roles.unused.remove(names)


def _is_labelled(codes: Column, names: Column) -> bool:
    return names.name.lower() in (f"{codes.name.lower()}{gap}{word}" for gap in " _" for word in ("label", "name"))


def _take_named_contributor(roles: Roles) -> None:
    """A column that is called like a respondent or holds firms' names, or else an id that is no class's."""

    def of_respondents(column: Column) -> bool:
        return any(c.named_like("respondent") or c.names_firms for c in (column, roles.labels.get(column, column)))

    ids = [column for column in roles.unused if column.named_like("identifier") and not column.named_like("class")]
    if any(column.total for column in roles.texts) and roles.has_no_repeats([*ids, *roles.texts]):
        ids = [column for column in ids if column.distinct == roles.rows]  # the others head the cells of a table
    candidates = [column for column in roles.unused if of_respondents(column) and not _is_an_amount(column)] + ids
    roles.contributor = min(candidates, key=lambda column: column.named_like("name"), default=None)
    roles.take(lambda column: column is roles.contributor)


def _is_an_amount(column: Column) -> bool:
    return column.numbers is not None and not column.whole


def _take_spread(roles: Roles, ratios: list[Quotient]) -> None:
    """The columns of a cross-tab: one is their total, or all are headed by years or ranges."""
    figures = [c for c in roles.numeric if not c.named_like("identifier", "class") and c not in roles.labels]
    if len(figures) < 2:
        return
    names = [column.name.lower() for column in figures]
    headed = any(name in TOTALS for name in names) or all(re.match(r"\d{4}$|\d+ ?[-+]", name) for name in names)
    keys = [column for column in roles.unused if column not in figures]
    tabulated = not roles.contributor and roles.has_no_repeats(keys)
    if not headed and (not tabulated or any(column.named_like(*MEASURES[1:]) for column in figures)):
        return
    sums = sums_across(figures, ratios)
    if headed or (sums and sums.total and sums.others is not None):
        roles.spread, roles.spread_sums = roles.take(lambda column: column in figures), sums


def _take_identifiers(roles: Roles) -> list[Column]:
    """Columns that tell records or contributors apart. One becomes the contributor, if none is yet."""
    if roles.spread_sums and not roles.contributor:
        return []  # each row of such a sheet has a code of its own

    def identifies(column: Column) -> bool:
        if (known := roles.contributor) and column.numbers is None:
            alias = column.distinct >= _NEARLY_ALL * known.distinct > _FEW / 2 and known.determines(column)
            if alias or column.names_firms or column.named_like("respondent"):
                return True
        if column.named_like("identifier") and not column.named_like("class"):
            return bool(known) and column.distinct > roles.rows / 4
        if column.total or column.distinct <= _MANY:
            return False
        if column.named_like("class"):
            return _is_a_key(roles, column)
        if column.numbers is None:
            names = column.named_like("name") and not any(other.total for other in roles.texts)
            return (names or column.distinct > roles.rows / 2) and len(roles.texts) + bool(known) > 1
        return not known and column is roles.columns[0] and column.whole and len(roles.numeric) > 1

    found = roles.take(identifies)
    if found and not roles.contributor:
        roles.contributor = found.pop(0)
        found += roles.take(identifies)
    return found


def _is_a_key(roles: Roles, column: Column) -> bool:
    """A plain `code` for each row, beside a name and other classes, is a register's."""
    others = [other for other in roles.texts if other is not column]
    return column.name.lower() == "code" and column.distinct == roles.rows and bool(others)


def _take_classifications(roles: Roles, data: Path) -> list[Column]:
    """Chain the columns that nest. Returns those that add nothing: constants, and second codes for one class."""
    classes = roles.take(lambda column: column.numbers is None or _classifies(roles, column))
    # A code for each row nests in everything. That means something only where a row is a whole line of a table.
    most = roles.rows if roles.spread and not roles.contributor else roles.rows / 2
    chains: list[list[Column]] = []
    idle = []
    for column in sorted(classes, key=lambda column: (-column.distinct, _length(column))):
        above = [chain for chain in chains if chain[0].distinct <= most and chain[0].determines(column)]
        if column.distinct == 1 or (not above and any(c[-1].distinct == most == roles.rows for c in chains)):
            idle.append(column)
        elif not above:
            chains.append([column])
        elif above[-1][0].distinct > column.distinct:
            above[-1].insert(0, column)
        elif column.numbers is None and above[-1][0] not in roles.labels:
            roles.labels[above[-1][0]] = column
        else:
            idle.append(column)
    chains.sort(key=lambda chain: classes.index(chain[-1]))
    roles.classifications = [Chain(chain, _hierarchy_beside(data, chain)) for chain in chains]
    return idle


def _length(column: Column) -> float:
    """Of two columns for the same classes, the one of shorter words has the codes."""
    return float(column.codes.categories.str.len().to_numpy().mean())


def _classifies(roles: Roles, column: Column) -> bool:
    """Numbers are codes if their name or their labels say so, if they are few, or if they subdivide some text.

    An amount subdivides its own size classes, and as a dimension it would be published firm by firm.
    """
    if column.named_like("class", "identifier") or column in roles.labels:
        return True
    if not column.whole or column is roles.numeric[-1] or column.named_like("amount", *MEASURES):
        return False
    texts = [
        other for other in roles.texts if other.distinct > 1 and (column.named_like("age") or not other.holds_bands)
    ]
    return column.distinct <= roles.rows / 4 and (column.distinct <= _FEW or any(map(column.determines, texts)))


def _hierarchy_beside(data: Path, levels: list[Column]) -> Path | None:
    if len(levels) > 1 or not re.fullmatch(r"[\w -]{1,100}", levels[0].name):
        return None
    files = (data.parent / f"{levels[0].name}{suffix}" for suffix in (".xlsx", ".csv", ".hrc"))
    return next((file for file in files if file != data and file.is_file()), None)


def _is_tabulated(roles: Roles) -> bool:
    """Each combination of codes is there once, and there are totals or most combinations are there."""
    leaves = [classification.leaf for classification in roles.classifications]
    if not roles.numeric or not roles.has_no_repeats(leaves):
        return False
    described = any(column.named_like("contributor_count", "lower") for column in roles.numeric)
    return described or any(c.total for c in leaves) or 2 * roles.rows > math.prod(c.distinct for c in leaves)


def _take_values(roles: Roles, ratios: dict[Column, Quotient | None]) -> None:
    """One value, or the two that a rate or a mean is made of."""
    if roles.spread:
        return
    measures = MEASURES if roles.cells else ()
    ranked = sorted(roles.numeric, key=lambda c: (c.named_like(*measures), c.named_like("population")))
    roles.values = roles.take(lambda column: column in ranked[:1])
    roles.measures = {role: roles.take(_number_named_like(role)) for role in measures}
    if any(roles.measures.values()):
        return  # they describe one figure only
    available = {column.name: column for column in (*roles.values, *roles.numeric)}
    for column, ratio in ratios.items():
        if ratio and ratio.numerator in available and ratio.denominator in available:
            roles.values = list(dict.fromkeys([*roles.values, *(available[name] for name in ratio[:2])]))
            roles.derived[column.name] = {"ratio": [*ratio[:2]], "per": ratio.per, "decimals": ratio.decimals}


def _number_named_like(role: str) -> Callable[[Column], bool]:
    return lambda column: column.numbers is not None and column.named_like(role)


def _find_sums_and_shares(roles: Roles, ratios: dict[Column, Quotient | None]) -> None:
    total = roles.spread_sums and roles.spread_sums.total
    for ratio in ratios.values():
        if total and ratio and (ratio.denominator, ratio.per) == (total, 100):
            roles.derived["percent"] = {"share": SPREAD_VALUE, "of": ACROSS, "decimals": ratio.decimals}
    figure = next((c for c in roles.spread if c.name == total), None) or (roles.spread or roles.values)[0]
    for classification in roles.classifications:
        line = combinations([c.leaf for c in roles.classifications if c is not classification], roles.rows)
        if len(classification.levels) == 1 and classification.hierarchy is None:
            classification.sums = sums_down(classification.leaf, line, figure.values)
        for column in (column for column in ratios if roles.values and column.name not in roles.derived):
            if ratio := share_along(column, classification.leaf, classification.total, line, figure.values):
                share = {"share": figure.name, "of": classification.leaf.name, "decimals": ratio.decimals}
                roles.derived[column.name] = share
