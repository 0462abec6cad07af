"""What became of each cell, and the confidential cells file that records it."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import scipy.sparse as sp

from cellsupp_dagster.attacker import truth
from cellsupp_dagster.audit import Verdict
from cellsupp_dagster.audit.naming import beside
from cellsupp_dagster.outputs.arrow import bare_parquet, words_at
from cellsupp_dagster.problem import Mask, Problem
from cellsupp_dagster.sensitivity import Primaries
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table
from cellsupp_dagster.table.floors import has_floor
from cellsupp_dagster.table.hierarchy import to_json
from cellsupp_dagster.table.keys import Codes
from cellsupp_dagster.versions import CELLS_FILE, CONTRIBUTIONS_FILE

STATUSES = ("safe", "primary", "secondary", "unprinted")
_MOST_WITNESS_ENTRIES = 4_000_000  # Arrow reads no footer entry of more than 100 MB
FIXED = ("", "publish", "hide", "earlier_release")


@dataclass(frozen=True)
class Outcome:
    """What became of each cell of a table. Only `problem` and `proof` go on to further figures and cells."""

    table: Table
    primaries: Primaries
    hidden: Mask
    forced: Mask
    problem: Problem
    proof: Verdict
    kept_witnesses: sp.csr_matrix | None = None  # where a later release would take long to find them again

    @property
    def status(self) -> np.ndarray:
        """Indices into STATUSES."""
        return np.select([self.primaries.primary, ~self.table.printed, self.hidden], [1, 3, 2]).astype(np.int8)

    @property
    def fixed(self) -> np.ndarray:
        """Indices into FIXED: why the search had no say in a cell that is not primary."""
        decided = self.primaries
        earlier = self.forced & ~decided.primary & self.table.printed
        return np.select([decided.must_publish, decided.must_hide, earlier], [1, 2, 3]).astype(np.int8)


def cells_file(spec: Spec, outcome: Outcome) -> bytes:
    """attacker/truth.py reads it for a later release."""
    table, primaries, several = outcome.table, outcome.primaries, len(spec.protected_values) > 1
    facts = {"status": words_at(outcome.status, STATUSES), "rule": _rules(primaries)}
    for name in spec.protected_values:
        own = _protection(spec, name, outcome)
        facts |= {f"{name}.{key}" if several else key: column for key, column in own.items()}
    facts["fixed"] = words_at(outcome.fixed, FIXED)
    if table.contributors is not None:
        facts["contributors"] = table.contributors
    if spec.weight is not None:
        facts["respondents"] = table.summary.count(weighted=False)
    if "sdmx" in spec.outputs.status_codes:
        facts["CONF_STATUS"] = primaries.sdmx_status(outcome.hidden)
    if "tau_argus" in spec.outputs.status_codes:
        facts["tau_argus_status"] = primaries.argus_status(outcome.hidden, outcome.forced)
    if not table.printed.all():
        facts["printed"] = table.printed
    values = {name: table.variables[name].value for name in spec.figures}
    return bare_parquet(pa.table(beside(_codes(table, table.codes) | values, facts)), _footer(spec, outcome))


def contributions_file(spec: Spec, table: Table) -> bytes | None:
    """Each contributor's weighted amounts in each finest cell, by which a later release judges its changes."""
    entries = table.contributions
    if entries is None or spec.input.kind != "microdata":
        return None
    figures = {name: table.variables[name].contributions for name in spec.protected_values}
    amounts = {name: own.weighted for name, own in figures.items() if own is not None}
    identity = np.zeros(len(entries.who), np.uint64) if entries.identity is None else entries.identity
    columns = beside(_codes(table, entries.finest[:, entries.cell]) | amounts, {"contributor": identity})
    return bare_parquet(pa.table(columns), {truth.VERSION: str(CONTRIBUTIONS_FILE.version)})


def _protection(spec: Spec, name: str, outcome: Outcome) -> dict[str, Any]:
    """Of one figure, with its levels as they were enforced."""
    table, primaries, problem, proof = outcome.table, outcome.primaries.of(name), outcome.problem, outcome.proof
    cells = spec.protected_values.index(name) * table.size + np.arange(table.size)
    facts = {
        "rule": _rules(primaries),
        "lower": np.where(primaries.primary, problem.lower[cells], 0.0),
        "upper": np.where(primaries.primary, problem.upper[cells], 0.0),
        "lower_achieved": pa.array(proof.reach_below[cells], mask=~primaries.primary),
        "upper_achieved": pa.array(proof.reach_above[cells], mask=~primaries.primary),
    }
    # Elsewhere, the file tells its reader nothing of a suppressed cell that the spec does not say again.
    if spec.values or spec.whole_units or has_floor(spec, name) or not table.printed.all():
        facts["room_below"] = pa.array(problem.room_below[cells], mask=~outcome.hidden)
        facts["room_above"] = pa.array(problem.room_above[cells], mask=~outcome.hidden)
    return facts


def _footer(spec: Spec, outcome: Outcome) -> dict[str, str]:
    table, witnesses = outcome.table, outcome.kept_witnesses
    footer = {truth.VERSION: str(CELLS_FILE.version), truth.HIERARCHIES: to_json(table.dimensions)}
    if (implied := table.grid.implied).shape[0]:
        terms = {"start": implied.indptr, "cell": implied.indices, "sign": implied.data}
        footer[truth.IMPLIED] = json.dumps({key: numbers.tolist() for key, numbers in terms.items()})
    if recodes := {name: dimension.recode for name, dimension in spec.dimensions.items() if dimension.recode}:
        footer[truth.RECODES] = json.dumps(recodes)
    if witnesses is not None and witnesses.nnz <= _MOST_WITNESS_ENTRIES:
        own = {
            name: witnesses[:, at * table.size : (at + 1) * table.size] for at, name in enumerate(spec.protected_values)
        }
        footer[truth.WITNESSES] = json.dumps(
            {name: truth.packed(it[it.getnnz(axis=1) > 0]) for name, it in own.items()}
        )
    return footer


def _rules(primaries: Primaries) -> pa.Array:
    return words_at(primaries.rule.codes, primaries.rule.categories)


def _codes(table: Table, codes: Codes) -> dict[str, pa.Array]:
    return {dim.name: words_at(at, dim.codes) for dim, at in zip(table.dimensions, codes, strict=True)}
