"""What the worker tells its supervisor. Without a supervisor, telling does nothing."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from passivemor.errors import PassivemorError
from passivemor.formats.atomic import STOP_SIGNALS, signals_deferred

if TYPE_CHECKING:
    from multiprocessing.connection import Connection


class Scratch(NamedTuple):
    """A temporary folder, which the supervisor removes if the worker leaves it behind."""

    folder: Path


class Rescue(NamedTuple):
    """What to run in place of a worker that does not stop in time, or None if there is nothing to save."""

    pickled: bytes | None
    """A function of the reason to stop. It writes the best result so far, and returns the exit status."""


class TimeLimit(NamedTuple):
    """When the worker should have stopped by itself, by `time.monotonic`."""

    moment: float


class Crash(NamedTuple):
    """What it means if the worker now ends without a word, or None if that is not known."""

    error: PassivemorError | None


class Finished(NamedTuple):
    """The worker has said all there is to say."""

    exit_status: int


Message = Scratch | Rescue | TimeLimit | Crash | Finished

connection: "Connection | None" = None
"""The worker's end of the pipe to its supervisor."""


def is_supervised() -> bool:
    return connection is not None


def tell(message: Message) -> None:
    """Send a message to the supervisor."""
    if connection is None:
        return
    # Half a message would leave the supervisor waiting for the rest.
    with signals_deferred([*STOP_SIGNALS, signal.SIGUSR2]):
        connection.send(message)


@contextmanager
def crash_means(error: PassivemorError) -> Iterator[None]:
    """Have this error reported if compiled code ends the process within the block."""
    tell(Crash(error))
    try:
        yield
    finally:
        tell(Crash(None))
