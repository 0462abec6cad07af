"""Every method through the public function, on random tables with values from 0.01 to 1e12."""

import pytest

from cellsupp_dagster import protect
from tests.support.attacker import Attacker
from tests.support.surveys import seeds, setting, survey

METHODS = ["exact", "auto", "h1", "h2", "h3", "h4"]


def attacked(records, spec, **suppression):
    return Attacker(records, spec, protect(records, setting(spec, **suppression)))


@pytest.mark.parametrize("insiders", ["none", "exact"])
@pytest.mark.parametrize("seed", seeds(4))
def test_exact_equals_brute_force(seed, insiders):
    attacker = attacked(*survey(seed, (3, 2), wide=seed % 2 == 1), method="exact", insiders=insiders)
    assert not attacker.breaks(insiders)
    assert attacker.hidden_value == pytest.approx(attacker.least_hidden_value(insiders), rel=1e-6)


@pytest.mark.parametrize("seed", seeds(4))
def test_every_method_is_safe_and_minimal_and_none_beats_exact(seed):
    records, spec = survey(seed, (3, 2, 2) if seed % 4 > 1 else (5, 4), wide=seed % 2 == 1)
    values = {}
    for method in METHODS:
        raw, cleaned = (attacked(records, spec, method=method, cleanup=cleanup) for cleanup in (False, True))
        assert not raw.as_outsider(), method
        assert not cleaned.as_outsider(), method
        assert not cleaned.needless(), method
        assert cleaned.hidden <= raw.hidden or method == "auto"
        values[method] = cleaned.hidden_value
    assert values["exact"] <= min(values.values()) * (1 + 1e-6)


@pytest.mark.parametrize("seed", seeds(2))
def test_by_count_none_hides_fewer_cells_than_exact(seed):
    records, spec = survey(seed, (4, 4), wide=seed % 2 == 1, cost="count")
    attackers = {method: attacked(records, spec, method=method) for method in METHODS}
    assert not any(attacker.as_outsider() for attacker in attackers.values())
    assert len(attackers["exact"].secondaries) == min(len(attacker.secondaries) for attacker in attackers.values())


@pytest.mark.parametrize("method", METHODS)
def test_a_time_limit_still_gives_a_safe_pattern(method):
    assert not attacked(*survey(1, (5, 4)), method=method, time_limit=1e-6).as_outsider()


def test_the_attacker_succeeds_where_only_primaries_are_hidden():
    records, spec = survey(0, (5, 4))
    attacker = attacked(records, spec)
    attacker.hidden -= attacker.secondaries
    assert attacker.as_outsider()
