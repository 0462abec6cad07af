"""Which cells are primary, why, and how much protection they need."""

from cellsupp_dagster.sensitivity.primaries import Primaries, find_primaries
from cellsupp_dagster.sensitivity.reasons import Reason

__all__ = ["Primaries", "Reason", "find_primaries"]
