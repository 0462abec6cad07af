"""The former home of drafting/."""

from cellsupp_dagster.drafting import draft_spec

__all__ = ["draft_spec"]
