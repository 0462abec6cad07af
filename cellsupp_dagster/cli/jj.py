"""`cellsupp jj export`, `solve` and `audit`."""

from __future__ import annotations

from argparse import Namespace

from cellsupp_dagster.interop.jj import audit_jj, export_jj, solve_jj
from cellsupp_dagster.spec import load_spec


def export(arguments: Namespace) -> None:
    print(export_jj(load_spec(arguments.spec, arguments.settings), arguments.out))


def solve(arguments: Namespace) -> None:
    print(solve_jj(arguments.source, arguments.out, arguments.settings))


def audit(arguments: Namespace) -> None:
    print(audit_jj(arguments.source))
