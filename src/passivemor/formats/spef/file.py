"""One pass over a SPEF file: its header, its name map, and the text of the nets that are wanted."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from os import PathLike
from typing import NamedTuple

from passivemor.errors import InputError
from passivemor.formats.spef.name_map import NameMap
from passivemor.formats.text import read_chunks

# A slash and a star also meet in the mapped path *1/*2. So before a digit, they open a comment only if they start a
# word that is no path, or if the comment closes on its line.
OPENING = rb"\*(?:(?!\d)|(?<!\S/\*)(?=\d+[^\d/:|.])|(?=(?:(?!/[*/])[^\n])*\*/))"
COMMENT = rb"/(?<!\\/)(?:/[^\n]*|" + OPENING + rb".*?(?:\*/|\Z))"
QUOTED = rb'"[^"\n]*"'
BLANKS = bytes(code if code == ord("\n") else ord(" ") for code in range(256))
# It starts at the underscore of *D_NET, since that byte is rare and a star is not, which makes the search fast.
NET_HEAD = re.compile(rb"_(?<=\*[DR]_)(?<!\S...)P?NET\s+(\S+)")
KEYWORD = re.compile(rb"\*(?<!\S\*)[A-Z]")
UNIT = re.compile(r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)?\s*(?P<name>[A-Z]+)")
UNITS = {
    "C": {"F": 1.0, "UF": 1e-6, "NF": 1e-9, "PF": 1e-12, "FF": 1e-15, "AF": 1e-18},
    "R": {"OHM": 1.0, "KOHM": 1e3},
    "L": {"HENRY": 1.0, "H": 1.0, "MH": 1e-3, "UH": 1e-6, "NH": 1e-9, "PH": 1e-12},
}


class NetText(NamedTuple):
    """A net from its *D_NET to the next one, with blanks for its comments."""

    reference: str
    """Its name, or its index in the name map, as written."""
    text: bytes
    line: int


def head_start(head: re.Match[bytes]) -> int:
    """Where the keyword starts that `NET_HEAD` has found."""
    return head.start() - len("*D")


def without_comments(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The chunks with blanks in the place of comments, so that all else keeps its place."""
    is_in_comment = False

    def blanked(match: re.Match[bytes]) -> bytes:
        nonlocal is_in_comment
        found = match[0]
        is_in_comment = found.startswith(b"/*") and not found[2:].endswith(b"*/")
        return found if found.startswith(b'"') else found.translate(BLANKS)

    for chunk in chunks:
        text = b"/* " + chunk if is_in_comment else chunk
        pattern = QUOTED + b"|" + COMMENT if b'"' in text else COMMENT
        text = re.sub(pattern, blanked, text, flags=re.DOTALL)
        yield text[len(text) - len(chunk) :]


class SpefFile:
    """Reads the header at once, and the nets on demand."""

    def __init__(self, path: str | PathLike[str], chunks: Iterable[bytes] | None = None) -> None:
        self.path = path
        self.notices: list[str] = []
        self.header_size = 0
        self._line = 1
        self._chunks = without_comments(read_chunks(path) if chunks is None else chunks)
        header: list[bytes] = []
        name_map: list[bytes] = []
        is_in_map = False
        for text in self._before_nets():
            if not is_in_map and b"*NAME_MAP" in text:
                before, _, text = text.partition(b"*NAME_MAP")
                header.append(before)
                is_in_map = True
            if is_in_map:
                keyword = KEYWORD.search(text)
                map_end = keyword.start() if keyword else len(text)
                name_map.append(text[:map_end])
                text = text[map_end:]
                is_in_map = keyword is None
            header.append(text)
        self.header = b"".join(header).decode()
        self.name_map = NameMap(path, name_map)
        if "*SPEF" not in self.header:
            raise InputError(f"{path} is not a SPEF file: it has no *SPEF line")

    def _before_nets(self) -> Iterator[bytes]:
        for chunk in self._chunks:
            head = NET_HEAD.search(chunk)
            text = chunk[: head_start(head)] if head else chunk
            self._line += text.count(b"\n")
            self.header_size += len(text)
            yield text
            if head:
                self._chunks = chain([chunk[len(text) :]], self._chunks)
                return

    def setting(self, keyword: str) -> str:
        """What follows a keyword of the header up to the next one, on whichever lines; without quotes."""
        match = re.search(rf'\*{keyword}\s+(?:"([^"\n]*)"|(.*?)(?=(?<!\S)\*[A-Z]|\Z))', self.header, re.DOTALL)
        return " ".join((match[1] or match[2] or "").split()) if match else ""

    def unit(self, quantity: str) -> float:
        """The unit of C, R or L, in SI units."""
        keyword = f"{quantity}_UNIT"
        text = self.setting(keyword)
        match = UNIT.match(text.upper())
        if not match or match["name"] not in UNITS[quantity] or float(match["number"] or 1) == 0:
            found = f"cannot read *{keyword} {text:.60}" if text else f"the header has no *{keyword}"
            raise InputError(f"{self.path}: {found}; expected a number and one of {', '.join(UNITS[quantity])}")
        notice = f"*{keyword} has no number, so it is read as 1 {match['name']}; other programs may refuse the file"
        if not match["number"] and notice not in self.notices:
            self.notices.append(notice)
        return float(match["number"] or 1) * UNITS[quantity][match["name"]]

    def blocks(self) -> Iterator[bytes]:
        """All the text after the header, in pieces of whole nets."""
        parts: list[bytes] = []
        for chunk in self._chunks:
            head = NET_HEAD.search(chunk)
            if head and parts:
                yield b"".join([*parts, chunk[: head_start(head)]])
                parts = []
                chunk = chunk[head_start(head) :]
            parts.append(chunk)
        if parts:
            yield b"".join(parts)

    def nets(self, is_wanted: Callable[[str], bool]) -> Iterator[NetText]:
        """The nets whose reference passes a test. The others are passed over without being read."""
        for block in self.blocks():
            heads = list(NET_HEAD.finditer(block))
            bounds = [*map(head_start, heads), len(block)]
            counted = 0
            for head, start, stop in zip(heads, bounds, bounds[1:], strict=False):
                reference = head[1].decode()
                if is_wanted(reference):
                    self._line += block.count(b"\n", counted, start)
                    counted = start
                    yield NetText(reference, block[start:stop], self._line)
            self._line += block.count(b"\n", counted)
