"""Messages between a server and a local worker: a length, then that many bytes.

The server sends the worker's setup. The worker answers with an empty message when it is warm, or with the
reason why it cannot start. From then on each job gets one reply, after any reports of its progress. An
empty message asks for the current job to stop, and is passed over if that has ended.
"""

import struct

HEADER = struct.Struct("<Q")


def framed(message: bytes) -> bytes:
    return HEADER.pack(len(message)) + message
