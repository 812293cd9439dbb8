"""Loops over arrays that Numba compiles for large inputs and Python runs as they are for small ones.

A small file so never waits for the compiler. Python sees the arrays as memoryviews, whose items
are plain numbers, so both runs do the same arithmetic. A kernel allocates nothing.
"""

import logging
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

logger = logging.getLogger(__name__)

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
    """The array in the one floating-point type that kernels are compiled for."""
    return np.require(array, np.float64, ["C", "W"])


class Kernel:
    """A loop, called with an estimate of its number of steps before its own arguments."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.compiled: Callable[..., Any] | None = None

    def __call__(self, steps: int, *arguments: Any) -> Any:
        if is_interpreted(steps):
            return self.function(*map(as_buffers, arguments))
        if self.compiled is None:
            self.compiled = compile_kernel(self.function, arguments)
        return self.compiled(*arguments)


def is_interpreted(steps: int) -> bool:
    """Whether Python runs a loop of so many steps."""
    threshold = COMPILE_FROM if "numba" in sys.modules else FIRST_USE * COMPILE_FROM
    if steps < threshold:
        return True
    import numba

    # Numba would then run the loop on NumPy's own small integers, which overflow.
    return bool(numba.config.DISABLE_JIT)


def as_buffers(argument: Any) -> Any:
    """The argument with a memoryview in the place of each array."""
    if isinstance(argument, tuple):
        parts = map(as_buffers, argument)
        is_named = hasattr(argument, "_make")
        return type(argument)(*parts) if is_named else tuple(parts)
    if isinstance(argument, np.ndarray):
        return argument.data
    return argument


def compile_kernel(function: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """The function compiled for such arguments, through Numba's cache on disk where that works."""
    import numba

    helpers = set(callees(function))
    for helper in helpers:
        make_callable_in_kernels(helper)
    signature = tuple(numba.typeof(argument) for argument in arguments)
    cached = None
    try:
        cached = numba.njit(cache=True, nogil=True)(function)
        discard_if_helpers_changed(cached, helpers)
        cached.compile(signature)
    except numba.NumbaError:  # a fault in the kernel itself
        raise
    except Exception as error:  # A damaged file can fail to load in any way.
        logger.info("Numba's cache is full, damaged or read-only (%r); compiling %s again", error, function.__name__)
    else:
        return cached
    if cached is not None:
        with suppress(OSError):
            cached.recompile()  # This empties the cache, so that the next run can fill it.
    return numba.njit(nogil=True)(function)


def callees(function: Any) -> Iterator[Any]:
    """The plain functions that a function calls, directly or not."""
    for name in function.__code__.co_names:
        callee = function.__globals__.get(name)
        if isinstance(callee, FunctionType):
            yield callee
            yield from callees(callee)


@cache
def make_callable_in_kernels(function: Any) -> None:
    from numba.extending import register_jitable

    register_jitable(forceinline=True)(function)


def discard_if_helpers_changed(cached: Any, helpers: set[Any]) -> None:
    """Empty a kernel's cache if a function that it calls has changed. Numba watches only the kernel's own file."""
    files = sorted({helper.__code__.co_filename for helper in helpers})
    checksum = str(zlib.crc32(b"".join(Path(file).read_bytes() for file in files)))
    kernel = cached.py_func
    record = Path(cached.stats.cache_path, f"{kernel.__module__}.{kernel.__name__}.checksum")
    if not record.exists() or record.read_text() != checksum:
        cached.recompile()
        record.write_text(checksum)
