"""The project's commands, for any system with Python 3.11 or later: python tasks.py demo | ui | test | lint | install

Everything is installed in .venv, or in the folder that VENV names. PORT is the UI's. Further arguments go to pytest.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
import venv
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / os.environ.get("VENV", ".venv")
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
DAGSTER_HOME = ROOT / ".dagster"


def run(program: str, *arguments: str | Path, stdout: int | None = None) -> int:
    """Run one of the environment's programs, and return its exit status."""
    env = os.environ | {"DAGSTER_HOME": str(DAGSTER_HOME), "PATH": os.pathsep.join([str(BIN), os.environ["PATH"]])}
    with subprocess.Popen([BIN / program, *arguments], cwd=ROOT, env=env, stdout=stdout) as process:
        try:
            return process.wait()
        except KeyboardInterrupt:  # the terminal has told the program too, and it may need a moment
            sys.exit(process.wait())


def require(program: str, *arguments: str | Path, stdout: int | None = None) -> None:
    if status := run(program, *arguments, stdout=stdout):
        sys.exit(status)


def install() -> None:
    DAGSTER_HOME.mkdir(mode=0o700, exist_ok=True)  # its event log is confidential
    shutil.copy(ROOT / "dagster.yaml", DAGSTER_HOME)
    done = VENV / ".installed"
    if done.exists() and done.stat().st_mtime >= (ROOT / "pyproject.toml").stat().st_mtime:
        return
    print(f"Installing into {VENV}.", flush=True)
    venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    pip = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    project = ["--editable", ".[ui,celery,dev]"]
    require("python", *pip, "uv")
    if run("uv", "pip", "install", "--quiet", "--compile-bytecode", "--python", VENV, *project):
        print("Trying pip, which is slower but follows pip.conf.", flush=True)
        require("python", *pip, *project)
    print("Compiling the search, once, by protecting the example.", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        require("cellsupp", "run", "data/turnover.yaml", "--out", folder, "--quiet", stdout=subprocess.DEVNULL)
    done.touch()


def demo() -> None:
    require("dg", "launch", "-f", "definitions.py", "--job", "turnover_release")
    print("\nThe release is releases/public/turnover.parquet.")
    print("The report and the run record are in releases/confidential/.")


def ui() -> None:
    port = os.environ.get("PORT", "3000")
    require("dg", "dev", "--workspace", "workspace.yaml", "--host", "127.0.0.1", "--port", port)


def test(arguments: Sequence[str]) -> None:
    require("pytest", *(arguments or ["-n", "2", "--dist", "loadfile"]))


def lint() -> None:
    require("ruff", "check", ".")
    require("ruff", "format", "--check", ".")
    require("lint-imports", "--no-cache", "--no-logo")
    require("mypy")


if __name__ == "__main__":
    tasks = {"install": lambda: None, "demo": demo, "ui": ui, "test": lambda: test(sys.argv[2:]), "lint": lint}
    if len(sys.argv) < 2 or sys.argv[1] not in tasks or sys.version_info < (3, 11):
        sys.exit(__doc__)
    install()
    tasks[sys.argv[1]]()
