"""Which rows of the input belong to which partition, and what a partition's folder is called."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from urllib.parse import quote
from zoneinfo import ZoneInfo

import dagster as dg
import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError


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


def folder_name(key: str) -> str:
    """The key, percent-encoded where a path could not hold it. No name is hidden, or leads out of its parent."""
    return re.sub(r"^\.", "%2E", quote(key, safe=""))
