"""Records that come in batches, summed as far as no rule can tell, so that memory need not hold them all.

Records are summed where they have the same codes, contributor and weight, and numbers of the same signs.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa

from cellsupp_dagster.inputs.schemas import RECORDS
from cellsupp_dagster.inputs.sums import decimals
from cellsupp_dagster.problem import Floats, Ints
from cellsupp_dagster.spec import Spec

ROW = "#row"
_SPLITTER = 2.0**27 + 1  # Veltkamp's: it cuts a float into two halves of 26 bits
_PARTITION = 1 << 16  # rows whose hash table stays in the processor's cache
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # Knuth's multiplicative hash


def can_condense(spec: Spec) -> bool:
    """Without `contributor` no two records can be summed, and some settings look from one row to the next."""
    summed = [*spec.value_columns.values(), spec.cost_column]
    by_row = spec.input.across is None and spec.input.missing_codes != "repeat"
    return spec.contributor is not None and by_row and (spec.weight is None or spec.weight not in summed)


def condense(batches: Iterable[pd.DataFrame], spec: Spec) -> pa.Table:
    """The batches' columns, with the number of records in each row under RECORDS, and the first one's under ROW.

    Halves of floats add up without rounding, so the sums do not depend on the order of the records.
    """
    summed = [name for name in spec.number_columns if name != spec.weight]
    digits: dict[str, int | None] = dict.fromkeys(summed, 0)
    parts: list[pa.Table] = []
    contributor = f"key {spec.contributor}"
    for batch in batches:
        digits = {name: _decimals(batch[name].to_numpy(), at_least) for name, at_least in digits.items()}
        parts.append(_in_halves(batch, summed, spec))
        if sum(map(len, parts[1:])) >= len(parts[0]):  # so each record pays for merging two rows at most
            parts = [_merged(parts, contributor)]
    merged = _merged(parts, contributor).sort_by(ROW)
    columns = {name.removeprefix("key "): merged[name] for name in merged.column_names if name.startswith("key ")}
    for name, own in digits.items():
        total = merged[f"high {name}"].to_numpy() + merged[f"low {name}"].to_numpy()
        columns[name] = total if own is None else np.where(np.abs(total) < 2**52 / 10**own, total.round(own), total)
    return pa.table({**columns, RECORDS: merged[RECORDS], ROW: merged[ROW]})


def _decimals(values: Floats, so_far: int | None) -> int | None:
    own = None if so_far is None else decimals(values[~np.isnan(values)])
    return None if own is None or so_far is None else max(own, so_far)


def _in_halves(batch: pd.DataFrame, summed: list[str], spec: Spec) -> pa.Table:
    columns = {f"key {name}": _key(column) for name, column in batch.items() if name not in summed}
    for name in summed:
        values = batch[name].to_numpy()
        high = values * _SPLITTER
        high -= high - values
        sign = np.nan_to_num(np.sign(values), nan=2).astype(np.int8)
        columns |= {f"sign {name}": sign, f"high {name}": high, f"low {name}": values - high}
    if spec.input.missing_contributors:  # each such record is a contributor of its own
        columns["sign of nobody"] = np.where(batch[spec.contributor].isna(), batch.index, 0)
    return pa.table({**columns, RECORDS: np.ones(len(batch)), ROW: batch.index.to_numpy()})


def _key(column: pd.Series) -> pa.Array:
    entries = pa.array(column)
    return entries.cast(pa.dictionary(pa.int32(), pa.string())) if pa.types.is_dictionary(entries.type) else entries


def _merged(parts: list[pa.Table], contributor: str) -> pa.Table:
    """Empties `parts`, to free them early."""
    for name in parts[0].column_names:
        if len({part[name].type for part in parts}) > 1:  # identifiers that are integers in some batches only
            at = parts[0].column_names.index(name)
            parts[:] = [part.set_column(at, name, part[name].cast(pa.string()).dictionary_encode()) for part in parts]
    table = pa.concat_tables(parts).unify_dictionaries().combine_chunks()
    parts.clear()
    keys = [name for name in table.column_names if name.startswith(("key ", "sign "))]
    sums = [(name, "min" if name == ROW else "sum") for name in table.column_names if name not in keys]
    slices = (table.take(rows) for rows in _partitions(table[contributor].chunk(0)))
    grouped = pa.concat_tables(rows.group_by(keys, use_threads=False).aggregate(sums) for rows in slices)
    return grouped.rename_columns({f"{name}_{how}": name for name, how in sums}).select(table.column_names)


def _partitions(contributors: pa.Array) -> list[Ints]:
    """The rows in groups that share no contributor, for a partitioned hash aggregation."""
    numbers = contributors.indices if pa.types.is_dictionary(contributors.type) else contributors
    count = min(len(numbers) // _PARTITION + 1, np.iinfo(np.uint16).max)
    mixed = numbers.fill_null(0).to_numpy().astype(np.uint64) * _GOLDEN >> np.uint64(32)
    partition = (mixed % np.uint64(count)).astype(np.uint16)
    return np.split(np.argsort(partition, kind="stable"), np.cumsum(np.bincount(partition))[:-1])
