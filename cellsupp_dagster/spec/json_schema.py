"""The spec's JSON Schema, for editors."""

from __future__ import annotations

import json
from typing import Any

from cellsupp_dagster.spec import Spec


def schema_text() -> str:
    """What `cellsupp schema` prints, and what the package ships as spec/schema.json."""
    schema = Spec.model_json_schema()
    _allow_what_the_loader_allows(schema)
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "cellsupp release spec"}
    return json.dumps(schema, indent=2) + "\n"


def _allow_what_the_loader_allows(schema: dict[str, Any]) -> None:
    """A blank dimension is flat, and a code may be written as a bare number."""
    dimensions = schema["properties"]["dimensions"]
    dimensions["additionalProperties"] = {"anyOf": [dimensions["additionalProperties"], {"type": "null"}]}
    models = schema["$defs"]
    for code in (
        models["DimensionSpec"]["properties"]["total"],
        models["Override"]["properties"]["cell"]["additionalProperties"],
        models["Replacement"]["properties"]["code"],
    ):
        code["type"] = ["string", "number"]
