"""`cellsupp audit`: attack a published table, knowing only it and the spec."""

from __future__ import annotations

import logging
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cellsupp_dagster.attacker import build_problem, cell_namer
from cellsupp_dagster.audit import Attack, attack
from cellsupp_dagster.audit.reading import Reading, read_pattern
from cellsupp_dagster.outputs.checks import Namer, list_failures, name_with_sums
from cellsupp_dagster.outputs.files import beside
from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.pipeline.guard import guard, write_details
from cellsupp_dagster.pipeline.progress import signs_of_life
from cellsupp_dagster.problem import NOBODY, Problem
from cellsupp_dagster.sensitivity import Primaries
from cellsupp_dagster.spec import Spec, load_spec
from cellsupp_dagster.storage.addresses import folder_at
from cellsupp_dagster.storage.folders import Folder
from cellsupp_dagster.suppression import find_witnesses
from cellsupp_dagster.table import Table

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Subject:
    """A published table beside the truth."""

    table: Table
    primaries: Primaries
    problem: Problem
    reading: Reading
    name: Namer

    @classmethod
    def of(cls, spec: Spec, published: str) -> Subject:
        table = steps.validated_table(spec, steps.raw_table(spec))
        primaries = steps.primary_cells(spec, table)
        problem = build_problem(table.data, primaries.data, spec)
        reading = read_pattern(published, spec, table.data, problem)
        return cls(table.data, primaries.data, problem, reading, cell_namer(table.data, spec))

    def hints(self) -> sp.csr_matrix:
        """Witnesses from the search. They spare the attack most of its LPs, and it trusts none of them."""
        log.info("audit: looking for witnesses among %s suppressed cells", f"{self.reading.hidden.sum():,}")
        return find_witnesses(self.problem, self.reading.hidden)


@signs_of_life()
def audit(arguments: Namespace) -> int:
    spec = load_spec(arguments.spec, arguments.settings)
    folder = _confidential_folder(arguments.out, arguments.published)
    with guard(folder, spec.name):
        subject = Subject.of(spec, arguments.published)
        result = attack(subject.problem, subject.reading.hidden, subject.hints(), intervals=arguments.intervals)
        for note in subject.reading.notes:
            print(f"Note: {note}")
        primary, failing = subject.primaries.primary, result.failures.cells
        if result.safe:
            print(f"Safe: all {primary.sum():,} primaries hold, with insiders: {spec.suppression.insiders}.")
        else:
            broken = primary[failing[failing < len(primary)]].sum()
            others = f", and {len(failing) - broken:,} other cells or sums" if len(failing) > broken else ""
            print(f"Unsafe: {broken:,} of {primary.sum():,} primaries fail{others}.")
            print(list_failures(result, subject.name))
        if arguments.intervals or not result.safe:
            intervals = _intervals(subject, result, arguments.intervals)
            print("Intervals:", *write_details({"intervals.csv": intervals}, folder, spec.name))
        else:
            folder.remove(f"{spec.name}.intervals.csv")  # an earlier audit's would contradict this one
    return 0 if result.safe else 1


def _confidential_folder(out: str | None, published: str) -> Folder:
    """Beside the public/ folder that holds the table or is the working directory, or else in the latter."""
    if out is not None:
        return folder_at(f"{out.rstrip('/')}/confidential", private=True)
    here = Path.cwd()
    starts = [here] if "://" in published else [Path(published).absolute().parent, here]
    beside_public = [start.parent for start in starts if start.name == "public"]
    return folder_at([*beside_public, here][0] / "confidential", private=True)


def _intervals(subject: Subject, result: Attack, every: bool) -> pd.DataFrame:
    """A row for each failure, as its attacker sees the cell, and on request for each primary that holds."""
    table, failures = subject.table, result.failures
    problem = subject.problem if result.sums is None else subject.problem.with_sums(result.sums)
    safe = np.setdiff1d(np.flatnonzero(subject.primaries.primary & every), failures.cell)
    cell = np.r_[failures.cell, safe]
    own, value, name = cell < table.size, problem.value[cell], name_with_sums(result, subject.name)
    codes = table.labels(np.where(own, cell, 0)).reset_index(drop=True)
    facts = {
        "value": value,
        "required_min": value - problem.lower[cell],
        "required_max": value + problem.upper[cell],
        "attacker_min": value - np.r_[result.failure_below, result.reach_below[safe]],
        "attacker_max": value + np.r_[result.failure_above, result.reach_above[safe]],
        "attacker": np.where(np.r_[failures.insider, np.full(len(safe), NOBODY)] == NOBODY, "outsider", "insider"),
        "safe": np.arange(len(cell)) >= len(failures),
        "fault": [*map(failures.describe, range(len(failures))), *[""] * len(safe)],
    }
    if not own.all():
        facts["what"] = ["" if mine else name(at) for at, mine in zip(cell.tolist(), own, strict=True)]
    frame = pd.DataFrame(beside({column: codes[column].where(own) for column in codes}, facts))
    return frame.iloc[np.argsort(cell, kind="stable")]
