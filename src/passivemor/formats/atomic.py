"""Writing files whole or not at all."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from passivemor.errors import InputError, PassivemorError

SCRATCH_PREFIX = ".passivemor-"
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

AnyPath = str | os.PathLike[str]


def require_writable(path: AnyPath) -> None:
    """Refuse a place where no file can be made, before any work is spent on it."""
    name = os.fspath(path)
    target = Path(os.path.realpath(path))
    try:
        if target.is_dir() or name.endswith(os.sep):
            raise InputError(f"cannot write {name}: it is a folder")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {name}: there is no folder {Path(path).parent}")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"cannot write {name}: it is read-only, or no regular file")
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror}") from None


@contextmanager
def replacing(path: AnyPath) -> Iterator[Path]:
    """Yield a scratch path, whose file takes the place of `path` only if the block succeeds."""
    with staged([path]) as scratches:
        yield scratches[0]


@contextmanager
def staged(paths: Sequence[AnyPath]) -> Iterator[list[Path]]:
    """Yield scratch paths with the same file names. They take the places of `paths` only if the block succeeds."""
    # A symbolic link stays, and the file behind it is replaced.
    targets = [Path(os.path.realpath(path)) for path in paths]
    scratches: list[Path] = []
    with ExitStack() as folders:
        try:
            for path, target in zip(paths, targets, strict=True):
                # Only a move within one file system is atomic.
                folder = folders.enter_context(scratch_folder(target.parent))
                scratches.append(folder / Path(path).name)
            yield scratches
            move_into_place(scratches, targets)
        except OSError as error:
            names = ", ".join(os.fspath(path) for path in paths)
            raise InputError(f"cannot write {names}: {error.strerror or error}") from None
        except PassivemorError as error:
            raise type(error)(with_final_names(str(error), scratches, paths)) from None


def with_final_names(message: str, scratches: Sequence[Path], paths: Sequence[AnyPath]) -> str:
    """A message about scratch files, with the names that the user gave."""
    for scratch, path in zip(scratches, paths, strict=False):
        message = message.replace(str(scratch), os.fspath(path))
    return message


def move_into_place(scratches: Sequence[Path], targets: Sequence[Path]) -> None:
    """Replace all the targets. One that exists keeps its permissions."""
    moves = list(zip(scratches, targets, strict=True))
    for scratch, target in moves:
        # Some file systems have no permissions to set.
        with suppress(FileNotFoundError, PermissionError):
            shutil.copymode(target, scratch)
    with signals_deferred(STOP_SIGNALS):
        for scratch, target in moves:
            os.replace(scratch, target)


@contextmanager
def scratch_folder(parent: AnyPath | None = None) -> Iterator[Path]:
    """A private folder for the length of the block: in `parent`, or else with the system's temporary files."""
    with tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=parent, ignore_cleanup_errors=True) as folder:
        yield Path(folder)


@contextmanager
def signals_deferred(numbers: Sequence[int]) -> Iterator[None]:
    """Put off these signals until the end of a short block."""
    if threading.current_thread() is not threading.main_thread():  # No other thread may set a handler.
        yield
        return
    pending: list[int] = []
    handlers = {}
    for number in numbers:
        # A handler that compiled code has set reads as None, and could not be put back.
        if signal.getsignal(number) is not None:
            handlers[number] = signal.signal(number, lambda received, _: pending.append(received))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in pending:
            signal.raise_signal(number)
