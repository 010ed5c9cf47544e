"""One way to compile hot loops."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile on first use, with IEEE arithmetic, and cache on disk where there is a place to write."""
    try:
        kernel = numba.njit(cache=True, error_model="numpy")(function)
    except RuntimeError:
        kernel = numba.njit(error_model="numpy")(function)
    return cast(Callable[Arguments, Result], kernel)
