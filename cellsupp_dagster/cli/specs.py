"""`cellsupp init`, `import` and `schema`: the ways to a first spec."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from cellsupp_dagster.errors import SpecError


def init(arguments: Namespace) -> None:
    from cellsupp_dagster.drafting import draft_spec

    out, options = arguments.out, {"sheet": arguments.sheet, "encoding": arguments.encoding}
    if out is None:
        print(draft_spec(arguments.data, Path.cwd(), **options), end="")
        return
    if out.exists():
        raise SpecError(f"{out} exists already. Choose another name, or remove it.")
    out.write_text(draft_spec(arguments.data, out.absolute().parent, **options), encoding="utf-8")
    print(f"Wrote {out}. Read it through, then: cellsupp run {out} --out releases")


def import_job(arguments: Namespace) -> None:
    from cellsupp_dagster.interop import argus

    imported = argus.import_job(arguments.job, arguments.out)
    for file in dict.fromkeys([imported.spec, *imported.files]):
        print(f"Wrote {file}")
    if imported.remarks:
        print("Dropped or changed:", *imported.remarks, sep="\n  ")


def schema(arguments: Namespace) -> None:
    from cellsupp_dagster.spec.json_schema import schema_text

    print(schema_text(), end="")
