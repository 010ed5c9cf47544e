"""Every setting of the server. Each is a flag, `--some-name`, and a variable, `CONFORMALD_SOME_NAME`."""

import os
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, Field, SecretStr, ValidationError, field_validator
from pydantic_core import ErrorDetails
from pydantic_settings import BaseSettings, SettingsConfigDict, SettingsError

from conformald.api.limits import Limits
from conformald.errors import InvalidInput
from conformald.service import ServiceSettings

LogLevel = Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)]

_PREFIX = "CONFORMALD_"
_KEYS = "Comma-separated. Use the variable: other users of the machine can read flags."


class HttpSettings(BaseModel):
    """Where the server listens, and whom it serves."""

    host: str = Field(default="127.0.0.1", description="Address to listen on.")
    port: int = Field(default=8000, ge=0, le=65535, description="Port to listen on; 0 picks a free one.")
    demo: bool = Field(default=False, description="Add a model named diabetes, and print a request for it.")
    log_level: LogLevel = Field(default="info", description="`warning` leaves out the line for each request.")
    drain_seconds: int = Field(default=25, ge=0, description="How long open requests may run after SIGTERM.")
    admin_keys: SecretStr | None = Field(default=None, description=f"Keys that may do everything. {_KEYS}")
    predict_keys: SecretStr | None = Field(default=None, description=f"Keys that may only predict. {_KEYS}")
    allowed_hosts: str = Field(
        default="", description="Names that callers may use for this server, comma-separated; `*` for any."
    )
    allowed_origins: str = Field(
        default="", description="Origins of other sites whose pages may call this server, comma-separated."
    )

    @field_validator("admin_keys", "predict_keys")
    @classmethod
    def _check_keys(cls, keys: SecretStr | None) -> SecretStr | None:
        if keys is not None and not (split_list(keys) and keys.get_secret_value().isascii()):
            raise ValueError("give one or more keys of ASCII characters, or leave it unset")
        return keys

    @field_validator("allowed_origins")
    @classmethod
    def _check_origins(cls, origins: str) -> str:
        if any(origin.count("/") != 2 or "://" not in origin for origin in split_list(origins)):
            raise ValueError("an origin is a scheme and a host with no path, such as https://app.example")
        return origins

    @property
    def has_keys(self) -> bool:
        return self.admin_keys is not None or self.predict_keys is not None


class Settings(Limits, ServiceSettings, HttpSettings, BaseSettings):
    """Start the service. Each flag `--some-name` can also be given as the variable CONFORMALD_SOME_NAME."""

    model_config = SettingsConfigDict(
        env_prefix=_PREFIX,
        env_ignore_empty=True,
        allow_inf_nan=False,
        hide_input_in_errors=True,
        cli_prog_name="conformald serve",
        cli_kebab_case=True,
        cli_implicit_flags=True,
        cli_hide_none_type=True,
        cli_exit_on_error=False,
    )

    data_dir: Path = Field(default=Path("conformald-data"), description="Where datasets and models are kept.")

    def for_service(self) -> ServiceSettings:
        return ServiceSettings(**{name: getattr(self, name) for name in ServiceSettings.model_fields})


def read_settings(flags: Sequence[str]) -> Settings:
    """Settings from `flags`, then the environment, then the defaults. `--help` prints them all and exits."""
    try:
        return Settings(_cli_parse_args=list(flags))  # type: ignore[call-arg]
    except SettingsError as error:
        detail = (
            f"{str(error).removeprefix('error parsing CLI: ')}. `conformald serve --help` lists the flags."
        )
    except ValidationError as error:
        detail = " ".join(map(_describe, error.errors()))
    raise InvalidInput("invalid_setting", detail)


def misspelt_variables() -> list[tuple[str, str]]:
    """Variables that nearly name a setting, each with that setting. A typo could leave a server open."""
    known = [name.upper() for name in Settings.model_fields]
    given = [variable.removeprefix(_PREFIX) for variable in os.environ if variable.startswith(_PREFIX)]
    return [
        (_PREFIX + name, _PREFIX + meant)
        for name in given
        if name.upper() not in known
        for meant in get_close_matches(name.upper(), known, n=1, cutoff=0.8)
    ]


def split_list(setting: str | SecretStr | None) -> list[str]:
    text = setting.get_secret_value() if isinstance(setting, SecretStr) else setting or ""
    return [item.strip() for item in text.split(",") if item.strip()]


def _describe(fault: ErrorDetails) -> str:
    message = fault["msg"].removeprefix("Value error, ")
    if not fault["loc"]:
        return f"{message}."
    name = str(fault["loc"][0])
    return f"--{name.replace('_', '-')} ({_PREFIX}{name.upper()}): {message}."
