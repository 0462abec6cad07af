"""The first page, for whoever signs: plain words, and no cell's value."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cellsupp_dagster.audit.naming import counted
from cellsupp_dagster.outputs.cells import Outcome
from cellsupp_dagster.outputs.words import listed, percent
from cellsupp_dagster.problem import Mask
from cellsupp_dagster.sensitivity import Reason, rules
from cellsupp_dagster.sensitivity.groups import apply_group
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.rules import (
    Dominance,
    Given,
    Group,
    MinContributors,
    OnRequest,
    PPercent,
    Rule,
    SmallCount,
    Zero,
)

_OTHER_REASONS = {
    Reason.REMAINDER: "It leaves only a small count of the public figure that it is part of.",
    Reason.OVERRIDE: "It is marked as unsafe by hand.",
    Reason.CANCELS: "It is a total of two parts that cancel, so that one would give away the other.",
    Reason.REVEALS_ZERO: "It is a zero that would give away another sensitive zero.",
}

Record = Mapping[str, Any]


def opening(spec: Spec, outcome: Outcome, record: Record, groups: Sequence[Record]) -> dict[str, Any]:
    """`groups` are the uniform groups, by dimension."""
    failing = _failing_cells(spec, outcome)
    sensitive = outcome.primaries.primary & outcome.table.printed
    waved_through = np.any([cells for _, cells in failing], axis=0) & outcome.primaries.declared_safe & ~outcome.hidden
    return {
        "verdict": _verdict(record),
        "blocked": list(_blocked(spec, record)),
        "rules": [(words, int((cells & sensitive).sum())) for words, cells in failing],
        "safety": list(_safety(spec, record)),
        "hidden": list(_hidden(spec, outcome, record)),
        "warnings": [*record["warnings"], *_cautions(int(np.sum(waved_through)), groups)],
    }


def reasons_in_words(spec: Spec, name: str) -> list[tuple[str, str]]:
    """For each Reason that a cell of one figure may have: its name in the cells file, and what it says of the cell."""
    words = defaultdict(list, {reason: [sentence] for reason, sentence in _OTHER_REASONS.items()})
    for rule in spec.for_value(name).rules:
        reason = Reason.named(rule.rule, rule.n if isinstance(rule, Dominance) else 0)
        words[Reason.ANY_ZERO if isinstance(rule, Zero) else reason].append(_rule_in_words(rule))
    words[Reason.ZERO] = words[Reason.MIN_CONTRIBUTORS]
    return [(reason.rule, " Or: ".join(words[reason])) for reason in Reason]


def _rule_in_words(rule: Rule) -> str:
    """What is true of a cell that fails it."""
    match rule:
        case MinContributors():
            provisos = ["whatever their weights"] * (not rule.weighted)
            provisos += ["not counting those with zero"] * (not rule.count_zeros)
            return ", ".join([f"It has fewer than {rule.n} contributors", *provisos]) + "."
        case SmallCount():
            return f"It is a count from {int(not rule.zeros)} to {rule.n - 1}."
        case PPercent():
            who = "The second largest contributor" if rule.coalition == 1 else f"The next {rule.coalition} together"
            knowing = f", knowing the rest to within {rule.q:g}\u00a0%" * (rule.q < 100)
            return f"{who} could estimate the largest contributor's figure to within {rule.p:g}\u00a0%{knowing}."
        case Dominance():
            who = "One contributor makes" if rule.n == 1 else f"Its {rule.n} largest contributors make"
            return f"{who} up more than {rule.k:g}\u00a0% of it."
        case Group():
            who = f"all but at most {rule.margin}" if rule.margin else "all"
            which = f"{rule.dimension} {listed(rule.codes, 'or')}" if rule.codes else f"the same {rule.dimension}"
            return f"It would show that {who} of a group have {which}."
        case Zero():
            return "It has contributors, and its figure is zero."
        case OnRequest():
            faults = [] if rule.k is None else [f"makes up more than {rule.k:g}\u00a0% of it"]
            faults += [] if rule.n is None else [f"is one of fewer than {rule.n} in it"]
            return f"A contributor who has asked for protection {listed(faults, 'or')}."
        case Given():
            return "The input gives it a protection level."


def _failing_cells(spec: Spec, outcome: Outcome) -> list[tuple[str, Mask]]:
    """Each rule in words, with the cells that fail it. Figures that share a rule share its line."""
    cells: dict[str, Mask] = defaultdict(lambda: np.zeros(outcome.table.size, bool))
    figures = defaultdict(list)
    for name in spec.protected_values:
        judged = outcome.table.of(spec.figures[name].shadow or name) if spec.values else outcome.table
        for rule in spec.for_value(name).rules:
            if isinstance(rule, Group):
                levels = apply_group(rule, judged)
            else:
                levels = rules.apply(rule, judged.summary, judged.extras)
            cells[_rule_in_words(rule)] |= levels.fires
            figures[_rule_in_words(rule)].append(judged.name)
    lines = [
        (words + f" For {listed(dict.fromkeys(figures[words]))}." * (len(spec.protected_values) > 1), failing)
        for words, failing in cells.items()
    ]
    others = ((words, outcome.primaries.reason == reason) for reason, words in _OTHER_REASONS.items())
    return lines + [(words, failing) for words, failing in others if failing.any()]


def _verdict(record: Record) -> str:
    count, lost = record["primaries"] + record.get("unprinted_primaries", 0), record.get("given_away_earlier")
    if lost:
        return (
            f"An earlier release gave away {counted(lost, 'sensitive cell')}, which nothing can protect now. "
            "The protection of the others was checked, and holds."
        )
    if not count:
        return "No cell is sensitive under the rules below."
    cells = "the one sensitive cell" if count == 1 else f"all {count:,} sensitive cells"
    return f"The protection of {cells} was checked, and holds."


def _blocked(spec: Spec, record: Record) -> Iterator[str]:
    for name, message in record.get("failed_checks", {}).items():
        if name != "share_hidden":
            yield f"The {name} check fails: {message}"
            continue
        for what in ("cells", "value"):
            share, limit = record[f"share_{what}_hidden"], getattr(spec.checks, f"max_share_{what}_hidden")
            if limit is not None and share > limit:
                yield f"It hides {percent(share)} of the {what}, and the limit is {percent(limit)}."


def _safety(spec: Spec, record: Record) -> Iterator[str]:
    figures = [spec.for_value(name) for name in spec.protected_values]
    yield (
        "Anyone who reads all the tables of this release together, and works back from the totals: they cannot "
        "work out a sensitive cell, or estimate it more closely than the rules allow."
    )
    if spec.outputs.small_mark or any(getattr(rule, "protection", "") == "exact" for rule in spec.all_rules):
        yield "For a small count the promise is less: a reader may learn that it is small, but cannot work it out."
    insiders = record["insiders"] if any(figure.knows_sole_contributors for figure in figures) else "none"
    if insiders != "none":
        limit = "nor estimate it too closely" if insiders == "full" else "though they may come close"
        yield f"A contributor who is alone in a cell, and so knows its figure: they cannot work out another's, {limit}."
    if earlier := len(record["earlier_releases"]) + len(spec.previous):
        yield f"Someone who also has the {counted(earlier, 'earlier release')} that this one takes into account."
    if (whole := record.get("proven_in_whole_numbers")) is not None and record["primaries"]:
        rest = " For the others that is not proven." * (whole < record["primaries"])
        yield (
            f"A reader who also uses the fact that counts are whole numbers: proven for {whole:,} of the "
            f"{counted(record['primaries'], 'sensitive cell')}.{rest}"
        )
    unsafe = ["a contributor who is alone in a cell"] * (insiders == "none")
    unsafe += ["contributors who pool what they know", "other tables from the same data that the spec does not list"]
    yield f"Not covered: {'; '.join(unsafe)}."


def _hidden(spec: Spec, outcome: Outcome, record: Record) -> Iterator[str]:
    primaries, secondaries, names = record["primaries"], record["secondaries"], spec.protected_values
    yield (
        f"{primaries + secondaries:,} of the {counted(record['cells'], 'cell')}, totals included "
        f"({percent(record['share_cells_hidden'])}). Of these, {counted(primaries, 'is', 'are')} sensitive (primary), "
        f"and {counted(secondaries, 'is', 'are')} hidden so that those cannot be worked out from totals (secondary)."
    )
    table, shares = outcome.table, []
    for name in names:
        size = np.abs(table.variables[name].value[table.printed])
        shares.append(f"{percent(size[outcome.hidden[table.printed]].sum() / (size.sum() or 1.0))} of {name}")
    yield f"The hidden cells hold {listed(shares)}, summed over all cells and totals."
    if by_hand := int(((outcome.primaries.must_hide | outcome.primaries.must_publish) & table.printed).sum()):
        yield f"{counted(by_hand, 'cell is', 'cells are')} hidden or published by a decision made by hand."
    if unprinted := record.get("unprinted_primaries"):
        yield (
            f"{counted(unprinted, 'more sensitive cell has', 'more sensitive cells have')} no row, being a difference "
            "between printed ones, and the same protection."
        )


def _cautions(waved_through: int, groups: Sequence[Record]) -> Iterator[str]:
    if waved_through:
        yield f"Although failing a rule, {counted(waved_through, 'cell is', 'cells are')} declared safe and published."
    if groups:
        counts = listed(f"{counted(own['groups'], 'group')} in {own['dimension']}" for own in groups)
        yield (
            f"Some groups are all in one category: {counts}. Whoever knows a member can learn that category, even "
            "where the numbers are hidden. If it is sensitive, add a group rule."
        )
