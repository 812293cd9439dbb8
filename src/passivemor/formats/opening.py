"""Opening a file that may be compressed or damaged."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from passivemor.errors import InputError, PassivemorError
from passivemor.formats.text import open_bytes

ZIP_HEAD_BYTES = 512
"""Enough for the name of an archive's first member."""


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """The file's bytes as a stream, unpacked. An .npz is a zip archive itself, and stays one."""
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        head = file.peek(ZIP_HEAD_BYTES)[:ZIP_HEAD_BYTES]
        is_npz = head.startswith(b"PK") and (b".npy" in head or path.suffix.lower() == ".npz")
        yield file if is_npz else open_bytes(path, stack)


@contextmanager
def reading(path: Path, description: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into an error that names the file."""
    try:
        yield
    except (PassivemorError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        raise InputError(f"cannot read {path} as {description}: it is damaged or cut short ({error})") from None
