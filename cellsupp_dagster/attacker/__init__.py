"""From a table, its primaries and its earlier releases to the problem that the search solves and the audit checks."""

from cellsupp_dagster.attacker.build import build_problem, cell_namer

__all__ = ["build_problem", "cell_namer"]
