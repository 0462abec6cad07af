"""What passes from the pipeline into Dagster's event log: progress, and errors without their values."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg

from cellsupp_dagster.errors import CellsuppError
from cellsupp_dagster.orchestration.bound_release import BoundRelease
from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.pipeline.guard import guard
from cellsupp_dagster.spec import Spec
from cellsupp_dagster.storage.location import Location
from cellsupp_dagster.urls import without_passwords

Context = dg.AssetExecutionContext | dg.AssetCheckExecutionContext


def partition_of(context: Context | dg.InputContext | dg.OutputContext) -> str | None:
    if isinstance(context, dg.InputContext | dg.OutputContext):
        return context.asset_partition_key if context.has_asset_partitions else None
    return context.partition_key if context.has_partition_key else None


@contextmanager
def running(release: BoundRelease, context: Context) -> Iterator[tuple[Spec, Location]]:
    """Surrounds the body of every asset and check."""
    partition = partition_of(context) if release.partitions_def else None
    if release.partitions_def and partition is None:
        raise dg.Failure(f"{release.name} is partitioned: choose a partition.", allow_retries=False)
    with _progress(context.log), failing_plainly():
        with guard():
            spec, location = release.spec(partition), release.location(partition)
        with steps.guarded(spec, location):
            yield spec, location


@contextmanager
def failing_plainly() -> Iterator[None]:
    """Make the message of a known failure the headline of the failed step."""
    try:
        yield
    except CellsuppError as error:
        failure = dg.Failure(str(error), metadata={"error": type(error).__name__})
        try:
            raise failure from None
        finally:  # Dagster would print the same message again, as the context
            failure.__context__ = None


class _Forward(logging.Handler):
    def __init__(self, log: logging.Logger) -> None:
        super().__init__(logging.INFO)
        self._log = log

    def emit(self, record: logging.LogRecord) -> None:
        if not hasattr(record, "progress"):  # those hold the value hidden so far
            self._log.log(record.levelno, without_passwords(record.getMessage()))


@contextmanager
def _progress(run_log: logging.Logger) -> Iterator[None]:
    logger, handler = logging.getLogger("cellsupp_dagster"), _Forward(run_log)
    level, propagate = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate
