import dagster as dg
import pytest

from tests.support.orchestration import Example


@pytest.fixture
def turnover(tmp_path):
    return Example(tmp_path, "turnover")


@pytest.fixture
def payroll(tmp_path):
    return Example(tmp_path, "payroll")


@pytest.fixture
def instance():
    with dg.DagsterInstance.ephemeral(settings={"telemetry": {"enabled": False}}) as ephemeral:
        yield ephemeral
