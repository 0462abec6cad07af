"""The pandera schemas of the table: of the rows' codes, of its cells, and of its equations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.inputs.schemas import first_failure
from cellsupp_dagster.problem import Floats
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.table.hierarchy import Dimension, describe
from cellsupp_dagster.table.keys import Codes, group, keys

if TYPE_CHECKING:
    from pandera.pandas import DataFrameSchema


def equations_schema(tolerance: float = 0.0) -> DataFrameSchema:
    """A row per equation of H, as `additivity.balances` gives them."""
    from pandera.pandas import Check, Column, DataFrameSchema

    additivity = Check(
        lambda rows: (rows["total"] - rows["sum_of_parts"]).abs() - rows["noise"] <= tolerance,
        name="additivity",
        error="Hy = 0",
        ignore_na=False,
    )
    columns = {name: Column(float, nullable=True) for name in ("total", "sum_of_parts", "noise")}
    return DataFrameSchema(columns, checks=additivity, name="equations")


def cells_schema(spec: Spec) -> DataFrameSchema:
    """A row per cell of one figure."""
    from pandera.pandas import Check, Column, DataFrameSchema

    checks = [Check(np.isfinite, name="finite", error="is infinite")]
    if not spec.signed:
        checks.append(Check.ge(0, error="is negative"))
    if spec.whole_units:
        checks.append(Check(lambda value: value == np.rint(value), name="whole", error="is not a whole number"))
    return DataFrameSchema({"value": Column(float, checks)}, name="cells")


def check_cells(dimensions: Sequence[Dimension], codes: Codes, value: Floats, spec: Spec) -> None:
    if failure := first_failure(cells_schema(spec), pd.DataFrame({"value": value}, copy=False)):
        cell = describe(dimensions, codes[:, failure.rows[0]])
        raise InputError(f"{spec.input.name}: {spec.value_name} {failure.complaint} in {cell}.")


def check_codes(given: pd.Series, dimension: Dimension, codes: Codes, spec: Spec) -> None:
    """Every code of the column `given` is known, and a record's code is a leaf."""
    from pandera.pandas import Check, Column, DataFrameSchema

    where = "in none of the breakdowns" if spec.dimensions[dimension.name].breakdowns else "not in the hierarchy"
    checks = [Check.ge(0, error=f"{{code}} is {where} of {{name}}.")]
    if spec.input.kind == "microdata":
        total = (
            "{code} is the code of the total of {name}. If the rows are cells, set input.kind: cells. If they are "
            "records, remove the rows of totals. Only if it is an ordinary class, give dimensions.{name}.total "
            "another code."
        )
        inner = "{code} has codes under it in {name}, so a record cannot have it. Give the record a leaf."
        is_leaf = Check(lambda at: pd.Series(dimension.leaf[at.to_numpy()], at.index), name="leaf", error=inner)
        checks += [Check.ne(0, error=total), is_leaf]
    schema = DataFrameSchema({"code": Column(checks=checks)}, name="codes")
    if failure := first_failure(schema, pd.DataFrame({"code": codes}, copy=False)):
        raise failure.error(spec.input.name, given.index, code=given.iloc[failure.rows[0]], name=dimension.name)


def check_unique(numbers: pd.Index, dimensions: Sequence[Dimension], codes: Codes, spec: Spec) -> None:
    """Each cell has one row. `numbers` are the rows' numbers in their file."""
    from pandera.pandas import Check, Column, DataFrameSchema

    complaint = (
        "{cell} is a duplicate of row {first}. Give each cell one row, or add the dimension that tells them apart. "
        "Only if each row is one contributor's record, set input.kind: microdata."
    )
    schema = DataFrameSchema(
        {"cell": Column(checks=Check(lambda cell: ~cell.duplicated(), name="unique", error=complaint))}
    )
    cell = group(keys(codes))[1]
    if failure := first_failure(schema, pd.DataFrame({"cell": cell})):
        at = failure.rows[0]
        first = numbers[(cell == cell[at]).argmax()]
        raise failure.error(spec.input.name, numbers, cell=describe(dimensions, codes[:, at]), first=first)
