"""Tabulating records."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellsupp_dagster.inputs.schemas import WAIVED, says
from cellsupp_dagster.inputs.sums import FLOAT_NOISE, sum_by
from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.rules import OnRequest
from cellsupp_dagster.table.building import Cells, keeps_contributions
from cellsupp_dagster.table.contributions import Contributions, Summary, known_bounds
from cellsupp_dagster.table.contributors import identities, number_contributors
from cellsupp_dagster.table.keys import Codes, distinct, group
from cellsupp_dagster.table.plan import Plan
from cellsupp_dagster.table.public_figures import check_not_repeated
from cellsupp_dagster.table.rollup import Rollup
from cellsupp_dagster.table.stacked import check_stacked
from cellsupp_dagster.table.table import Table
from cellsupp_dagster.table.variable import Variable

_LARGEST_SHOWN = 2  # contributions to an amount that the report shows, whatever the rules read


def tabulate(rows: pd.DataFrame, plan: Plan, codes: Codes, spec: Spec) -> Table:
    """Sum the records into the finest cells, and those into the totals. The rows have a column for each figure."""
    records = _Records.of(rows, codes, spec)
    check_not_repeated(rows, records.cell, spec)
    everywhere = np.ones(records.finest.shape[1], bool)
    check_stacked(plan.dimensions, records.finest, records.per_finest_cell(rows[spec.value_name]), everywhere, spec)
    cells = Cells.of(plan, records.finest, np.bincount(records.cell[records.member]).astype(np.float64), spec)
    variables = [_variable(rows, records, cells.rollup, name, spec) for name in spec.figures]
    grid = cells.grid([variable.value for variable in variables if variable.additive])
    for at, variable in enumerate(variables):
        if not variable.additive:  # it may yet add up, if no table tells a contributor's cells apart
            noise = FLOAT_NOISE * (abs(grid.equations) @ variable.value)
            variables[at] = replace(variable, additive=bool((np.abs(grid.equations @ variable.value) <= noise).all()))
    return Table.on(grid, variables, spec.value_name, pd.DataFrame())


@dataclass(frozen=True, eq=False)
class _Records:
    """What all figures share. An entry is a contributor's records in one finest cell."""

    finest: Codes
    cell: Ints
    who: Ints
    weight: Floats | None
    waived: Mask | None
    requests: dict[str, Mask]  # by the rule's key
    identity: NDArray[np.uint64] | None  # per contributor, where a later step reads it
    entry: Ints  # of each record
    member: Ints  # a record of each entry

    @classmethod
    def of(cls, rows: pd.DataFrame, codes: Codes, spec: Spec) -> _Records:
        finest, cell = distinct(codes)
        weight = rows[spec.weight].to_numpy(np.float64) if spec.weight else None
        waived = says(rows[spec.waiver], WAIVED).to_numpy() if spec.waiver else None
        amounts = [rows[name].to_numpy(np.float64) for name in reversed(spec.figures)]
        asking = [rule for rule in spec.all_rules if isinstance(rule, OnRequest)]
        requests = {rule.key: says(rows[rule.column], rule.codes).to_numpy() for rule in asking}
        who = number_contributors(rows, spec, cell, [*requests.values(), waived, weight, *amounts])
        identity = identities(rows, spec, who) if keeps_contributions(spec) else None
        member, entry = group(cell * (int(who.max()) + 1) + who)
        return cls(finest, cell, who, weight, waived, requests, identity, entry, member)

    def per_finest_cell(self, column: pd.Series | Floats) -> Floats:
        """The weighted sums."""
        values = np.asarray(column, np.float64)
        return sum_by(self.cell, values if self.weight is None else values * self.weight)

    def contributions(self, amount: Floats) -> Contributions:
        """Sum the records of each entry, as the kernel does a contributor's entries within a total."""
        weight, waived, entry = self.weight, self.waived, self.entry
        cell, who = self.cell[self.member], self.who[self.member]
        if len(self.member) == len(entry):
            weight = None if weight is None else weight[self.member]
            waived = None if waived is None else waived[self.member]
            return Contributions(self.finest, cell, who, amount[self.member], weight, waived)
        net = sum_by(entry, amount)
        if weight is not None:
            least, most = np.full(len(net), np.inf), np.zeros(len(net))
            np.minimum.at(least, entry, weight)
            np.maximum.at(most, entry, weight)
            gross, mass = sum_by(entry, np.abs(amount)), sum_by(entry, np.abs(amount) * weight)
            mean = np.maximum(mass / np.where(gross > 0, gross, 1.0), least)
            if (uneven := (most > least) & (gross > np.abs(net))).any():
                net = np.where(uneven, sum_by(entry, amount * weight) / mean, net)
            weight = mean
        if waived is not None:
            waived = np.bincount(entry, ~waived) == 0
        return Contributions(self.finest, cell, who, net, weight, waived)


def _variable(rows: pd.DataFrame, records: _Records, rollup: Rollup, name: str, release: Spec) -> Variable:
    spec, amount = release.for_value(name), rows[name].to_numpy(np.float64) + 0.0
    extras = {}
    if spec.cost_column:
        extras["cost"] = rollup.sum(sum_by(records.cell, rows[spec.cost_column].to_numpy(np.float64)))
    for kind, bound in known_bounds(rows, spec).items():
        extras[kind] = rollup.sum(records.per_finest_cell(bound))
    contributions = records.contributions(amount)
    places = spec.places if release.figures[name].count else max(spec.places, _LARGEST_SHOWN)
    summary, sole = contributions.summarize(rollup.covers(), places)
    for key in (rule.key for rule in spec.rules if isinstance(rule, OnRequest)):
        # Everyone else is taken to have a waiver, which leaves the largest requester.
        others = np.bincount(records.entry, records.requests[key]) == 0
        largest = replace(contributions, waived=others).summarize(rollup.covers(), 0)[0].unwaived
        assert largest is not None
        extras[key] = np.minimum(largest, 1.0) if release.figures[name].count == "contributors" else largest
    if records.identity is not None:
        contributions = replace(contributions, identity=records.identity[contributions.who])
    additive = True
    if release.figures[name].count == "contributors":
        contributions = replace(contributions, amount=np.ones(len(contributions.who)))
        assert summary.contributors is not None
        additive = np.bincount(contributions.who).max() == 1
        value = rollup.sum(sum_by(contributions.cell, contributions.weighted)) if additive else summary.contributors
        summary = _of_ones(summary, value)
    else:
        value = rollup.sum(records.per_finest_cell(amount)) + 0.0
    return Variable(
        name=name,
        value=value,
        summary=summary if spec.signed else replace(summary, magnitude=value),
        sole=sole,
        extras=extras,
        contributions=contributions if keeps_contributions(release) else None,
        additive=bool(additive),
    )


def _of_ones(summary: Summary, count: Floats) -> Summary:
    """The summary of a count of contributors, to which each contributes 1."""
    largest = np.clip(count[:, None] - np.arange(summary.largest.shape[1]), 0.0, 1.0)
    return replace(
        summary, largest=largest, unwaived=None if summary.unwaived is None else np.minimum(summary.unwaived, 1.0)
    )
