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
from pathlib import Path
from typing import IO, Any, Self

from passivemor.errors import InputError
from passivemor.report.text import WIDTH

ERASE_LINE = "\r\x1b[K"
STANDARD_STREAMS = ("stdin", "stdout", "stderr")
"""By their file descriptors."""
COPY_BYTES = 2**20


def as_json(value: Any) -> Any:
    """A value as strict JSON has it: no NumPy types, complex numbers as pairs, and null for NaN and infinity."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, complex):
        return [as_json(value.real), as_json(value.imag)]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def print_json(report: Mapping[str, Any]) -> None:
    """Print one object on one line."""
    print(json.dumps(as_json(report), allow_nan=False))


def open_closed_streams() -> None:
    """Send a stream that the caller has closed to the null device, or the next file opened would take its place."""
    for descriptor, name in enumerate(STANDARD_STREAMS):
        try:
            os.fstat(descriptor)
        except OSError:
            os.open(os.devnull, os.O_RDWR)  # It gets the lowest free descriptor, which is this one.
            setattr(sys, name, open(descriptor, "r" if name == "stdin" else "w"))  # noqa: SIM115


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

    def __init__(self, stream: IO[Any]) -> None:
        self.stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def write(self, text: str | bytes) -> int:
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


def copy_to_standard_output(path: Path) -> None:
    """Print a file, byte for byte where the stream takes bytes."""
    if not hasattr(sys.stdout, "buffer"):
        sys.stdout.write(path.read_text(encoding="utf-8", errors="replace"))
        return
    with path.open("rb") as file:
        output = StandardOutput(sys.stdout.buffer)
        while chunk := file.read(COPY_BYTES):
            output.write(chunk)


def printable(text: str) -> str:
    """Text with control characters spelled out, as names from a file must not drive the terminal."""

    def spelled(letter: str) -> str:
        is_harmless = letter.isprintable() or letter == "\n"
        return letter if is_harmless else letter.encode("unicode_escape").decode()

    return "".join(map(spelled, text))


def print_message(label: str, text: str) -> None:
    """Print to standard error: wrapped on a terminal, and else on one line, for logs and for grep."""
    text = f"{label}{printable(text)}"
    if on_terminal():
        width = min(WIDTH, terminal_width())
        wrapper = textwrap.TextWrapper(width, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False)
        paragraphs = [wrapper.fill(line) for line in text.split("\n")]
        text = ERASE_LINE + "\n".join(paragraphs)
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
    columns = os.get_terminal_size(sys.stderr.fileno()).columns
    return columns - 1 if columns else WIDTH


class CommandClock:
    """The one clock of a command, which the progress line, the log and the summary all read."""

    start = time.monotonic()

    @classmethod
    def restart(cls) -> None:
        cls.start = time.monotonic()

    @classmethod
    def elapsed(cls) -> float:
        return time.monotonic() - cls.start


class LogPrinter(logging.Handler):
    """Prints the library's log, with the time since the command's start."""

    def emit(self, record: logging.LogRecord) -> None:
        print_message(f"[{CommandClock.elapsed():6.2f} s] ", record.getMessage())


@contextmanager
def logged(verbosity: int) -> Iterator[None]:
    """Print the log: its steps at verbosity 1, and everything from 2."""
    logger = logging.getLogger("passivemor")
    printer = LogPrinter()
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

    REPAINT_SECONDS = 0.25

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
            while not self._done.wait(self.REPAINT_SECONDS):
                line = f"[{CommandClock.elapsed():4.0f} s] {printable(self.text)}"
                print(f"{ERASE_LINE}{line[: terminal_width()]}", end="", file=sys.stderr, flush=True)
            print(ERASE_LINE, end="", file=sys.stderr, flush=True)
