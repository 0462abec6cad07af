"""The Python function: a DataFrame in, the protected DataFrame out."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cellsupp_dagster.errors import InputError, SpecError
from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.storage.location import Location


def protect(data: pd.DataFrame, spec: str | Path | Mapping[str, Any], *, out: str | Path | None = None) -> pd.DataFrame:
    """Tabulate `data`, suppress what must be, verify the result, and return the public table.

    Args:
        data: Microdata or cells, in place of the spec's `input.path`. It is not changed.
        spec: A spec file, or its content as a mapping, which needs neither `name` nor `input`.
        out: A folder or an fsspec URL. If given, the release is also written there, as by `cellsupp run`.

    Returns:
        A text column per dimension, the value column (NaN where suppressed) and `suppressed`.

    Raises:
        SpecError, InputError: The spec or the data are wrong.
        ProtectionError: The table cannot be protected, or a check failed.
    """
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"data must be a pandas DataFrame, not a {type(data).__name__}.")
    loaded = load_spec({"name": "table", "input": {}, **spec} if isinstance(spec, Mapping) else spec)
    if out is None and loaded.outputs.republish == "protect":
        raise SpecError("outputs.republish: protect needs out, the place of the earlier releases.")
    return steps.run(loaded, None if out is None else Location.of(out), data).data.public
