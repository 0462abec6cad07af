"""`cellsupp compare`: the methods side by side. Nothing is written."""

from __future__ import annotations

import logging
from argparse import Namespace
from typing import Any, get_args

from cellsupp_dagster.cli.run import quality
from cellsupp_dagster.errors import CellsuppError, SpecError
from cellsupp_dagster.outputs.figures import quotable
from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.pipeline.progress import signs_of_life
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.spec.suppression import Method

log = logging.getLogger(__name__)

_ORDER = sorted(get_args(Method), key=lambda method: method == "exact")  # the slowest last


@signs_of_life()
def compare(arguments: Namespace) -> int:
    spec = load_spec(arguments.spec, arguments.settings)
    methods = [method.strip() for method in arguments.methods.split(",")] if arguments.methods else _ORDER
    if unknown := [method for method in methods if method not in _ORDER]:
        raise SpecError(f"--methods: {unknown[0]} is none of {', '.join(_ORDER)}.")
    limit = (spec.suppression.time_limit or 60) if arguments.time_limit is None else arguments.time_limit
    variants = {}
    for method in methods:
        changes = [f"method={method}", f"time_limit={limit:f}", *(["effort=standard"] if method != "auto" else [])]
        variants[method] = load_spec(arguments.spec, [*arguments.settings, *(f"suppression.{c}" for c in changes)])

    table = steps.validated_table(spec, steps.raw_table(spec))
    primaries = steps.primary_cells(spec, table)
    results: dict[str, dict[str, Any]] = {}
    errors: dict[str, CellsuppError] = {}
    for method, variant in variants.items():
        log.info("compare: %s", method)
        try:
            chosen = steps.suppression_pattern(variant, table, primaries)
            cleaned = steps.cleaned_pattern(variant, table, primaries, chosen)
            steps.check_protection(variant, table, primaries, cleaned).require()
        except CellsuppError as error:
            errors[method] = error
        else:
            seconds = cleaned.seconds["suppression_pattern"] + cleaned.seconds["cleaned_pattern"]
            results[method] = cleaned.figures | {"seconds": seconds}

    print(f"{spec.name}: {table.data.size:,} cells, {primaries.figures['primaries']:,} primaries")
    if results:
        _print_table(results)
    for method, failure in errors.items():
        print(f"{method} gave no pattern: {failure}")
    return 0 if results else min(failure.exit_code for failure in errors.values())


def _print_table(results: dict[str, dict[str, Any]]) -> None:
    best = min(figures["objective"] for figures in results.values())
    rows = [["method", "secondaries", "before cleanup", "objective", "above best", "seconds", "result"]]
    for method, figures in results.items():
        shown = quotable(figures)
        rows.append(
            [
                method,
                f"{figures['secondaries']:,}",
                *(
                    f"{figures[key]:,.2f}" if key in shown else "withheld"
                    for key in ("objective_before_cleanup", "objective")
                ),
                f"{figures['objective'] / best - 1:.1%}" if best else "",
                f"{figures['seconds']:.2f}",
                f"safe, {quality(figures)}",
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for method, *numbers, result in rows:
        print(method.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), result, sep="  ")
