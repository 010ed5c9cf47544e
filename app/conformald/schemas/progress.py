"""How far a request has come."""

from typing import Literal

from conformald.schemas.base import Answer, field


class Progress(Answer):
    """The work of an open request."""

    state: Literal["queued", "running", "none"] = field(
        "`none` if no open request of that id has work in the queue or on a worker just now.", "running"
    )
    stage: str | None = field("What it is doing, in words that may change; null if not known.", "tuning")
    fraction: float | None = field("Share of that stage that is done; null if not known.", 0.4)
