"""Messages between a server and a local worker: a length, then that many bytes.

The server sends the worker's setup, and the worker answers when it is warm. From then on each job gets
one reply. An empty message asks for the current job to stop, and is passed over if that has ended.
"""

import struct

HEADER = struct.Struct("<Q")


def framed(message: bytes) -> bytes:
    return HEADER.pack(len(message)) + message
