"""Which of Spectre's two languages a file starts in, and the line that changes it."""

import re
from collections.abc import Iterator
from enum import Enum
from pathlib import Path

from passivemor.formats.detection import format_suffix

SPECTRE_SUFFIX = ".scs"
SWITCH = re.compile(r"(?i)[ \t]*simulator[ \t]+lang[ \t]*=[ \t]*(spice|spectre)\b")
ANY_SWITCH = re.compile(rb"(?m)^" + SWITCH.pattern.removeprefix("(?i)").encode(), re.IGNORECASE)
ANY_STATEMENT = re.compile(rb"(?m)^[ \t]*[^\s*/]")
DOT_LINE = re.compile(rb"(?m)^[ \t]*\.[A-Za-z]")
SPICE_ELEMENT = re.compile(rb"(?im)^[ \t]*[rclvi]\S*(?:[ \t]+[^\s()=]+){2}[ \t]+[-+.\d{'][^\s=]*[ \t]*$")
SPECTRE_STATEMENT = re.compile(
    rb"""(?mx)^[ \t]*(?:
        ends\b[ \t]*\S*[ \t]*$
        | include[ \t]+"
        | [^\s*/(]+[ \t]*\([^()\n]*\)[ \t]*(?:resistor[ \t]+r|capacitor[ \t]+c|inductor[ \t]+l)=
    )"""
)
"""Lines that make no sense in SPICE."""
BRACKETED_INSTANCE = re.compile(rb"(?m)^[ \t]*[^\s*/(]+[ \t]*\([^()\n]*\)[ \t]*[A-Za-z]")
SAMPLE_BYTES = 1 << 16
"""So much of a file's start is searched. A netlist shows its language within a few statements."""


class Language(Enum):
    SPICE = "spice"
    SPECTRE = "spectre"

    @property
    def switch(self) -> str:
        return f"simulator lang={self.value}"


def starting_language(path: Path, start: bytes) -> Language:
    """The language of the lines before the first `simulator lang=`.

    Spectre goes by the suffix .scs alone. But files get renamed, so their content comes first here.
    """
    sample = start[:SAMPLE_BYTES]
    switch = ANY_SWITCH.search(sample)
    if switch:
        sample = sample[: switch.start()]
        if switch[1].lower() == b"spice" and not ANY_STATEMENT.search(sample):
            return Language.SPICE
    if DOT_LINE.search(sample):
        return Language.SPICE
    if SPECTRE_STATEMENT.search(sample):
        return Language.SPECTRE
    if format_suffix(path) == SPECTRE_SUFFIX:
        is_spice = SPICE_ELEMENT.search(sample) and not BRACKETED_INSTANCE.search(sample)
        return Language.SPICE if is_spice else Language.SPECTRE
    return Language.SPICE


def switches(chunk: bytes) -> set[Language]:
    """The languages that a text's `simulator lang=` lines name."""
    # Few elements have an =, and none this word. Both are far quicker to find than the line.
    if b"=" not in chunk or not (b"lang" in chunk or b"LANG" in chunk):
        return set()
    return {Language(name.decode().lower()) for name in ANY_SWITCH.findall(chunk)}


def without_switches(chunk: bytes) -> bytes:
    """SPICE text in which each `simulator lang=spice` is a comment."""
    return ANY_SWITCH.sub(b"*", chunk) if switches(chunk) else chunk


def declaring_spice(chunks: Iterator[bytes], has_title: bool) -> Iterator[bytes]:
    """A netlist for a name that ends in .scs. Unless it names its language first, it starts in SPICE, and must say so.

    The first line then becomes a comment, so that the file serves as a deck and as an included file.
    """
    start = b""
    for chunk in chunks:
        start += chunk
        if len(start) > SAMPLE_BYTES:
            break
    after_title = start.find(b"\n") if has_title and not ANY_SWITCH.match(start) else 0
    statement = ANY_STATEMENT.search(start, after_title)
    is_declared = statement is not None and ANY_SWITCH.match(start, statement.start()) is not None
    if not is_declared:
        if not start.startswith((b"*", b"//")):
            start = (b"* " if has_title else b"*\n") + start
        comment, _, rest = start.partition(b"\n")
        start = b"\n".join([comment, Language.SPICE.switch.encode(), rest])
    yield start
    yield from chunks
