"""What tasks hand back: finished JSON, so that the server has nothing to serialise."""

from typing import NamedTuple

from pydantic import BaseModel

from conformald.service.metrics import Tally
from conformald.service.store import Draft


class Answered(NamedTuple):
    json: bytes
    tally: Tally


class Made(NamedTuple):
    """A draft to commit, and what to answer once it is."""

    draft: Draft
    json: bytes
    tally: Tally


def to_json(answer: BaseModel, *without: str) -> bytes:
    return answer.__pydantic_serializer__.to_json(answer, exclude=set(without) or None)
