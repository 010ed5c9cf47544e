"""Clients generated from the committed OpenAPI document, each driving a live server."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from service_tests.servers import PATIENCE
from service_tests.tools import require_tool

HERE = Path(__file__).parent
DOCUMENT = HERE.parents[1] / "docs" / "openapi.json"
HOUSES = "area,garden,price\n" + "".join(
    f"{50 + i},{'yes' if i % 3 else 'no'},{150 + 3 * i + 20 * bool(i % 3) + i * 7 % 11}\n" for i in range(60)
)
RUN_TYPESCRIPT = (
    'import { drive } from "./drive.js"; console.log(JSON.stringify(await drive(...process.argv.slice(1))))'
)


def run(directory, *command, **variables):
    done = subprocess.run(
        command, cwd=directory, env=os.environ | variables, capture_output=True, text=True, timeout=PATIENCE
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def assert_no_warnings(generated):
    assert not re.search("warn|error|⚠|✘", generated.stdout, re.IGNORECASE), generated.stdout
    assert generated.stderr == ""


def expected(server, name):
    direct = server.http.post(f"/v1/models/{name}/predict", json={"x": [80, True]}).json()
    assert direct["lower"] < 265 < direct["upper"]
    return {
        "columns": ["number", "boolean"],
        "loss": "huber",
        "set": [direct["lower"], direct["upper"], "everywhere"],
        "unbounded": [None, None, "alpha_too_small"],
        "batch": [[0, 0.1], [0, 0.5], [1, 0.1], [1, 0.5]],
        "refused": [422, "invalid_request", "alpha"],
        "absent": "model_not_found",
    }


@pytest.fixture
def workspace(tmp_path_factory):
    """A directory whose name cannot be mistaken for a generator's warning."""
    directory = tmp_path_factory.mktemp("generated")
    shutil.copy(DOCUMENT, directory)
    return directory


def test_python_client(server, name, workspace):
    uv, tools = (sys.executable, "-m", "uv"), workspace / "venv" / "bin"
    run(workspace, *uv, "venv", "--python", sys.executable, "venv")
    run(workspace, *uv, "pip", "install", "--python", tools / "python", "-r", HERE / "requirements.txt")
    generated = run(
        workspace,
        *(tools / "openapi-python-client", "generate", "--path", "openapi.json", "--fail-on-warning"),
        *("--meta", "none", "--output-path", "generated_client"),
        PATH=str(tools),  # it runs ruff on what it writes
    )
    assert_no_warnings(generated)
    operations = json.loads(DOCUMENT.read_text())["paths"].values()
    modules = {path.stem for path in workspace.glob("generated_client/api/*/[a-z]*.py")}
    assert modules == {operation["operationId"] for methods in operations for operation in methods.values()}

    shutil.copy(HERE / "drive.py", workspace)
    (workspace / "houses.csv").write_text(HOUSES)
    seen = run(workspace, tools / "python", "drive.py", server.url, name, "houses.csv")
    assert json.loads(seen.stdout) == expected(server, name)


def test_typescript_client(server, name, workspace):
    node, npm, tools = require_tool("node"), require_tool("npm"), workspace / "node_modules" / ".bin"
    for file in ("package.json", "drive.ts"):
        shutil.copy(HERE / file, workspace)
    run(workspace, npm, "install", "--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund")
    assert_no_warnings(run(workspace, tools / "openapi-typescript", "openapi.json", "-o", "schema.d.ts"))
    run(workspace, tools / "tsc", "--strict", "--module", "nodenext", "--target", "es2022", "drive.ts")

    seen = run(workspace, node, "--input-type=module", "--eval", RUN_TYPESCRIPT, server.url, name, HOUSES)
    assert json.loads(seen.stdout) == expected(server, name)
