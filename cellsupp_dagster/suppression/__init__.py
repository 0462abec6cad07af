"""Problem in, Pattern out. Arrays only."""

from cellsupp_dagster.suppression.methods import clean, find_witnesses, suppress

__all__ = ["clean", "find_witnesses", "suppress"]
