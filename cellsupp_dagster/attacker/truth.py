"""The confidential files of an earlier release: what its cells truly held, and who contributed to them."""

from __future__ import annotations

import base64
import json
import zlib
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.sparse as sp

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.files import name_of, open_binary, sealed
from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.table import Dimension, hierarchy
from cellsupp_dagster.versions import CELLS_FILE, CONTRIBUTIONS_FILE, StoredFormat

CELLS, CONTRIBUTIONS = "cells.parquet", "contributions.parquet"  # how the names of the two files end
VERSION, HIERARCHIES = "cellsupp.format_version", "cellsupp.hierarchies"  # keys of the footer
IMPLIED, RECODES, WITNESSES = "cellsupp.implied", "cellsupp.recodes", "cellsupp.witnesses"
_WITNESS_ARRAYS = {"data": "<f8", "indices": "<i4", "indptr": "<i4"}


@dataclass(frozen=True, eq=False, repr=False)
class Truth:
    """What the cells file says of one figure, for each cell."""

    value: Floats
    suppressed: Mask  # or never printed
    printed: Mask
    primary: Mask
    lower: Floats
    upper: Floats
    rooms: tuple[Floats, Floats] | None  # below and above, as its reader saw them, if they are recorded
    contributors: Floats | None  # how many
    weighted: bool  # `contributors` is only the sum of their weights
    witnesses: sp.csr_matrix | None  # those of its proof, if they were kept


@dataclass(frozen=True, eq=False, repr=False)
class CellsFile:
    location: str
    rows: pd.DataFrame
    dimensions: dict[str, Dimension]  # the hierarchies of its day
    implied: sp.csr_matrix | None  # the equations between its linked tables, over `rows`
    recodes: dict[str, dict[str, list[str]]]  # each dimension's `recode`
    witnesses: dict[str, sp.csr_matrix]  # by figure, over `rows`

    def truth(self, figure: str, order: Ints, taken: Collection[str], weighted: bool) -> Truth:
        """For the rows `order`. The names in `taken` are the user's, so a column of ours has more underscores."""

        def column(name: str) -> Any:
            while name in taken:
                name += "_"
            found = next((key for key in (f"{figure}.{name}", name) if key in self.rows), None)
            return None if found is None else self.rows[found].to_numpy()[order]

        status, respondents, rooms = column("status"), column("respondents"), column("room_below")
        if figure not in self.rows or status is None:
            raise self.mismatch()
        several, nothing = f"{figure}.rule" in self.rows, np.zeros(len(order))
        return Truth(
            value=self.rows[figure].to_numpy(np.float64)[order],
            suppressed=status != "safe",
            printed=np.ones(len(order), bool) if column("printed") is None else column("printed"),
            primary=column("rule") != "" if several else status == "primary",
            lower=nothing if column("lower") is None else column("lower"),
            upper=nothing if column("upper") is None else column("upper"),
            rooms=None if rooms is None else (rooms, column("room_above")),
            contributors=column("contributors") if respondents is None else respondents,
            weighted=weighted and respondents is None,
            witnesses=self.witnesses[figure][:, order] if figure in self.witnesses else None,
        )

    def mismatch(self) -> InputError:
        return InputError(
            f"{self.location} is not the cells file of the public file beside it in previous. Name a matching pair."
        )


def read_cells(location: str) -> CellsFile:
    rows, footer = _read(location, CELLS_FILE)
    implied = None
    if IMPLIED in footer:
        terms = json.loads(footer[IMPLIED])
        implied = sp.csr_matrix((terms["sign"], terms["cell"], terms["start"]), (len(terms["start"]) - 1, len(rows)))
    dimensions = {dimension.name: dimension for dimension in hierarchy.from_json(footer.get(HIERARCHIES, "{}"))}
    witnesses = {name: _unpacked(it, len(rows)) for name, it in json.loads(footer.get(WITNESSES, "{}")).items()}
    return CellsFile(location, rows, dimensions, implied, json.loads(footer.get(RECODES, "{}")), witnesses)


def packed(witnesses: sp.csr_matrix) -> dict[str, str]:
    """For the footer: the three arrays of compressed sparse rows, each deflated and in Base64."""
    arrays = {key: getattr(witnesses, key).astype(dtype).tobytes() for key, dtype in _WITNESS_ARRAYS.items()}
    return {key: base64.b64encode(zlib.compress(content, 1)).decode() for key, content in arrays.items()}


def _unpacked(texts: dict[str, str], cells: int) -> sp.csr_matrix:
    contents = {key: zlib.decompress(base64.b64decode(text)) for key, text in texts.items()}
    data, indices, starts = (np.frombuffer(contents[key], dtype) for key, dtype in _WITNESS_ARRAYS.items())
    witnesses = sp.csr_matrix((data, indices, starts), (len(starts) - 1, cells), copy=True)
    witnesses.check_format()
    return witnesses


def read_contributions(cells: str) -> pd.DataFrame | None:
    """The contributions that were kept beside this cells file, if any were. The last column is the contributor."""
    if not cells.endswith(CELLS):
        return None
    try:
        return _read(cells.removesuffix(CELLS) + CONTRIBUTIONS, CONTRIBUTIONS_FILE)[0]
    except InputError:  # the changes are then warned of, and not judged
        return None


@sealed
def _read(location: str, stored: StoredFormat) -> tuple[pd.DataFrame, dict[str, str]]:
    with open_binary(location) as file:
        try:
            parquet = pq.ParquetFile(file)
            metadata, rows = parquet.metadata.metadata or {}, parquet.read().to_pandas()
        except (pa.ArrowException, OSError):
            raise InputError(f"{name_of(location)} is no Parquet file, so it is not a release's cells file.") from None
    footer = {key.decode(): text.decode() for key, text in metadata.items() if key.startswith(b"cellsupp.")}
    if VERSION not in footer:
        raise InputError(f"{name_of(location)} is not a cells file. Name the release's confidential/NAME.{CELLS}.")
    content = stored.upgrade({"rows": rows, "footer": footer}, footer[VERSION], name_of(location))
    return content["rows"], content["footer"]
