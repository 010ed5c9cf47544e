"""scripts/install in a copy of the project, with an interpreter that only records what pip is asked."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def program(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


@pytest.fixture
def clone(tmp_path):
    clone = tmp_path / "a clone"
    for folder in ("scripts", "requirements"):
        shutil.copytree(ROOT / folder, clone / folder)
    shutil.copy(ROOT / "pyproject.toml", clone)
    return clone


def run(script, *arguments, **variables):
    return subprocess.run([script, *arguments], env=os.environ | variables, capture_output=True, text=True)


@pytest.mark.parametrize("script", ["serve", "test"])
def test_an_old_python_is_named_and_nothing_is_made(clone, tmp_path, script):
    old = program(tmp_path / "python3", '[ "$1" = -V ] && echo Python 3.9.18')
    result = run(clone / "scripts" / script, PYTHON=str(old))
    assert result.returncode == 1
    assert f"needs Python 3.11 or newer, but {old} is Python 3.9.18" in result.stderr
    assert not (clone / ".venv").exists()


def test_pip_runs_again_only_after_a_failure_or_a_change(clone):
    program(clone / ".venv/bin/python", '[ "$1" = -c ] || { echo pip >>calls; exit "$PIP_STATUS"; }')

    def install(pip_status):
        status = run(clone / "scripts/install", PIP_STATUS=str(pip_status)).returncode
        return status, len((clone / "calls").read_text().split())

    assert install(pip_status=1) == (1, 1)
    assert install(pip_status=0) == (0, 2)
    assert install(pip_status=0) == (0, 2)
    (clone / "requirements/serve.txt").write_text("numpy==2.4.0\n")
    assert install(pip_status=0) == (0, 3)
