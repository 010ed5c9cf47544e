import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]


def pins(group):
    lines = (ROOT / "requirements" / f"{group}.txt").read_text().splitlines()
    return [Requirement(line) for line in lines if not line.startswith("#")]


def declared(lines):
    for requirement in map(Requirement, lines):
        if requirement.name == PROJECT["name"]:
            yield from declared(line for extra in requirement.extras for line in EXTRAS[extra])
        else:
            yield requirement


@pytest.mark.parametrize("group", ["serve", *EXTRAS])
def test_the_pins_satisfy_what_is_declared(group):
    for wanted in declared(PROJECT["dependencies"] + EXTRAS.get(group, [])):
        versions = [
            exact.version for pin in pins(group) if pin.name == wanted.name for exact in pin.specifier
        ]
        assert versions and all(version in wanted.specifier for version in versions), f"pin {wanted}"


@pytest.mark.parametrize("group", ["serve", *EXTRAS])
def test_every_pin_is_one_version_from_the_users_own_index(group):
    assert {(pin.url, *(part.operator for part in pin.specifier)) for pin in pins(group)} == {(None, "==")}


def test_the_sets_can_share_an_environment():
    chosen = {}
    for pin in (pin for group in ["serve", *EXTRAS] for pin in pins(group)):
        assert chosen.setdefault((pin.name, str(pin.marker)), pin.specifier) == pin.specifier, pin.name
