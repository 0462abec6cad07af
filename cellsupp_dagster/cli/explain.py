"""`cellsupp explain`: why a cell is hidden. It prints codes and rules, never values."""

from __future__ import annotations

from argparse import Namespace

import numpy as np
import pandas as pd

from cellsupp_dagster.audit import Attack, attack
from cellsupp_dagster.cli.audit import Subject
from cellsupp_dagster.errors import InputError
from cellsupp_dagster.outputs.checks import Namer, listing, name_with_sums
from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.pipeline.progress import signs_of_life
from cellsupp_dagster.spec import Spec, load_spec
from cellsupp_dagster.storage import versions
from cellsupp_dagster.storage.location import Location


@signs_of_life()
def explain(arguments: Namespace) -> None:
    spec = load_spec(arguments.spec, arguments.settings)
    codes = _codes(spec, arguments.codes)
    subject = Subject.of(*_release(spec, arguments.published))
    for dimension in subject.table.dimensions:
        if codes[dimension.name] not in dimension.codes:
            raise InputError(f"{codes[dimension.name]} is not a code of {dimension.name}.")
    cell = int(subject.table.locate(pd.DataFrame([codes]))[0])
    if cell < 0:
        name = ", ".join(f"{dimension}={code}" for dimension, code in codes.items())
        print(f"({name}) is empty, or in none of the tables. Such a cell is never suppressed.")
    else:
        print(subject.name(cell), _reason(spec, subject, cell))


def _codes(spec: Spec, pairs: list[str]) -> dict[str, str]:
    codes: dict[str, str] = {}
    for pair in pairs:
        dimension, equals, code = pair.partition("=")
        if not equals or dimension not in spec.dimensions or dimension in codes:
            raise InputError(f"{pair}: expected DIMENSION=CODE, at most once for each of {', '.join(spec.dimensions)}.")
        codes[dimension] = code
    return {name: codes.get(name, dimension.total) for name, dimension in spec.dimensions.items()}


def _release(spec: Spec, place: str) -> tuple[Spec, str]:
    """The published file. For the folder of a run, the spec gains the earlier releases that the run protected."""
    location, file, record = Location.of(place), f"{spec.name}.parquet", f"{spec.name}.run.json"
    if not location.public.exists(file):
        return spec, place
    if location.confidential.exists(record):
        releases = location.releases(spec.name)
        protected = versions.parse(location.confidential.read(record), record)["earlier_releases"]
        spec = steps.with_earlier(spec, {key: files for key, files in releases.items() if key in protected})
    return spec, location.public.url_of(file)


def _reason(spec: Spec, subject: Subject, cell: int) -> str:
    marks, hidden = subject.primaries, subject.reading.hidden
    if marks.primary[cell]:
        return f"is primary, by {_rule(spec, marks.rule[cell])}." + ("" if hidden[cell] else " Yet it is published.")
    if not hidden[cell]:
        if subject.problem.forced[cell]:
            return "is published, although an override or an earlier release requires it to be hidden."
        if subject.problem.movable[cell]:
            return "is published."
        why = "must be published, by an override" if marks.must_publish[cell] else "is zero, or public already"
        return f"{why}: hiding it protects nothing."
    if marks.must_hide[cell]:
        return "is hidden because an override says so."
    if subject.problem.forced[cell]:
        return "is hidden because an earlier release hid it."

    hints = subject.hints()
    before = attack(subject.problem, hidden, hints)
    after = attack(subject.problem, hidden & (np.arange(len(hidden)) != cell), hints)
    old, new = (_failures(result, subject.name) for result in (before, after))
    lines = [f"{name} {fault}" for name, fault in new.items() if name not in old]
    if not lines:
        return "is a secondary, but no primary that holds needs it: it could be published."
    return f"is a secondary. If it were published:\n{listing(lines, len(lines), shown=100)}"


def _failures(result: Attack, name: Namer) -> dict[str, str]:
    name = name_with_sums(result, name)
    return {name(int(cell)): result.failures.describe(at) for at, cell in enumerate(result.failures.cell)}


def _rule(spec: Spec, fired: str) -> str:
    if fired == "override":
        return "an override"
    if fired == "zero":
        return "the rule min_contributors, as a zero with too few contributors"
    settings = [rule.model_dump(exclude={"rule"}, exclude_defaults=True) for rule in spec.rules if rule.rule == fired]
    words = (", ".join(f"{k}: {v:g}" if isinstance(v, float) else f"{k}: {v}" for k, v in s.items()) for s in settings)
    return f"the rule {fired} ({' or '.join(words)})"
