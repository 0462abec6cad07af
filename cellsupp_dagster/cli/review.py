"""`cellsupp audit` and `cellsupp explain`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from cellsupp_dagster.audit import explanation
from cellsupp_dagster.errors import InputError
from cellsupp_dagster.pipeline.guard import guard, write_details
from cellsupp_dagster.pipeline.progress import signs_of_life
from cellsupp_dagster.pipeline.review import beside_the_truth, release_at
from cellsupp_dagster.spec import Spec, load_spec
from cellsupp_dagster.storage.addresses import folder_at
from cellsupp_dagster.storage.folders import Folder

_INTERVALS = "intervals.csv"


@signs_of_life()
def audit(arguments: Namespace) -> int:
    spec = load_spec(arguments.spec, arguments.settings)
    folder = _confidential_folder(arguments.out, arguments.published)
    with guard(folder, spec.name):
        published = beside_the_truth(spec, arguments.published)
        result = published.attack(intervals=arguments.intervals)
        print(published.verdict(result))
        if arguments.intervals or not result.safe:
            intervals = published.intervals(result, every=arguments.intervals)
            print("Intervals:", *write_details({_INTERVALS: intervals}, folder, spec.name))
        else:
            folder.remove(f"{spec.name}.{_INTERVALS}")  # an earlier audit's would contradict this one
    return 0 if published.is_safe(result) else 1


@signs_of_life()
def explain(arguments: Namespace) -> None:
    spec = load_spec(arguments.spec, arguments.settings)
    codes = _codes(spec, arguments.codes)
    print(explanation.explain(beside_the_truth(*release_at(spec, arguments.published)), codes))


def _confidential_folder(out: str | None, published: str) -> Folder:
    """Beside the public/ folder that holds the table or is the working directory, or else in the latter."""
    if out is not None:
        return folder_at(f"{out.rstrip('/')}/confidential", private=True)
    here = Path.cwd()
    starts = [here] if "://" in published else [Path(published).absolute().parent, here]
    beside_public = [start.parent for start in starts if start.name == "public"]
    return folder_at([*beside_public, here][0] / "confidential", private=True)


def _codes(spec: Spec, pairs: list[str]) -> dict[str, str]:
    codes: dict[str, str] = {}
    for pair in pairs:
        dimension, equals, code = pair.partition("=")
        if not equals or dimension not in spec.dimensions or dimension in codes:
            raise InputError(f"{pair}: expected DIMENSION=CODE, at most once for each of {', '.join(spec.dimensions)}.")
        codes[dimension] = code
    return {name: codes.get(name, dimension.total) for name, dimension in spec.dimensions.items()}
