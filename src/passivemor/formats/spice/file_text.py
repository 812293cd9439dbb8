"""The text of each file as the scanner gets it, and what its comments declare."""

import os
import re
from collections.abc import Iterator
from contextlib import closing

from passivemor.formats.spice.files import SourceFile
from passivemor.formats.spice.netlist import Netlist
from passivemor.formats.text import read_chunks

LANGUAGE = re.compile(rb"(?im)^(?=simulator[ \t]+lang[ \t]*=[ \t]*spice\b)")
DSPF_GROUND = re.compile(rb"(?i)\*\|GROUND_NET[ \t]+(\S+)")
CDL_GLOBALS = re.compile(rb"\*\.(?i:GLOBAL)[ \t](.*(?:\n\*?\+.*)*)")
CDL_NAME = re.compile(r"([^\s:*+]\S*?)(?::[PGpg])?(?=\s|$)")
"""A name may be marked as power or ground, as in VDD:P."""
INDENTED_LINE = re.compile(rb"(?m)^[ \t](?=[ \t]*[^\s+*;])")


class FileTexts:
    """Hands out the text of a netlist's files in chunks of whole lines."""

    def __init__(self, netlist: Netlist, keep_text: bool, indented_are_comments: bool) -> None:
        self.netlist = netlist
        self.keep_text = keep_text
        self.indented_are_comments = indented_are_comments
        self._libraries: dict[str, list[bytes]] = {}
        self._first_indented: str | None = None

    def chunks(self, file: SourceFile) -> Iterator[bytes]:
        lines_passed = 0
        with closing(self._source(file)) as chunks:
            for number, chunk in enumerate(chunks):
                if number == 0:
                    self._note_start(file, chunk)
                    chunk = LANGUAGE.sub(b"* ", chunk) if b"lang" in chunk else chunk
                self._note_cdl_globals(chunk)
                if self.indented_are_comments:
                    chunk = self._without_indented(chunk, file, lines_passed)
                    lines_passed += chunk.count(b"\n")
                yield chunk

    def _source(self, file: SourceFile) -> Iterator[bytes]:
        if file.part:
            yield from file.part.chunks()
        elif self.keep_text:
            yield from self._kept(file)
        else:
            yield from read_chunks(file.path)

    def _kept(self, file: SourceFile) -> list[bytes]:
        """The whole text, which stays with the file. A library is read once, however many sections are used."""
        file.chunks = self._libraries.get(str(file.path), []) if file.is_library else []
        if not file.chunks:
            file.chunks = list(read_chunks(file.path))
        if file.is_library:
            self._libraries[str(file.path)] = file.chunks
        return file.chunks

    def _note_start(self, file: SourceFile, chunk: bytes) -> None:
        self.netlist.statements.bytes_expected += file.part.size if file.part else os.path.getsize(file.path)
        if file.parent is None:
            self.netlist.title = chunk[: chunk.find(b"\n")].decode().strip()
        if b"*|" in chunk:
            self.netlist.ground_names += [name.decode() for name in DSPF_GROUND.findall(chunk)]

    def _note_cdl_globals(self, chunk: bytes) -> None:
        if b"*" not in chunk:  # Far quicker than the search.
            return
        for names in CDL_GLOBALS.findall(chunk):
            self.netlist.cdl_global_names += CDL_NAME.findall(names.decode().replace(",", " "))

    def _without_indented(self, chunk: bytes, file: SourceFile, lines_passed: int) -> bytes:
        """Xyce's reading, in which a line that starts with a blank is a comment, unless a + follows."""
        first = INDENTED_LINE.search(chunk)
        if first and self._first_indented is None:
            self._first_indented = file.place(lines_passed + chunk.count(b"\n", 0, first.start()) + 1)
            self.netlist.add_reading_notice(
                f"{self._first_indented}: the deck is for Xyce, so this and any other indented line is a comment; "
                "remove the blanks before one that should count"
            )
        return INDENTED_LINE.sub(b"*", chunk)
