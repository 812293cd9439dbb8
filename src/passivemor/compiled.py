"""Loops over arrays that Numba compiles for large inputs and Python runs as they are for small ones.

A small file so never waits for the compiler. Python sees the arrays as memoryviews, whose items
are plain numbers, so both runs do the same arithmetic. A kernel allocates nothing.
"""

import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

COMPILE_FROM = 200_000
"""The number of loop steps at which Python takes about as long as loading the compiled code."""
FIRST_USE = 5
"""How many times more steps it takes to be worth starting Numba, which may have to compile for ten seconds."""

Buffer = Any
"""A one-dimensional array, or a memoryview of one."""


def indices(array: np.ndarray) -> np.ndarray:
    """The array in the one integer type that kernels are compiled for."""
    return np.require(array, np.int32, ["C", "W"])


def reals(array: np.ndarray) -> np.ndarray:
    """Likewise for values."""
    return np.require(array, np.float64, ["C", "W"])


def callees(function: Any) -> Iterator[Any]:
    """The plain functions that a function calls, directly or not."""
    for name in function.__code__.co_names:
        if isinstance(callee := function.__globals__.get(name), FunctionType):
            yield callee
            yield from callees(callee)


@cache
def register(function: Any) -> None:
    from numba.extending import register_jitable

    register_jitable(_nrt=False, forceinline=True)(function)


def compile_kernel(function: Any) -> Callable[..., Any]:
    """The compiled function, cached on disk where that is possible."""
    import numba

    helpers = set(callees(function))
    for helper in helpers:
        register(helper)
    # Numba's cache watches only the kernel's own file, so the helpers' sources go into its name.
    with suppress(OSError):
        sources = sorted({helper.__code__.co_filename for helper in helpers})
        function.__qualname__ = f"{function.__name__}_{zlib.crc32(b''.join(Path(s).read_bytes() for s in sources)):x}"
    try:
        return numba.njit(cache=True, nogil=True, _nrt=False)(function)
    except RuntimeError:  # No folder for the cache can be written.
        return numba.njit(nogil=True, _nrt=False)(function)


def plain(argument: Any) -> Any:
    if isinstance(argument, tuple):
        return tuple(map(plain, argument))
    return argument.data if isinstance(argument, np.ndarray) else argument


def is_interpreted(steps: int) -> bool:
    return steps < COMPILE_FROM * (1 if "numba" in sys.modules else FIRST_USE)


class Kernel:
    """A loop, called with an estimate of its number of steps before its own arguments."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.compiled: Callable[..., Any] | None = None

    def __call__(self, steps: int, *arguments: Any) -> Any:
        if is_interpreted(steps):
            return self.function(*map(plain, arguments))
        self.compiled = self.compiled or compile_kernel(self.function)
        return self.compiled(*arguments)
