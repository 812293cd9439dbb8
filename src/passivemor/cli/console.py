"""What the command says: results on standard output; notices, progress and errors on standard error."""

import json
import logging
import math
import os
import sys
import textwrap
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Self, TextIO

from passivemor.errors import InputError
from passivemor.report.text import WIDTH

ERASE_LINE = "\r\x1b[K"


def plain(value: Any) -> Any:
    """A value as strict JSON has it: no NumPy types, complex numbers as pairs, and null for NaN and infinity."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(report: Mapping[str, Any]) -> None:
    """Print one object on one line."""
    print(json.dumps(plain(report), allow_nan=False))


def open_closed_streams() -> None:
    """Send a stream that the caller has closed to the null device, or the next file opened would take its place."""
    while (lowest := os.open(os.devnull, os.O_RDWR)) <= 2:
        name = ("stdin", "stdout", "stderr")[lowest]
        setattr(sys, name, open(lowest, "w" if lowest else "r"))  # noqa: SIM115
    os.close(lowest)


def reserve_standard_output() -> None:
    """Until the process ends, send what C and Fortran libraries print to standard error.

    PETSc writes its log at exit, so this cannot be undone when the command returns.
    """
    if sys.__stdout__ is None or sys.__stderr__ is None or sys.stdout is not sys.__stdout__:
        return
    sys.__stdout__.flush()
    private = os.dup(1)
    os.dup2(2, 1)
    sys.stdout = open(private, "w", encoding="utf-8")  # noqa: SIM115


class StandardOutput:
    """A stream whose failures name it, as they would otherwise look like those of any file."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def write(self, text: str) -> int:
        try:
            self.stream.write(text)
            self.stream.flush()
        except OSError as error:
            # Python flushes once more on its way out, which must not fail again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self.stream.fileno())
            if isinstance(error, BrokenPipeError):
                raise ClosedPipe from None
            raise InputError(f"cannot write to standard output: {error.strerror}") from None
        return len(text)


class ClosedPipe(BaseException):
    """The reader of standard output has gone. Unlike BrokenPipeError, argparse lets this pass."""


def printable(text: str) -> str:
    """Text with control characters spelled out, as names from a file must not drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


def print_message(label: str, text: str) -> None:
    """Print to standard error: wrapped on a terminal, and else on one line, for logs and for grep."""
    text = f"{label}{printable(text)}"
    if on_terminal():
        wrap = textwrap.TextWrapper(min(WIDTH, terminal_width()), subsequent_indent="  ", break_on_hyphens=False)
        wrap.break_long_words = False
        text = ERASE_LINE + "\n".join(map(wrap.fill, text.split("\n")))
    # Where nothing can be said, the exit status must still be right.
    with suppress(OSError):
        sys.stderr.write(f"{text}\n")
        sys.stderr.flush()


def print_notices(notices: Iterable[str]) -> None:
    """Print each distinct notice."""
    for notice in dict.fromkeys(notices):
        print_message("notice: ", notice)


def print_error(message: str) -> None:
    """Print why the command failed."""
    print_message("passivemor: error: ", message)


def on_terminal() -> bool:
    return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def terminal_width() -> int:
    """The columns that a line can fill without wrapping."""
    return (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1


class Clock:
    """The one clock of a command, which the progress line, the log and the summary all read."""

    start = time.monotonic()

    @classmethod
    def elapsed(cls) -> float:
        return time.monotonic() - cls.start


class LogPrinter(logging.Handler):
    """Prints the library's log, with the time since the command's start."""

    def emit(self, record: logging.LogRecord) -> None:
        print_message(f"[{Clock.elapsed():6.2f} s] ", record.getMessage())


@contextmanager
def logged(verbosity: int) -> Iterator[None]:
    """Print the log: its steps at verbosity 1, and everything from 2."""
    logger, printer = logging.getLogger("passivemor"), LogPrinter()
    level = logger.level
    if verbosity:
        logger.addHandler(printer)
        logger.setLevel(logging.INFO if verbosity == 1 else logging.DEBUG)
    try:
        yield
    finally:
        logger.removeHandler(printer)
        logger.setLevel(level)


class Progress:
    """A status line with the command's clock, for the length of a `with` block. It shows only on a terminal."""

    INTERVAL = 0.25

    def __init__(self, text: str) -> None:
        self.text = text
        self._done = threading.Event()
        self._painter = threading.Thread(target=self._paint, daemon=True)

    def __enter__(self) -> Self:
        if on_terminal():
            self._painter.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        if self._painter.is_alive():
            self._painter.join()

    def _paint(self) -> None:
        # A terminal that has gone is no reason to stop the work.
        with suppress(OSError):
            while not self._done.wait(self.INTERVAL):
                line = f"[{Clock.elapsed():4.0f} s] {printable(self.text)}"
                print(f"{ERASE_LINE}{line[: terminal_width()]}", end="", file=sys.stderr, flush=True)
            print(ERASE_LINE, end="", file=sys.stderr, flush=True)
