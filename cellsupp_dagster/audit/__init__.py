"""Checks a pattern. Shares no code with the search, and trusts neither it nor any solver."""

from cellsupp_dagster.audit.attacks import Attack, attack
from cellsupp_dagster.audit.proof import verify
from cellsupp_dagster.audit.verdict import Failures, Fault, Verdict

__all__ = ["Attack", "Failures", "Fault", "Verdict", "attack", "verify"]
