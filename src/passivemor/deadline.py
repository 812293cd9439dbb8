"""Stopping long work at a time limit or on Ctrl-C. Long loops call `checkpoint`; whoever set the limit catches it."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

OUT_OF_TIME = "the time budget ran out"
INTERRUPTED = "interrupted"
FIRST_MODEL_GRACE = 5.0
"""Seconds beyond the time budget that the first certified model may take."""

interrupt = threading.Event()
"""While this is set, work under a `deadline` stops at its next checkpoint."""

_end: ContextVar[float | None] = ContextVar("end", default=None)
_alone: ContextVar[bool] = ContextVar("alone", default=True)


class Stopped(BaseException):
    """Raised by a checkpoint, with the reason. Like KeyboardInterrupt, it passes `except Exception`."""


@contextmanager
def deadline(seconds: float = math.inf, ranks: int = 1) -> Iterator[None]:
    """Within the block, which `ranks` processes run together, checkpoints stop the work after `seconds`."""
    token = _end.set(time.monotonic() + seconds)
    try:
        with working_alone(ranks == 1):
            yield
    finally:
        _end.reset(token)


@contextmanager
def working_alone(alone: bool = True) -> Iterator[None]:
    """Mark a block without collective calls, which one rank may leave without hanging the others."""
    token = _alone.set(alone)
    try:
        yield
    finally:
        _alone.reset(token)


def reason_to_stop() -> str | None:
    """Why this process should stop, if it should."""
    end = _end.get()
    if end is None:
        return None
    if interrupt.is_set():
        return INTERRUPTED
    return OUT_OF_TIME if time.monotonic() >= end else None


def checkpoint() -> None:
    """Raise `Stopped` if the work should stop.

    On several ranks it acts only inside `Communicator.each` and `on_root`. A loop that all ranks run together
    calls `Communicator.checkpoint` instead.
    """
    reason = reason_to_stop()
    if reason and _alone.get():
        raise Stopped(reason)
