"""Keeping a dry run's trial pattern from being published by accident.

The dry run materializes the same assets as the real job, so Dagster cannot tell the two apart. Two things do: its
steps are stored in a folder of their own, which only a person's run reads, and automation waits for real ones.
"""

from collections.abc import Mapping
from typing import Any

import dagster as dg

from cellsupp_dagster.orchestration.bound_release import BoundRelease
from cellsupp_dagster.pipeline import store
from cellsupp_dagster.pipeline.results import Step

DRY_RUN_TAGS = {"cellsupp/dry_run": "true"}

# Dagster puts one of these on every run that no person launched.
_UNATTENDED_TAGS = {"dagster/auto_materialize", "dagster/schedule_name", "dagster/sensor_name"}


def is_dry_run(release: BoundRelease, job: dg.JobDefinition) -> bool:
    return job.name == release.named("dry_run")


class StoredSteps:
    """The steps of one partition, as one run reads and writes them.

    A dry run writes to NAME.dry_run/, and marks each step there as the latest until a real run writes it anew.
    """

    def __init__(
        self, release: BoundRelease, partition: str | None, job: dg.JobDefinition, run_tags: Mapping[str, str]
    ) -> None:
        confidential = release.location(partition).confidential
        self._real, self._trial = confidential / f"{release.name}.steps", confidential / f"{release.name}.dry_run"
        self._release, self._selected = release, job.asset_layer.selected_asset_keys
        self._by_hand = _UNATTENDED_TAGS.isdisjoint(run_tags)
        self._dry_run = is_dry_run(release, job)

    def save(self, name: str, step: Step[Any]) -> None:
        if self._dry_run:
            store.save(step, self._trial / name)
            self._trial.write(f"{name}.latest", b"")
        else:
            self._trial.remove(f"{name}.latest")
            store.save(step, self._real / name)

    def load(self, name: str) -> Step[Any]:
        """A run reads its own steps. Of the others, a person's gets the latest, and automation's the real one."""
        if self._release.key(name) in self._selected:
            trial = self._dry_run
        else:
            trial = self._by_hand and self._trial.exists(f"{name}.latest")
        return store.load((self._trial if trial else self._real) / name)


def no_dep_is_a_trial() -> dg.AutomationCondition:
    """True unless a dry run made the latest version of a dependency that is not about to be made again."""
    condition = dg.AutomationCondition
    tried = condition.all_new_updates_have_run_tags(tag_values=DRY_RUN_TAGS)
    # `tried` sees each partition, but only what follows a tick with a non-empty event log. `executed_with_tags` looks
    # back, but only at the partition written last. A run that slips through both still reads no trial step.
    trial = tried.since(condition.newly_updated() & ~tried) | condition.executed_with_tags(tag_values=DRY_RUN_TAGS)
    return (~condition.any_deps_match(trial & ~condition.will_be_requested())).with_label("no_dep_is_a_trial")
