import dagster as dg
import pytest

from tests.support.orchestration import Example, Tiny


@pytest.fixture
def turnover(tmp_path):
    return Example(tmp_path, "turnover")


@pytest.fixture
def payroll(tmp_path):
    return Example(tmp_path, "payroll")


@pytest.fixture
def sales(tmp_path):
    return Tiny(tmp_path)


@pytest.fixture
def instance():
    with dg.DagsterInstance.ephemeral(settings={"telemetry": {"enabled": False}}) as ephemeral:
        yield ephemeral
