"""Following a reduction: its progress, and the best model to fall back on when it is stopped."""

import math
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from types import FrameType

from passivemor.cli.console import CommandClock, Progress
from passivemor.cli.supervisor.messages import Rescue, TimeLimit, is_supervised, tell
from passivemor.deadline import FIRST_MODEL_GRACE, INTERRUPTED, interrupt
from passivemor.errors import InfeasibleError
from passivemor.result import Result

READING_GRACE = 3 * FIRST_MODEL_GRACE
"""Seconds beyond the time budget that reading may take. The first large netlist also waits for Numba."""
ALMOST_NO_TIME = 1e-9
"""A budget that is used up. One of 0 would mean: wait for the first model, however long it takes."""

Deliver = Callable[[Result], int]
"""Writes a result, and returns the exit status."""


def best_so_far(best: Result | None, reason: str) -> Result:
    """The result of a reduction that was stopped."""
    if best is None:
        raise InfeasibleError(f"{reason} before there was a certified model; nothing was written")
    return replace(best, stopped=reason)


def rescue(deliver: Deliver | None, best: Result | None, reason: str) -> int:
    """What the supervisor runs in place of a worker that did not stop in time."""
    result = best_so_far(best, reason)
    assert deliver is not None
    return deliver(result)


def offer_rescue(deliver: Deliver | None, best: Result | None, time_limit: float) -> None:
    """Give the supervisor what it needs to finish the command, should this process not stop by the limit."""
    if is_supervised():
        tell(TimeLimit(time_limit))
        tell(Rescue(pickle.dumps(partial(rescue, deliver, best))))


@contextmanager
def reading_within(budget: float | None) -> Iterator[None]:
    """Give up on an input that takes far longer to read than the whole time budget."""
    if budget:
        offer_rescue(None, None, CommandClock.start + budget + READING_GRACE)
    try:
        yield
    finally:
        tell(Rescue(None))


class Watch:
    """The callback of a reduction."""

    def __init__(self, progress: Progress, deliver: Deliver | None, budget: float | None, ranks: int) -> None:
        """`budget` counts from the command's start. Only rank 0 has `deliver`."""
        self.progress = progress
        self.deliver = deliver
        self.ranks = ranks
        self.time_left = budget
        if budget:
            self.time_left = max(budget - CommandClock.elapsed(), ALMOST_NO_TIME)
        self.time_limit = math.inf if self.time_left is None else time.monotonic() + self.time_left
        self.best: Result | None = None
        self.interrupted = False

    def __call__(self, step: Result) -> bool:
        """Take note of a step, and say whether to stop."""
        if step.final:
            self.best = step
            tell(TimeLimit(math.inf))
        elif self.best is None or step.is_as_good_as(self.best):
            self.best = step
            # A first model that comes late still gets the supervisor's grace to be written.
            offer_rescue(self.deliver, step, max(self.time_limit, time.monotonic()))
        self.progress.text = progress_text(step)
        return self.interrupted

    def run(self, reduction: Callable[[], Result]) -> Result:
        """The reduction's result or, after Ctrl-C, its best step."""
        first_model_limit = self.time_limit + FIRST_MODEL_GRACE if self.time_left else math.inf
        try:
            with handling_ctrl_c(self._interrupt):
                offer_rescue(self.deliver, None, first_model_limit)
                result = reduction()
                if not self.interrupted:
                    return result
                self(result)
        except KeyboardInterrupt:
            self.interrupted = True
        except Exception:
            # Compiled code turns an interrupt in one of its callbacks into an error of its own.
            if not self.interrupted:
                raise
        finally:
            interrupt.clear()
            tell(Rescue(None))
        return best_so_far(self.best, INTERRUPTED)

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        self.interrupted = True
        interrupt.set()
        if self.ranks == 1:  # Several must all stop at one checkpoint.
            raise KeyboardInterrupt


@contextmanager
def handling_ctrl_c(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    """Send Ctrl-C to the handler within the block, unless a program that runs the command handles it itself."""
    number = signal.SIGUSR2 if is_supervised() else signal.SIGINT
    previous = signal.getsignal(number)
    is_ours = is_supervised() or previous is signal.default_int_handler
    if not is_ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, previous)


def progress_text(step: Result) -> str:
    text = f"reducing {step.states:,} states: stage {len(step.history)}, order {step.order}"
    if step.error is None or not math.isfinite(step.error):
        return text
    return f"{text}, error estimate {step.error:.1e}"
