"""The manual's examples, run as a reader would run them. examples.py says how a block is marked."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from conformald import Client
from service_tests.manual.examples import MANUAL, Block, blocks, read, shows
from service_tests.servers import PATIENCE
from service_tests.tools import require_tool

PAGES = [page for page in MANUAL if any(blocks(read(page)))]
ADDRESS = re.compile(r"(127\.0\.0\.1|localhost):8000")
STRICT_CURL = 'curl() { command curl --fail --silent --show-error --noproxy 127.0.0.1 "$@"; }\n'


@pytest.fixture
def reader(server, tmp_path, monkeypatch):
    """The tutorial's two files, and a server from which a page's datasets and models go afterwards."""
    programs = Path(sys.executable).parent
    (tmp_path / ".venv").symlink_to(programs.parent)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(programs), prepend=os.pathsep)
    monkeypatch.setenv("CONFORMALD_URL", server.url)
    monkeypatch.delenv("CONFORMALD_API_KEY", raising=False)
    exec(next(blocks(read("docs/tutorial.md"))).text, {})
    with Client() as client:
        kinds = [(client.list_models, client.delete_model), (client.list_datasets, client.delete_dataset)]
        before = [{item.name for item in listed()} for listed, _ in kinds]
        yield
        for (listed, delete), names in zip(kinds, before, strict=True):
            for name in {item.name for item in listed()} - names:
                delete(name)


def run_shell(script, place):
    assert not re.search(r"\bserve\b", script), f"{place} would start a server; mark it <!-- not run -->"
    if "curl" in script:
        require_tool("curl")
    command = [require_tool("bash"), "-euo", "pipefail", "-c", STRICT_CURL + script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, f"{place} failed:\n{done.stdout}{done.stderr}"
    return done.stdout


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run_and_print_what_is_shown(page, server, reader, capsys):
    variables, printed, address = {}, "", server.url.removeprefix("http://")
    try:
        for block in blocks(read(page)):
            place, text = f"{page}, line {block.line}", ADDRESS.sub(address, block.text)
            if block.is_output:
                assert shows(block, printed), f"{place} shows something other than:\n{printed}"
            elif block.language == "sh":
                printed = run_shell(text, place)
            else:
                exec(compile(text, place, "exec"), variables)
                printed = capsys.readouterr().out
    finally:
        for value in variables.values():
            if isinstance(value, Client):
                value.close()


def test_marks_decide_what_is_run():
    page = (
        "```sh\na\n```\n<!-- not run -->\n```sh\nb\n```\n```json\n1\n```\n<!-- output -->\n```text\nc\n```\n"
    )
    assert [(block.text, block.is_output) for block in blocks(page)] == [("a\n", False), ("c\n", True)]


@pytest.mark.parametrize(
    ("language", "shown", "agrees"),
    [
        ("json", '{"lower": 110.2}', True),
        ("json", '{"lower": 120}', False),
        ("json", '{"upper": 110.2}', False),
        ("text", '{"lower":  110.2, "empty": false}', True),
        ("text", '{"lower": 110.2, "empty": true}', False),
    ],
)
def test_an_output_that_has_drifted_is_noticed(language, shown, agrees):
    assert shows(Block(1, language, shown, True), '{"lower": 110.2345, "empty": false}') == agrees
