import dataclasses
import os
import re
from pathlib import Path

import pytest

from conformald.api import Settings, read_settings
from conformald.api.configuration import misspelt_variables
from conformald.api.server import exposure_warning
from conformald.errors import InvalidInput
from conformald.modeling import ModelLimits
from conformald.tables import TableLimits

MANUAL = Path(__file__).parents[2] / "docs" / "deployment.md"


@pytest.fixture(autouse=True)
def no_inherited_settings(monkeypatch):
    for variable in [variable for variable in os.environ if variable.startswith("CONFORMALD_")]:
        monkeypatch.delenv(variable)


def test_a_flag_beats_a_variable_which_beats_the_default(monkeypatch):
    monkeypatch.setenv("CONFORMALD_PORT", "1")
    monkeypatch.setenv("CONFORMALD_WORKERS", "3")
    monkeypatch.setenv("CONFORMALD_HOST", "")
    settings = read_settings(["--port", "2", "--demo"])
    assert (settings.port, settings.workers, settings.host, settings.demo) == (2, 3, "127.0.0.1", True)


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        (["--port", "70000"], "CONFORMALD_PORT"),
        (["--max-rows=0"], "--max-rows"),
        (["--wokers", "2"], "--wokers"),
    ],
)
def test_a_bad_setting_is_named(flags, named):
    with pytest.raises(InvalidInput, match=named):
        read_settings(flags)


def test_keys_that_hold_no_key_do_not_leave_the_server_open():
    with pytest.raises(InvalidInput, match="CONFORMALD_ADMIN_KEYS"):
        read_settings(["--admin-keys", " , "])


def test_a_misspelt_variable_is_noticed(monkeypatch):
    for variable in ("CONFORMALD_ADMIN_KEY", "CONFORMALD_API_KEY", "CONFORMALD_URL", "CONFORMALD_PORT"):
        monkeypatch.setenv(variable, "1")
    assert misspelt_variables() == [("CONFORMALD_ADMIN_KEY", "CONFORMALD_ADMIN_KEYS")]


def test_keys_do_not_show_in_the_settings():
    assert "s3cret" not in repr(Settings(admin_keys="s3cret", predict_keys="s3cret"))


@pytest.mark.parametrize(
    ("address", "keys", "warns"),
    [
        ("0.0.0.0", None, True),
        ("::", None, True),
        ("0.0.0.0", "key", False),
        ("127.0.0.1", None, False),
        ("::1", None, False),
    ],
)
def test_listening_beyond_loopback_with_no_key_is_warned_of(address, keys, warns):
    assert bool(exposure_warning(address, Settings(admin_keys=keys))) == warns


@pytest.mark.parametrize("kind", [TableLimits, ModelLimits])
def test_every_limit_is_a_setting(kind):
    values = {limit.name: 100 + at for at, limit in enumerate(dataclasses.fields(kind))}
    assert Settings(**values).limits(kind) == kind(**values)
    assert Settings().limits(kind) == kind()


def test_the_manual_lists_every_setting_with_its_default():
    rows = dict(re.findall(r"^\| `([a-z_]+)` \| ([^|]*) \|", MANUAL.read_text(), re.MULTILINE))
    listed = {
        name: rows[name].strip("`").replace(",", "") for name in rows if not name.startswith("conformald_")
    }
    defaults = {name: str(field.default or "unset") for name, field in Settings.model_fields.items()}
    assert listed == defaults
