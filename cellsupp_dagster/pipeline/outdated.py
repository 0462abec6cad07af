"""Going on from steps that were stored at version 1.

That version did not know of the floor under a count, nor of sums that only the records show, and it missed some
primaries. So its table and its primaries are computed again, and its pattern counts only if it is proven anew.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cellsupp_dagster.audit import verify
from cellsupp_dagster.errors import ProtectionError
from cellsupp_dagster.inputs.reading import read_input
from cellsupp_dagster.inputs.sources import UNREADABLE, source_hash
from cellsupp_dagster.pipeline.fingerprints import require_current
from cellsupp_dagster.pipeline.results import ChosenPattern, Step
from cellsupp_dagster.problem import Mask, Pattern, Problem
from cellsupp_dagster.sensitivity import Primaries, find_primaries
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.suppression import find_witnesses
from cellsupp_dagster.table import Table, validate_table

_OTHER_CELLS = "this one finds other cells in the same input"


def renewed_table(spec: Spec, table: Step[Table]) -> Step[Table]:
    if not table.outdated:
        return table
    if table.origin.from_file and source_hash(spec.input) != UNREADABLE:
        require_current(spec, table, input_too=True)
        rows = read_input(spec)
    else:
        assert table.load_raw is not None, "only a stored step is outdated"
        raw = table.load_raw()
        require_current(spec, table, raw)
        rows = raw.data
    today = validate_table(rows, spec)
    if not np.array_equal(today.labels(today.printed).to_numpy(), table.data.labels().to_numpy()):
        raise _refusal(spec, _OTHER_CELLS)
    return replace(table, data=today, outdated=False)


def renewed(spec: Spec, table: Step[Table], primaries: Step[Primaries]) -> tuple[Step[Table], Step[Primaries]]:
    if not (table.outdated or primaries.outdated):
        return table, primaries
    table = renewed_table(spec, table)
    return table, replace(primaries, data=find_primaries(table.data, spec), outdated=False)


def hidden_in(spec: Spec, table: Table, chosen: Step[ChosenPattern]) -> Mask:
    """The pattern on today's table. An outdated one has only the printed cells."""
    if not chosen.outdated:
        return chosen.data.pattern.hidden[: table.size]
    if chosen.figures["cells"] != table.printed.sum():
        raise _refusal(spec, _OTHER_CELLS)
    hidden = ~table.printed
    hidden[table.printed] = chosen.data.pattern.hidden[: chosen.figures["cells"]]
    return hidden


def proven_anew(spec: Spec, table: Table, problem: Problem, chosen: Step[ChosenPattern]) -> Pattern:
    """The same rows suppressed, with witnesses for today's `problem` and no claim to be the best."""
    pattern, hidden = chosen.data.pattern, problem.forced.copy()
    hidden[np.flatnonzero(table.printed)] = hidden_in(spec, table, chosen)[table.printed]
    if not (problem.forced & ~hidden).any():
        witnesses = find_witnesses(problem, hidden, spec.suppression)
        if pattern.witnesses.shape[1] == witnesses.shape[1]:
            witnesses = sp.vstack([witnesses, pattern.witnesses], format="csr")
        if verify(problem, hidden, witnesses).safe:
            return Pattern(hidden, witnesses, time_limited=pattern.time_limited)
    raise _refusal(spec, "their pattern cannot be proven safe against all that a reader is now taken to know")


def _refusal(spec: Spec, reason: str) -> ProtectionError:
    return ProtectionError(
        f"The steps of {spec.name} were stored by an earlier cellsupp, and {reason}. Run them again from raw_table. "
        "If their table has gone out, set outputs.republish: protect first."
    )
