"""Moved to cellsupp_dagster.versions."""

from cellsupp_dagster.versions import RUN_RECORD

parse = RUN_RECORD.parse
