"""Warnings that travel with a result."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Notice:
    """A stable code, and a message that says what to do."""

    code: str
    message: str
