"""Stored steps and sensors hold hashes of the spec. The expected ones here were printed by commit 1c12883."""

from pathlib import Path

import pytest

from cellsupp_dagster.pipeline.fingerprints import source_version, spec_hash
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.spec.base import Section

SPEC = Path(__file__).parents[1] / "versions/frozen/v1/sales.yaml"
EVERY_SECTION = [
    "rules=[{rule: small_count, n: 4},{rule: dominance, n: 1, k: 80},{rule: min_contributors, n: 3}]",
    "overrides=[{cell: {activity: B}, status: hide}]",
    "previous=[done/public/sales.parquet]",
    "input.missing_codes={code: other}",
]


@pytest.mark.parametrize(
    ("settings", "of_steps", "of_sensor"),
    [
        ([], "da3bbd337d788c85", "cc5cb66b23975cc4"),
        (
            ["suppression.insiders=full", "outputs.csv=true", "bounds.percent=50"],
            "0b6626d79ab92222",
            "697f482015fd92f7",
        ),
        (EVERY_SECTION, "c03167e7ca278cf4", "bc1a4520a3333d4d"),
    ],
)
def test_a_spec_without_new_keys_keeps_its_hashes(settings, of_steps, of_sensor):
    spec = load_spec(SPEC, settings)
    assert (spec_hash(spec)[:16], source_version(spec)[:16]) == (of_steps, of_sensor)


def test_a_later_key_is_dumped_only_where_it_is_used():
    class Later(Section):
        key: int = 1

    assert Later().model_dump() == Later(key=1).model_dump() == {}
    assert Later(key=2).model_dump_json() == '{"key":2}'
