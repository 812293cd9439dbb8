"""Compiling a kernel with Numba, through its cache on disk where that works."""

import logging
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.extending import register_jitable

from passivemor.compiled.references import without_owners

logger = logging.getLogger(__name__)


def compile_kernel(function: Any, example: tuple[Any, ...]) -> Callable[[tuple[Any, ...]], Any]:
    """The compiled function, which takes its arguments as one tuple like the example."""
    functions = {function, *callees(function)}
    for each in functions:
        inline_in_compiled_code(each)
    entry = entry_point(function)
    cached = None
    try:
        cached = numba.njit(cache=True, nogil=True)(entry)
        discard_if_sources_changed(cached, functions)
        cached.compile((numba.typeof(example),))
    except numba.NumbaError:  # a fault in the kernel itself
        raise
    except Exception as error:  # A damaged file can fail to load in any way.
        logger.info("Numba's cache is full, damaged or read-only (%r); compiling %s again", error, function.__name__)
    else:
        return cached
    if cached is not None:
        with suppress(OSError):
            cached.recompile()  # This empties the cache, so that the next run can fill it.
    return numba.njit(nogil=True)(entry)


def entry_point(function: Any) -> Callable[[tuple[Any, ...]], Any]:
    """What Python calls. It bears the kernel's name, which keeps its files in the cache apart from the others'."""

    def entry(arguments: tuple[Any, ...]) -> Any:
        return function(*without_owners(arguments))

    entry.__name__ = entry.__qualname__ = f"{function.__module__}.{function.__name__}".replace(".", "_")
    return entry


def callees(function: Any) -> Iterator[Any]:
    """The plain functions that a function calls, directly or not."""
    for name in function.__code__.co_names:
        callee = function.__globals__.get(name)
        if isinstance(callee, FunctionType):
            yield callee
            yield from callees(callee)


@cache
def inline_in_compiled_code(function: Any) -> None:
    register_jitable(forceinline=True)(function)


def discard_if_sources_changed(cached: Any, functions: set[Any]) -> None:
    """Empty a kernel's cache if any of its source files has changed. Numba watches only that of the entry point."""
    files = sorted({function.__code__.co_filename for function in functions})
    checksum = str(zlib.crc32(b"".join(Path(file).read_bytes() for file in files)))
    record = Path(cached.stats.cache_path, f"{cached.py_func.__name__}.checksum")
    if not record.exists() or record.read_text() != checksum:
        cached.recompile()
        record.write_text(checksum)
