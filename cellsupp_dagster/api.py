"""The Python function: a DataFrame in, the protected DataFrame out."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.pipeline.guard import guard
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.storage.location import Location


def protect(
    data: Any, spec: str | Path | Mapping[str, Any], *, out: str | Path | None = None, draft: bool = False
) -> pd.DataFrame:
    """Tabulate `data`, suppress what must be, verify the result, and return the public table.

    Args:
        data: Microdata or cells, in place of the spec's `input.path`: a pandas, polars or Arrow table, or a DuckDB
            relation. It is not changed.
        spec: A spec file, or its content as a mapping, which needs neither `name` nor `input`.
        out: A folder or an fsspec URL. If given, the release is also written there, as by `cellsupp run`.
            Where the spec requires approval, that is the approved draft, which must be of these data.
        draft: Write a draft under `out`'s confidential folder, and publish nothing.

    Returns:
        The public table: a text column per dimension, a column per figure (NaN where suppressed), and `suppressed`.

    Raises:
        SpecError, InputError: The spec or the data are wrong.
        ProtectionError: The table cannot be protected, a check failed, or approval is missing.
    """
    with guard():
        loaded = load_spec({"name": "table", "input": {}, **spec} if isinstance(spec, Mapping) else spec)
        location = None if out is None else Location.of(out)
        from cellsupp_dagster.pipeline import steps  # here, since loading the compiled code can fail

    if location is None and loaded.outputs.republish == "protect":
        raise SpecError("outputs.republish: protect needs out, the folder of the earlier releases.")
    if not draft:
        return steps.run(loaded, location, data).data.public
    if location is None:
        raise SpecError("draft needs out, the folder that the draft is written to.")
    return steps.run_draft(loaded, location, data).data.public
