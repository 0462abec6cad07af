"""The error for a table that no pattern can protect."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from cellsupp_dagster.attacker import cell_namer
from cellsupp_dagster.audit.naming import LISTED, listing
from cellsupp_dagster.errors import ProtectionError
from cellsupp_dagster.problem import Unprotectable
from cellsupp_dagster.sensitivity import Primaries
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table import Table


@contextmanager
def explaining_failure(spec: Spec, table: Table, marks: Primaries) -> Iterator[None]:
    """Turn the search's `Unprotectable` into an error that names the primary and the cells in its way."""
    try:
        yield
    except Unprotectable as failure:
        name = cell_namer(table, spec)
        blockers = [name(cell) for cell in failure.blockers.tolist()]
        subject = name(failure.cell)
        today = failure.cell < table.size * len(spec.protected_values)
        if today and not marks.primary[failure.cell % table.size]:
            subject += ", which an earlier release hid,"
        lines = [f"{subject} cannot be protected{' against a sole contributor' * failure.against_insider}."]
        if blockers:
            lines[0] += " These cells are in the way, since they must be published or are public already:"
            lines.append(listing(blockers, len(blockers)))
        else:
            lines[0] += " Even with every cell suppressed, the attacker knows enough."
        if spec.previous:
            advice = "" if all(release.cells for release in spec.previous) else " Give `cells` for each."
            lines.append(f"What the earlier releases showed cannot be taken back.{advice}")
        if spec.outputs.small_mark is not None:
            lines.append(
                "outputs.small_mark tells which suppressed counts are small. Remove it, or merge small classes."
            )
        elif marks.must_publish.any():
            lines.append("Allow a must-publish cell to be suppressed, or lower the protection levels.")
        elif not spec.previous:
            lines.append("Lower the protection levels, widen any bounds, or merge the cell with another.")
        details = {"blockers.csv": pd.DataFrame({"cell": blockers})} if len(blockers) > LISTED else None
        raise ProtectionError("\n".join(lines), details=details) from None
