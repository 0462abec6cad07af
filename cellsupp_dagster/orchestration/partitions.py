"""Which file, or which rows of a file, belong to which partition."""

import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote
from zoneinfo import ZoneInfo

import dagster as dg
import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.spec import Spec

PLACEHOLDER = "{partition}"


def for_partition(spec: Spec, key: str) -> Spec:
    """The spec with the key in place of PLACEHOLDER in `input.path`, spelt as in the name of a file that exists."""
    pattern = str(spec.input.path)
    if PLACEHOLDER not in pattern:
        return spec
    spellings = [re.sub(r"^\.", "%2E", quote(key, safe=""))]
    if not re.search(r"^\.|[/\\\0]", key):  # no key leads out of the folder
        spellings += [unicodedata.normalize("NFD", key), unicodedata.normalize("NFC", key), key]
    paths = [pattern.replace(PLACEHOLDER, spelling) for spelling in spellings]
    found = next(filter(os.path.exists, paths), paths[-1])
    return with_input(spec, found if "://" in found else Path(found))


def with_input(spec: Spec, path: Path | str | None) -> Spec:
    return spec.model_copy(update={"input": spec.input.model_copy(update={"path": path})})


def partition_keys(partitions: dg.PartitionsDefinition, context: Any, now: datetime | None = None) -> Sequence[str]:
    """`context` is a schedule's or a sensor's. Its instance is opened only where the keys are kept there."""
    store = context.instance if isinstance(partitions, dg.DynamicPartitionsDefinition) else None
    return partitions.get_partition_keys(current_time=now, dynamic_partitions_store=store)


def rows_by_partition(codes: pd.Series, partitions_def: dg.PartitionsDefinition) -> Mapping[str, np.ndarray]:
    """The positions of each partition's rows. A code is the key itself or, for time windows, a date within one."""
    if isinstance(partitions_def, dg.TimeWindowPartitionsDefinition):
        keys = {}
        for row, code in codes.drop_duplicates().items():
            moment = _moment(code, partitions_def)
            if moment is None:
                raise InputError(
                    f"Row {row}: the {codes.name} is neither a date such as 2025-01-31 "
                    f"nor in the format of the partitions, {partitions_def.fmt}."
                )
            keys[code] = partitions_def.get_partition_key_for_timestamp(moment.timestamp())
        codes = codes.map(keys)
    return codes.groupby(codes, observed=True).indices


def _moment(code: str, windows: dg.TimeWindowPartitionsDefinition) -> datetime | None:
    moment = None
    with suppress(ValueError):
        moment = datetime.strptime(code, windows.fmt)
    with suppress(ValueError):
        moment = moment or datetime.fromisoformat(f"{code}-01" if re.fullmatch(r"\d{4}-\d\d", code) else code)
    return moment and moment.replace(tzinfo=moment.tzinfo or ZoneInfo(windows.timezone))
