"""The pipeline as Dagster assets, checks and automation. No other package imports Dagster.

Dagster reads annotations at run time, so these modules do without `from __future__ import annotations`.
"""

from cellsupp_dagster.orchestration.component import SuppressionComponent
from cellsupp_dagster.orchestration.factory import build_suppression_defs

__all__ = ["SuppressionComponent", "build_suppression_defs"]
