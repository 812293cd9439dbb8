"""Text files as people save them: compressed or not, in any usual encoding, with any line ends."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from os import PathLike
from typing import Any

from passivemor.errors import InputError

CHUNK_BYTES = 1 << 20
LONGEST_LINE = 1 << 26
MOST_EMPTY_BYTES = 1 << 24
"""Of text without a letter or a digit. A megabyte of gzip unpacks to a gigabyte of it, and readers index each line."""
SAMPLE_BYTES = 256
"""So much of a text shows its encoding."""
LETTER_OR_DIGIT = re.compile(rb"[0-9A-Za-z]")
COLOUR_CODE = re.compile(rb"\x1b(?:\[[0-9;?]*[A-Za-z]|\(B)")
"""What a terminal's colours leave in a file that was captured from it."""
WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
LOOKALIKES = {
    **dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " "),
    **dict.fromkeys("\ufeff\u200b", ""),
    **dict.fromkeys("\u2212\u2013", "-"),
    **dict.fromkeys("\u2018\u2019", "'"),
    **dict.fromkeys("\u201c\u201d", '"'),
}
"""What word processors and web pages put in the place of plain characters."""
FILES_READ: ContextVar[set[str]] = ContextVar("files read")


@contextmanager
def files_read() -> Iterator[set[str]]:
    """Collect the path of every file that is opened meanwhile, such as those that a netlist includes."""
    token = FILES_READ.set(set())
    try:
        yield FILES_READ.get()
    finally:
        FILES_READ.reset(token)


def open_bytes(path: str | PathLike[str], stack: ExitStack) -> Any:
    """The file's bytes as a stream. Compression is known by its mark, not by the file's name."""
    FILES_READ.get(set()).add(str(path))
    file = stack.enter_context(open(path, "rb"))  # noqa: SIM115
    mark = file.peek(10)[:10]
    if mark.startswith(b"\x1f\x8b"):
        return stack.enter_context(gzip.GzipFile(fileobj=file))
    # A title may start with BZh too, so look at the mark of the first block, or of the end.
    if mark.startswith(b"BZh") and mark[4:] in (b"1AY&SY", b"\x17rE8P\x90"):
        return stack.enter_context(bz2.BZ2File(file))
    if mark.startswith(b"\xfd7zXZ"):
        return stack.enter_context(lzma.LZMAFile(file))
    if mark.startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(file))
        return stack.enter_context(archive.open(only_member(archive, path)))
    if mark.startswith(b"\x28\xb5\x2f\xfd"):
        raise InputError(f"{path} is compressed with Zstandard: unpack it, or use gzip, bzip2 or xz")
    return file


def only_member(archive: zipfile.ZipFile, path: str | PathLike[str]) -> str:
    """The name of an archive's one file, beside any folders and what macOS adds."""
    members = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if len(members) != 1:
        raise InputError(f"{path} is an archive of {len(members)} files: unpack it and name one")
    return members[0]


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, known by its mark or by the zero bytes of its ASCII characters."""
    for mark, encoding in WIDE_MARKS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" not in start[:SAMPLE_BYTES]:
        return None
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        sample = start[:SAMPLE_BYTES].decode(encoding, "replace")
        ascii_characters = sum("\t" <= character <= "~" for character in sample)
        if ascii_characters > len(sample) / 2:
            return encoding
    return None


def decode_line(line: bytes) -> str:
    """UTF-8 if it is valid, else a Western code page."""
    for encoding in ("utf-8", "cp1252"):
        try:
            return line.decode(encoding)
        except UnicodeDecodeError:
            continue
    return line.decode("latin-1")


def normalize(lines: bytes, path: str | PathLike[str]) -> bytes:
    """Whole lines as UTF-8, each ended by a line feed."""
    if b"\0" in lines:
        raise InputError(f"{path} is not a text file, or is damaged: it has zero bytes in it")
    if b"\r" in lines:
        lines = lines.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\x1b" in lines:
        lines = COLOUR_CODE.sub(b"", lines)
    if lines.isascii():
        return lines
    try:
        text = lines.decode()
    except UnicodeDecodeError:
        text = "\n".join(map(decode_line, lines.split(b"\n")))
    for lookalike, meant in LOOKALIKES.items():
        text = text.replace(lookalike, meant)
    return text.encode()


def narrow_blocks(path: str | PathLike[str]) -> Iterator[bytes]:
    """The unpacked file in blocks, with a wide encoding turned into UTF-8."""
    try:
        with ExitStack() as stack:
            stream = open_bytes(path, stack)
            block = stream.read(max(CHUNK_BYTES, SAMPLE_BYTES))
            encoding = wide_encoding(block)
            decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
            while block:
                yield decoder.decode(block).encode() if decoder else block
                block = stream.read(CHUNK_BYTES)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        reason = getattr(error, "strerror", None) or f"the compressed data is damaged or cut short ({error})"
        raise InputError(f"cannot read {path}: {reason}") from None


def whole_lines(path: str | PathLike[str]) -> Iterator[bytes]:
    """The file's blocks, cut anew so that each ends with a line."""
    lines = b""
    rest = b""
    for block in narrow_blocks(path):
        cut = block.rfind(b"\n") + 1
        if not cut:  # A carriage return at the very end may be the first half of a line end.
            cut = block.rstrip(b"\r").rfind(b"\r") + 1
        if cut:
            if lines:
                yield lines
            lines = b"".join((rest, memoryview(block)[:cut]))
            rest = block[cut:]
        else:
            rest += block
        if len(rest) > LONGEST_LINE:
            raise InputError(f"{path} has a line that is longer than the limit of {LONGEST_LINE:,} bytes")
    # A last line that lacks its end joins the others, so that a small file is one chunk.
    rest = rest.rstrip(b"\0")  # Some programs pad a file's last block.
    if rest:
        lines += rest + b"\n"
    if lines:
        yield lines


def read_chunks(path: str | PathLike[str]) -> Generator[bytes, None, None]:
    """The file's text as UTF-8, a megabyte of whole lines at a time."""
    empty_bytes = 0
    for chunk in whole_lines(path):
        if not LETTER_OR_DIGIT.search(chunk):
            empty_bytes += len(chunk)
        if empty_bytes > MOST_EMPTY_BYTES:
            raise InputError(f"{path} has more blank lines than the limit of {MOST_EMPTY_BYTES:,} bytes")
        yield normalize(chunk, path)


def read_start(path: str | PathLike[str]) -> bytes:
    """The first lines of the file as UTF-8: enough to tell its format."""
    with closing(read_chunks(path)) as chunks:
        return next(chunks, b"")


def read_text(path: str | PathLike[str]) -> str:
    """The whole of a small file."""
    return b"".join(read_chunks(path)).decode()
