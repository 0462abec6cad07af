"""Which cells are primary, and how much protection they need."""

from cellsupp_dagster.sensitivity.primaries import Primaries, find_primaries

__all__ = ["Primaries", "find_primaries"]
