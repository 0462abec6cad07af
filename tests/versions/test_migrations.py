import pytest

from cellsupp_dagster import InputError
from cellsupp_dagster.versions import StoredFormat

THIRD = StoredFormat((lambda content: {"b": content["a"]}, lambda content: {"c": content["b"] + 1}))


@pytest.mark.parametrize("stored", ['{"format_version": 1, "a": 1}', '{"format_version": 2, "b": 1}'])
def test_each_later_migration_is_applied_in_turn(stored):
    assert THIRD.parse(stored, "f") == THIRD.parse(THIRD.dump({"c": 2}), "f") == {"c": 2}


@pytest.mark.parametrize(
    ("stored", "message"),
    [
        ('{"format_version": 4}', "Upgrade it"),
        ('{"format_version": 0}', "version 0"),
        ("{}", "damaged"),
        ("[", "damaged"),
    ],
)
def test_what_is_not_a_known_version_is_refused(stored, message):
    with pytest.raises(InputError, match=message):
        THIRD.parse(stored, "f")
