"""The spec's dimensions, and the place of each input row in them."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellsupp_dagster.formats import read_hierarchy
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.spec.dimensions import DimensionSpec
from cellsupp_dagster.table import schemas
from cellsupp_dagster.table.hierarchy import Dimension, Links
from cellsupp_dagster.table.keys import Codes, distinct


def classify(rows: pd.DataFrame, spec: Spec) -> tuple[tuple[Dimension, ...], Codes]:
    """The dimensions, and each row's code in each."""
    dimensions, codes = zip(*(_dimension(name, rows, spec) for name in spec.dimensions), strict=True)
    return dimensions, np.array(codes)


def hierarchy_files(options: DimensionSpec, spec: Spec) -> dict[str, Links]:
    """The links in each of a dimension's files, by what errors call the file."""
    names = [str(path) if len(options.files) > 1 else path.name for path in options.files]
    return {
        name: read_hierarchy(path, options.total, lead=options.lead, encoding=spec.input.encoding)
        for name, path in zip(names, options.files, strict=True)
    }


def _dimension(name: str, rows: pd.DataFrame, spec: Spec) -> tuple[Dimension, NDArray[np.int32]]:
    options = spec.dimensions[name]
    columns = options.columns(name)
    entries = [pd.Categorical(rows[column]) for column in columns]
    combinations, combination = distinct(np.array([entry.codes for entry in entries], np.int32))
    text = {
        column: entry.categories.astype(str).to_numpy(object)[at].tolist()
        for column, entry, at in zip(columns, entries, combinations, strict=True)
    }
    hierarchies = hierarchy_files(options, spec)
    own = text[columns[-1]]
    # Beside a hierarchy file, a single level only names the column.
    for levels in [] if hierarchies and len(columns) == 1 else options.level_lists or [columns]:
        paths = [_path(codes, options.total, spec.input.kind) for codes in zip(*(text[c] for c in levels), strict=True)]
        source = f"{schemas.source(spec)}, {'column' if len(levels) == 1 else 'columns'} {', '.join(levels)}"
        hierarchies[source] = [(code, parent) for path in sorted(paths) for parent, code in itertools.pairwise(path)]
        own = [path[-1] if code == options.total else code for code, path in zip(own, paths, strict=True)]
    dimension = Dimension.from_links(name, options.total, hierarchies)
    position = dimension.positions(pd.Series(own, dtype=object))
    codes = position[combination]
    schemas.check_codes(rows, dimension, codes, columns[-1], spec)
    if len(hierarchies) > 1:
        dimension.check_overlap(np.isin(np.arange(len(dimension.codes)), position), list(hierarchies))
    return dimension, codes


def _path(codes: tuple[str, ...], total: str, kind: str) -> list[str]:
    """From the total down to a row's own code. A subtotal's row has the total's code in its finer columns."""
    path = [total, *codes]
    while kind == "cells" and len(path) > 1 and path[-1] == total:
        path.pop()
    return path
