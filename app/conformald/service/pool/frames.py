"""Messages between a server and a local worker: a length, then that many bytes.

The server sends the worker's setup, and the worker an empty message when it is warm. From then on each job
gets one reply, after any reports of its progress. A line for the log may come at any time. The server's
empty message asks for the current job to stop, and is passed over if that has ended.
"""

import struct
from typing import NamedTuple

HEADER = struct.Struct("<Q")


class LogLine(NamedTuple):
    level: int
    text: str


def framed(message: bytes) -> bytes:
    return HEADER.pack(len(message)) + message
