"""One way to compile hot loops. The cache on disk only saves time: no fault in it may stop the work."""

# mypy: allow-untyped-calls

import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

log = logging.getLogger("conformald.compiled")


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile on first use, with IEEE arithmetic, and cache on disk where there is a place to write."""
    kernel: Any = numba.njit(error_model="numpy", nogil=True)(function)
    with suppress(RuntimeError, OSError):
        kernel._cache = _Cache(function)
    return cast(Callable[Arguments, Result], kernel)


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            log.warning("Compiled code cannot be kept in %s: %s.", self.cache_path, error.strerror)


class _CheckedFiles(IndexDataCacheFile):
    """Takes whatever is damaged as absent, so that it is compiled and written again.

    Machine code is sealed with its source's stamp and its signature. Numba writes the index first, so
    after a failed write the index can name a sound file that holds other code.
    """

    def save(self, key: Any, data: Any) -> None:
        code = dumps(data)
        super().save(key, (self._seal(key, code), code))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # unpickling damaged bytes can raise anything
            seal, code = super().load(key)
            if seal == self._seal(key, code):
                return pickle.loads(code)
        return None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:
            return {}

    def _seal(self, key: Any, code: bytes) -> bytes:
        return hashlib.sha256(repr((self._source_stamp, key)).encode() + code).digest()
