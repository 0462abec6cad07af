"""Runs in processes of their own, to be killed or to race each other."""

import os
import signal
from pathlib import Path

from cellsupp_dagster import build_suppression_defs
from cellsupp_dagster.storage.local import LocalFolder
from cellsupp_dagster.storage.location import Location
from tests.support.orchestration import MONTHS, run


def die_while_writing(spec, out, ending):
    """Run the release, and die without warning once the first file is staged in a folder that ends with `ending`."""
    stage = LocalFolder.stage

    def fatal(folder, name, data):
        commit = stage(folder, name, data)
        if folder.path.match(ending):
            commit()
            os.kill(os.getpid(), signal.SIGKILL)
        return commit

    LocalFolder.stage = fatal
    run(build_suppression_defs(spec, output_dir=out))


def publish_with_another(spec, out, settings, ready, turn, verdict):
    """Publish January, but not until the other run has its pattern too."""
    publish = Location.publish

    def together(*arguments, **options):
        turn.release()
        ready.wait(300)
        return publish(*arguments, **options)

    Location.publish = together
    defs = build_suppression_defs(
        spec, output_dir=out, settings=settings, partitions_def=MONTHS, partition_column="month"
    )
    turn.acquire()
    result = run(defs, partition_key="2025-01")
    errors = [event.event_specific_data.error.to_string() for event in result.get_step_failure_events()]
    Path(verdict).write_text("\n".join(errors))
