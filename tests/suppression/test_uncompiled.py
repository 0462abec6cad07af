"""The kernels as plain Python, with every index checked. numba reads NUMBA_DISABLE_JIT once, hence the subprocesses."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.uncompiled import SEARCHES, outcome

HERE = Path(__file__).parent


def uncompiled(*arguments):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        [sys.executable, "-m", *arguments], cwd=HERE.parents[1], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def outcomes():
    return json.loads(uncompiled("tests.support.uncompiled"))


@pytest.mark.parametrize("name", SEARCHES)
def test_plain_python_gives_the_same_pattern_by_the_same_witnesses_and_work(outcomes, name):
    assert outcomes[name] == outcome(name)


def test_each_part_of_the_kernels_on_its_own():
    assert "skipped" not in uncompiled("pytest", "-p", "no:cacheprovider", str(HERE / "uncompiled"))
