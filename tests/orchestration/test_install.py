"""Installed outside the checkout, in a user's own Dagster project, the plugin runs its main job."""

import json
import os
import shutil
import sys

import pandas as pd
import pytest

from tests.support.orchestration import BIN, ROOT, call, environment

PYTHONS = os.environ.get("CELLSUPP_INSTALL_PYTHONS", "").split()
pytestmark = pytest.mark.skipif(not PYTHONS, reason="set CELLSUPP_INSTALL_PYTHONS to the interpreters to install on")

PYPROJECT = """
[project]
name = "office"
version = "1"

[tool.dg]
directory_type = "project"

[tool.dg.project]
root_module = "office"
"""
DEFINITIONS = """
from pathlib import Path

import dagster as dg


@dg.definitions
def defs():
    return dg.load_from_defs_folder(path_within_project=Path(__file__).parent)
"""
DEFS = """
type: cellsupp_dagster.SuppressionComponent
attributes: {spec: turnover.yaml, output_dir: releases, settings: [suppression.method=%s]}
"""


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """A repository of the files that git tracks here, as they stand, and a wheel built from it."""
    folder = tmp_path_factory.mktemp("sources")
    repository = folder / "repository"
    for name in call("git", "ls-files", "-z", cwd=ROOT).split("\0")[:-1]:
        if (ROOT / name).exists():
            (repository / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, repository / name)
    identity = ["-c", "user.name=Test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Snapshot"]):
        call("git", *command, cwd=repository)
    call(BIN / "uv", "build", "--python", sys.executable, "--out-dir", folder, repository)
    [wheel] = folder.glob("*.whl")
    return {"wheel": wheel.as_uri(), "git": f"git+{repository.as_uri()}"}


@pytest.fixture(scope="module", params=PYTHONS or [None], ids=lambda python: os.path.basename(python or ""))
def venv(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("venv")
    call(BIN / "uv", "venv", "--python", request.param, folder)
    yield folder
    shutil.rmtree(folder)


@pytest.mark.parametrize(("source", "method"), [("wheel", "auto"), ("git", "h2")])
def test_an_installed_component_publishes_the_example(venv, sources, source, method, tmp_path):
    requirement = f"cellsupp-dagster[ui] @ {sources[source]}"
    call(BIN / "uv", "pip", "install", "--python", venv, "--reinstall-package", "cellsupp-dagster", requirement)
    package = tmp_path / "office"
    shutil.copytree(ROOT / "data", package / "defs/turnover", ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    (package / "defs/turnover/defs.yaml").write_text(DEFS % method)
    (package / "definitions.py").write_text(DEFINITIONS)
    (package / "__init__.py").touch()
    (tmp_path / "pyproject.toml").write_text(PYPROJECT)
    env = environment(tmp_path) | {"PYTHONPATH": str(tmp_path), "VIRTUAL_ENV": str(venv), "PYTHONDONTWRITEBYTECODE": ""}
    options = {"cwd": tmp_path, "env": env | {"PATH": f"{venv / 'bin'}{os.pathsep}{os.environ['PATH']}"}}

    [origin] = venv.glob("lib/*/site-packages/cellsupp_dagster-*.dist-info/direct_url.json")
    assert ("vcs_info" in json.loads(origin.read_text())) == (source == "git")
    assert "cellsupp_dagster.SuppressionComponent" in call("dg", "list", "components", "--json", **options)
    call("dg", "launch", "--job", "turnover_release", **options)
    call("cellsupp", "audit", package / "defs/turnover/turnover.yaml", "releases/public/turnover.parquet", **options)

    record = json.loads((tmp_path / "releases/confidential/turnover.run.json").read_text())
    assert record["method"] == method
    assert record["versions"]["pulp"].startswith("3." if record["versions"]["python"].startswith("3.11.") else "4.")
    public = pd.read_parquet(tmp_path / "releases/public/turnover.parquet")
    assert public["suppressed"].sum() == record["primaries"] + record["secondaries"] > record["primaries"]
