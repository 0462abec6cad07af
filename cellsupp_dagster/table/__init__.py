"""From input rows to the table: a grid of cells with the equations Hy = 0, and the variables on it."""

from cellsupp_dagster.table.additivity import Additivity
from cellsupp_dagster.table.grid import Grid
from cellsupp_dagster.table.hierarchy import Dimension
from cellsupp_dagster.table.table import Table
from cellsupp_dagster.table.validate import validate_table
from cellsupp_dagster.table.variable import Variable

__all__ = ["Additivity", "Dimension", "Grid", "Table", "Variable", "validate_table"]
