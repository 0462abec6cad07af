"""The release spec: typed, validated, and the only source of defaults."""

from cellsupp_dagster.spec.load import load_spec
from cellsupp_dagster.spec.release import Spec

__all__ = ["Spec", "load_spec"]
