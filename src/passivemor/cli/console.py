"""What the command says: results on standard output; notices, progress and errors on standard error."""

import json
import math
import os
import sys
import threading
import time
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np


def plain(value: Any) -> Any:
    """A value as strict JSON has it: no NumPy types, complex numbers as pairs, and null for NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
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


def counted(count: int, noun: str) -> str:
    """A number with its noun, such as "1 port" or "1,024 states"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """Text with control characters spelled out, as names from a file must not drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


def print_notices(notices: Iterable[str]) -> None:
    """Print each distinct notice."""
    for notice in dict.fromkeys(notices):
        print(f"notice: {printable(notice)}", file=sys.stderr)


def print_error(message: str) -> None:
    """Print why the command failed."""
    print(f"passivemor: error: {printable(message)}", file=sys.stderr)


class Progress:
    """A status line with a running clock, for the length of a `with` block. It shows only on a terminal."""

    INTERVAL = 0.25

    def __init__(self, text: str) -> None:
        self.text = text
        self._done = threading.Event()
        self._painter = threading.Thread(target=self._paint, daemon=True)

    def __enter__(self) -> Self:
        if sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
            self._painter.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        if self._painter.is_alive():
            self._painter.join()

    def _paint(self) -> None:
        start = time.monotonic()
        try:
            while not self._done.wait(self.INTERVAL):
                width = (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1
                line = f"[{time.monotonic() - start:4.0f} s] {printable(self.text)}"
                print(f"\r{line[:width]}\x1b[K", end="", file=sys.stderr, flush=True)
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
        except OSError:
            # The terminal has gone, which is no reason to stop the work.
            return
