"""What every section of the spec has in common."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, ConfigDict, SerializerFunctionWrapHandler, model_serializer

# The keys of the first release, by section. Never add to it: see `Section._without_unused_later_keys`.
_FIRST_KEYS = {
    "Bounds": "percent lower upper",
    "Checks": "max_share_cells_hidden max_share_value_hidden",
    "CostColumn": "column",
    "DimensionSpec": "hierarchy levels total lead",
    "Dominance": "rule n k",
    "Given": "rule lower upper",
    "Input": "path kind metadata sheet encoding delimiter decimal header_row across missing_codes "
    "missing_values totals tolerance",
    "MinContributors": "rule n margin",
    "Outputs": "csv excel mark status_codes republish",
    "Override": "cell status cost lower upper",
    "PPercent": "rule p q coalition",
    "Previous": "published cells dimensions",
    "Replacement": "code",
    "SmallCount": "rule n",
    "Spec": "format_version name input value signed counts contributor holding weight waiver "
    "contributor_count largest dimensions tables rules bounds overrides override_margin previous "
    "suppression outputs checks",
    "Suppression": "method cost cleanup effort time_limit solver insiders zeros zero_margin",
}


class Section(BaseModel):
    """Immutable, and closed to unknown keys. An attribute's docstring is its description in the JSON Schema."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False, hide_input_in_errors=True
    )

    @model_serializer(mode="wrap")
    def _without_unused_later_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A dump has the keys of the first release, and a later key only where it differs from its default.

        Stored steps and the sensor's cursor hold hashes of dumps. So a new optional key leaves them all valid.
        """
        first, fields = _FIRST_KEYS.get(type(self).__name__, "").split(), type(self).model_fields
        return {
            key: value
            for key, value in dump(self).items()
            if key in first or getattr(self, key) != fields[key].get_default(call_default_factory=True)
        }
