"""Opening a file that may be compressed or damaged."""

import bz2
import gzip
import lzma
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from passivemor.errors import InputError, PassivemorError

DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}


def opened(path: Path) -> IO[bytes]:
    """The file's bytes as a stream, decompressed if its first bytes call for that."""
    with path.open("rb") as file:
        head = file.read(6)
    return next((opener for magic, opener in DECOMPRESSORS.items() if head.startswith(magic)), open)(path, "rb")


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
