"""A release as Dagster sees it: where its spec and its rows come from, and where each partition goes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import dagster as dg
import numpy as np
import pandas as pd

from cellsupp_dagster.errors import InputError, SpecError
from cellsupp_dagster.inputs.reading import conform_input, read_input
from cellsupp_dagster.orchestration.partitions import PLACEHOLDER, for_partition, rows_by_partition
from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.pipeline.results import Step
from cellsupp_dagster.spec import Spec, load_spec
from cellsupp_dagster.storage.location import Location


def identifier(name: str) -> str:
    """A release's name as Dagster allows it for a job, a group or a resource."""
    return name.replace("-", "_")


@dataclass(frozen=True)
class BoundRelease:
    name: str
    spec_path: Path
    settings: Sequence[str]
    root: Location
    upstream: dg.AssetKey | None  # hands over the rows
    deps: Sequence[dg.AssetKey]  # write the files that the spec reads
    partitions_def: dg.PartitionsDefinition | None
    partition_column: str | None

    def key(self, step: str) -> dg.AssetKey:
        return dg.AssetKey([self.name, step])

    def named(self, what: str) -> str:
        return f"{identifier(self.name)}_{what}"

    def spec(self, partition: str | None = None, settings: Sequence[str] = ()) -> Spec:
        """The spec as its file stands now, so that no run works from one that was loaded earlier."""
        spec = load_spec(self.spec_path, [*self.settings, *settings])
        if spec.name != self.name:
            raise SpecError(f"{self.spec_path.name} now names {spec.name}, not {self.name}. Reload the definitions.")
        return spec if partition is None else for_partition(spec, partition)

    def location(self, partition: str | None) -> Location:
        return self.root if partition is None else self.root.of_partition(partition)

    def read(self, spec: Spec, partition: str | None, frame: pd.DataFrame | None = None) -> Step[pd.DataFrame]:
        """The raw table of one partition, from the upstream asset's `frame` or else from the spec's file."""
        if self.partition_column is not None and partition is not None:
            rows, positions = self.split(spec, frame)
            if partition not in positions:
                raise InputError(f"No row's {self.partition_column} lies in the partition {partition}.")
            frame = rows.iloc[positions[partition]]
        return steps.raw_table(spec, frame)

    def split(self, spec: Spec, frame: pd.DataFrame | None = None) -> tuple[pd.DataFrame, Mapping[str, np.ndarray]]:
        """All the rows, and the positions of each partition's among them."""
        assert self.partition_column is not None and self.partitions_def is not None
        extra = [self.partition_column]
        rows = read_input(spec, extra) if frame is None else conform_input(frame, spec, extra)
        return rows, rows_by_partition(rows[self.partition_column], self.partitions_def)

    def validate(self, spec: Spec) -> None:
        """Refuse a combination that would give every partition the same rows, or none any."""
        per_file = PLACEHOLDER in str(spec.input.path)
        if self.upstream is None and spec.input.path is None:
            raise SpecError(f"{self.spec_path.name} has no input.path. Give it one, or name an upstream asset.")
        if self.partition_column in spec.number_columns:
            raise SpecError(f"partition_column cannot be {self.partition_column}, which the spec reads as a number.")
        if self.upstream is not None:
            return
        if per_file and self.partition_column is not None:
            raise SpecError(f"Give either partition_column or {PLACEHOLDER} in input.path, not both.")
        if per_file and self.partitions_def is None:
            raise SpecError(f"input.path holds {PLACEHOLDER}, which needs partitions_def.")
        if self.partitions_def is not None and self.partition_column is None and not per_file:
            raise SpecError(
                f"Say which rows make up a partition of {self.name}: give partition_column, "
                f"put {PLACEHOLDER} in input.path, or name a partitioned upstream asset."
            )
