import pytest

from cellsupp_dagster.table import unfinished


@pytest.fixture(autouse=True)
def _every_key(monkeypatch):
    monkeypatch.setattr(unfinished, "WAITING", {})
