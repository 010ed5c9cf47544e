"""A file's bytes in memory, with no descriptor left open. Before Python 3.13, `mmap` keeps one for each."""

import ctypes
import mmap
import os
import weakref
from ctypes import c_int, c_long, c_size_t, c_void_p

import numpy as np
from numpy.typing import NDArray

_LIBC = ctypes.CDLL(None, use_errno=True)
_LIBC.mmap.argtypes = (c_void_p, c_size_t, c_int, c_int, c_int, c_long)
_LIBC.mmap.restype = c_void_p
_LIBC.munmap.argtypes = (c_void_p, c_size_t)
_FAILED = c_void_p(-1).value


class _Pages:
    def __init__(self, address: int, size: int) -> None:
        self.__array_interface__ = {"version": 3, "shape": (size,), "typestr": "|u1", "data": (address, True)}
        weakref.finalize(self, _LIBC.munmap, address, size).atexit = False


def mapped(descriptor: int, size: int) -> NDArray[np.uint8]:
    """Read-only, and unmapped when the last view of it goes."""
    address = _LIBC.mmap(None, size, mmap.PROT_READ, mmap.MAP_SHARED, descriptor, 0)
    if address == _FAILED:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return np.asarray(_Pages(address, size))
