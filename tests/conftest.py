import os
from pathlib import Path

import pytest

from tests.support.browser import browser  # noqa: F401  (a fixture)

os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"


@pytest.fixture(scope="session")
def shared() -> Path:
    """The folder of public cases and the independent judge, which lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "judge" / "judge.py").exists():
        pytest.skip("needs the cases and the judge in ../shared")
    return folder
