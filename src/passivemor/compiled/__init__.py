"""Loops over arrays that Numba compiles for large inputs and Python runs as they are for small ones.

A small file so never waits for the compiler. Python sees the arrays as memoryviews, whose items
are plain numbers, so both runs do the same arithmetic. A kernel allocates nothing.
"""

import sys
from collections.abc import Callable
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
            from passivemor.compiled.compiler import compile_kernel

            self.compiled = compile_kernel(self.function, arguments)
        return self.compiled(arguments)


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
