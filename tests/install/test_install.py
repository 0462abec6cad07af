"""The package, installed outside the checkout: from a wheel on the lowest versions, and from git on the newest.

Each environment compiles the search anew, so there are just these two, and each serves several tests.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest

from tests.support.orchestration import BIN, ROOT, call, environment

PYTHONS = os.environ.get("CELLSUPP_INSTALL_PYTHONS", "").split()
pytestmark = pytest.mark.skipif(
    len(PYTHONS) != 2, reason="set CELLSUPP_INSTALL_PYTHONS to a Python 3.11 that any user may run, and a newer one"
)

NOBODY = 65534
EXTRAS = ["ui", "excel", "stats", "duckdb"]
TESTS_OF_EXTRAS = ["formats/test_workbooks.py", "formats/test_statistical.py", "inputs/test_sources.py"]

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
def root():
    """Unlike pytest's folders, this one is open to other users."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        yield Path(name)


@pytest.fixture(scope="module")
def repository(root):
    """A repository of the files that git tracks here, as they stand."""
    folder = root / "src"
    for name in call("git", "ls-files", "-z", cwd=ROOT).split("\0")[:-1]:
        if (ROOT / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    identity = ["-c", "user.name=Test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Snapshot"]):
        call("git", *command, cwd=folder)
    return folder


class Install:
    def __init__(self, folder, python):
        call(BIN / "uv", "venv", "--python", python, folder / "venv")
        self.venv = folder / "venv"
        inherited = {name: value for name, value in environment(folder).items() if not name.startswith("PYTHON")}
        path = f"{self.venv / 'bin'}{os.pathsep}{os.environ['PATH']}"
        self.env = inherited | {"VIRTUAL_ENV": str(self.venv), "PATH": path}

    def add(self, *requirements):
        call(BIN / "uv", "pip", "install", "--python", self.venv, *requirements)


class Dockerfile:
    """The recipe in docs/install.md, with `folder` in place of the image's root."""

    def __init__(self, folder):
        [text] = re.findall(r"```dockerfile\n(.*?)```", (ROOT / "docs/install.md").read_text(), re.S)
        text = re.sub(r"/(?=(opt|tmp|src)/)", f"{folder}/", text.replace("\\\n", ""))
        self.env = dict(pair.split("=") for pair in re.search(r"(?m)^ENV (.*)", text)[1].split())
        self.warm_up = re.search(r"(?m)^RUN (.*cellsupp run.*)", text)[1]
        self.entrypoint = json.loads(re.search(r"(?m)^ENTRYPOINT (.*)", text)[1])


@pytest.fixture(scope="module")
def lowest(root, repository):
    """Built as the recipe builds an image."""
    install, recipe = Install(root, PYTHONS[0]), Dockerfile(root)
    call(BIN / "uv", "build", "--python", sys.executable, "--out-dir", root / "dist", repository)
    extras = [f"--extra={extra}" for extra in EXTRAS]
    install.add("--resolution=lowest-direct", "--requirement", repository / "pyproject.toml", *extras)
    install.add(*root.glob("dist/*.whl"), "pytest")
    install.env |= recipe.env
    call("sh", "-c", recipe.warm_up, env=install.env, cwd=root)
    install.env["NUMBA_CACHE_DIR"] = str(root / "opt/kernels")
    return install


@pytest.fixture(scope="module")
def newest(tmp_path_factory, repository):
    install = Install(tmp_path_factory.mktemp("newest"), PYTHONS[1])
    install.add(f"cellsupp-dagster[ui] @ git+{repository.as_uri()}", "pulp[cbc]", "pytest")
    yield install
    shutil.rmtree(install.venv)


@pytest.mark.parametrize(("versions", "method", "pulp"), [("lowest", "auto", "3."), ("newest", "h2", "4.")])
def test_an_installed_component_publishes_the_example(request, versions, method, pulp, tmp_path):
    package = tmp_path / "office"
    shutil.copytree(ROOT / "data", package / "defs/turnover", ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    (package / "defs/turnover/defs.yaml").write_text(DEFS % method)
    (package / "definitions.py").write_text(DEFINITIONS)
    (package / "__init__.py").touch()
    (tmp_path / "pyproject.toml").write_text(PYPROJECT)
    options = {"cwd": tmp_path, "env": request.getfixturevalue(versions).env | {"PYTHONPATH": str(tmp_path)}}

    assert "cellsupp_dagster.SuppressionComponent" in call("dg", "list", "components", "--json", **options)
    call("dg", "launch", "--job", "turnover_release", **options)
    call("cellsupp", "audit", package / "defs/turnover/turnover.yaml", "releases/public/turnover.parquet", **options)

    record = json.loads((tmp_path / "releases/confidential/turnover.run.json").read_text())
    assert record["method"] == method
    assert record["versions"]["pulp"].startswith(pulp)
    public = pd.read_parquet(tmp_path / "releases/public/turnover.parquet")
    assert public["suppressed"].sum() == record["primaries"] + record["secondaries"] > record["primaries"]


@pytest.mark.parametrize(
    ("versions", "tests"),
    [
        ("lowest", ["orchestration/test_examples.py", "table/test_cells.py", *TESTS_OF_EXTRAS]),
        ("newest", ["paper", "suppression/test_efforts.py"]),  # what goes through PuLP
    ],
    ids=["lowest", "newest"],
)
def test_the_tests_that_depend_on_versions_pass(request, repository, versions, tests, tmp_path):
    checkout = shutil.copytree(repository, tmp_path / "checkout", ignore=shutil.ignore_patterns("cellsupp_dagster"))
    paths = [f"tests/{name}" for name in tests]
    printed = call("pytest", "-q", *paths, cwd=checkout, env=request.getfixturevalue(versions).env)
    assert [line for line in printed.splitlines() if line.startswith("SKIPPED") and "../shared" not in line] == []


def test_another_user_of_a_read_only_install_compiles_nothing(root, lowest):
    recipe, scratch = Dockerfile(root), root / "tmp"
    scratch.chmod(0o777)
    user = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if os.geteuid() == 0 else {}
    env = lowest.env | recipe.env | {"HOME": str(root / "opt/nobody"), "NUMBA_DEBUG_CACHE": "1"}
    command = [*recipe.entrypoint, "cellsupp", "run", root / "src/data/survey.yaml", "--out", scratch / "releases"]
    folders = ["find", lowest.venv, root / "opt", "-type", "d", "-exec", "chmod"]
    call(*folders, "a-w", "{}", "+")
    try:
        done = subprocess.run(command, env=env, cwd=root, capture_output=True, text=True, timeout=900, **user)
    finally:
        call(*folders, "u+w", "{}", "+")
    assert done.returncode == 0, done.stderr
    assert "[cache] data loaded" in done.stdout
    assert "[cache] data saved" not in done.stdout
    assert "Compiling" not in done.stderr
    assert (scratch / "releases/public/survey.parquet").exists()
