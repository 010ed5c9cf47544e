"""Refusals as scikit-learn's users and tools expect them."""

from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import ValidationError

from conformald.errors import InvalidInput


class InvalidValue(InvalidInput, ValueError):
    """Has the service's code and message, and is caught as a ValueError too."""


@contextmanager
def as_value_errors() -> Iterator[None]:
    try:
        yield
    except InvalidInput as error:
        raise InvalidValue(error.code, error.detail) from None
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"]))
        raise InvalidValue("invalid_request", f"{place}{': ' if place else ''}{fault['msg']}.") from None
