from typing import NamedTuple

import pytest

from cellsupp_dagster.cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cellsupp(capfd, tmp_path, monkeypatch):
    """Runs the command in the test's folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Result(status, *capfd.readouterr())

    return run
