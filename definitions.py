"""The examples' Dagster definitions. `tasks.py demo` runs the first release, and `tasks.py ui` shows them all."""

from pathlib import Path

import dagster as dg

from cellsupp_dagster import build_suppression_defs

HERE = Path(__file__).parent

defs = dg.Definitions.merge(
    # One table, published when someone launches it.
    build_suppression_defs(HERE / "data/turnover.yaml", output_dir=HERE / "releases"),
    # A table for each month, and the three ways to publish it unattended. Each is off until turned on in the UI.
    build_suppression_defs(
        HERE / "data/payroll.yaml",
        output_dir=HERE / "releases",
        settings=["suppression.method=h2"],  # a heuristic of the paper, solved through PuLP
        partitions_def=dg.MonthlyPartitionsDefinition(start_date="2025-01", end_date="2025-04", fmt="%Y-%m"),
        partition_column="month",
        cron_schedule="0 6 15 * *",
        sensor=True,
        automation_condition=dg.AutomationCondition.eager(),
    ),
    # Counts and percentages, which go out only once a reviewer has approved the draft.
    build_suppression_defs(HERE / "data/schools.yaml", output_dir=HERE / "releases", sensor=True),
    # Three figures and a ratio, in three linked tables.
    build_suppression_defs(HERE / "data/survey.yaml", output_dir=HERE / "releases"),
    dg.Definitions(executor=dg.in_process_executor),
)
