"""From input rows to the table: hierarchies, non-empty cells, and the equations Hy = 0 between them."""

from cellsupp_dagster.table.additivity import Additivity
from cellsupp_dagster.table.hierarchy import Dimension
from cellsupp_dagster.table.table import Table
from cellsupp_dagster.table.validate import validate_table

__all__ = ["Additivity", "Dimension", "Table", "validate_table"]
