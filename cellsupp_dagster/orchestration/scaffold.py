"""What `dg scaffold defs` writes: a release that runs as it stands."""

import re
from pathlib import Path

import dagster as dg
from pydantic import BaseModel, Field

from cellsupp_dagster.drafting import draft_spec
from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.spec.writing import flow, release_name

_SAMPLE_SPEC = """\
# A release of made-up records. `cellsupp init FILE` drafts a spec from your own.
name: {name}
input: {{path: {sample}}}
value: turnover
contributor: firm
dimensions:
  trade: {{}}
  region: {{}}
rules:
  - {{rule: p_percent, p: 10}}
  - {{rule: min_contributors, n: 3, margin: 10}}
suppression: {{insiders: full}}
outputs: {{republish: protect}}
"""

_COMPONENT = """\
import dagster as dg

from cellsupp_dagster import SuppressionComponent


@dg.component_instance
def load(context: dg.ComponentLoadContext) -> SuppressionComponent:
    return SuppressionComponent(spec="{spec}", output_dir="{output_dir}")
"""


class ScaffoldParams(BaseModel):
    data: str | None = Field(None, description="A file to draft the spec from. The default is a made-up sample.")


class SuppressionScaffolder(dg.Scaffolder[ScaffoldParams]):
    @classmethod
    def get_scaffold_params(cls) -> type[ScaffoldParams]:
        return ScaffoldParams

    def scaffold(self, request: dg.ScaffoldRequest[ScaffoldParams]) -> None:
        folder = (request.target_path.parent if request.append else request.target_path).absolute()
        name = release_name(folder.name)
        spec = f"{name}.yaml"
        if request.params.data:
            drafted = draft_spec(Path(request.params.data).absolute(), folder)
            files = {spec: re.sub(r"(?m)^name: .*", f"name: {flow(name)}", drafted)}
        else:
            sample = f"{name}_sample.csv"
            files = {spec: _SAMPLE_SPEC.format(name=flow(name), sample=sample), sample: _sample()}
        if taken := [file for file in files if (folder / file).exists()]:
            raise SpecError(f"{folder / taken[0]} exists already. Scaffold into another folder.")

        attributes = {"spec": spec, "output_dir": "releases"}
        if request.scaffold_format == "python":  # Dagster's own version of this file is a stub
            files["component.py"] = _COMPONENT.format(**attributes)
        else:
            dg.scaffold_component(request, attributes)
        for file, text in files.items():
            (folder / file).write_text(text, encoding="utf-8")


def _sample() -> str:
    """Five firms in each cell but the first, whose one firm needs protection."""
    cells = [(trade, region) for trade in ("Mining", "Retail", "Transport") for region in ("North", "Centre", "South")]
    firms = [cells[0], *cells[1:] * 5]
    rows = [f"F{number:03},{trade},{region},{100 + number**2}" for number, (trade, region) in enumerate(firms, 1)]
    return "\n".join(["firm,trade,region,turnover", *rows, ""])
