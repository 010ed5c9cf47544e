"""The HTTP face of the service: routes, errors, keys and limits."""

from conformald.api.app import create_app
from conformald.api.configuration import Settings, read_settings
from conformald.api.server import run_server

__all__ = ["Settings", "create_app", "read_settings", "run_server"]
