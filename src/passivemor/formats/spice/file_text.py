"""The text of each file as the scanner gets it: SPICE, whatever came in. And what its comments declare."""

import os
import re
from collections.abc import Generator, Iterator
from contextlib import closing

from passivemor.formats.spectre.language import Language, starting_language, switches, without_switches
from passivemor.formats.spectre.translation import FILE_END, FILE_STARTS, SpectreTranslation
from passivemor.formats.spice.files import SourceFile
from passivemor.formats.spice.netlist import Netlist
from passivemor.formats.text import read_chunks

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
        self.translation: SpectreTranslation | None = None
        self._libraries: dict[str, list[bytes]] = {}
        self._has_noted_indent = False

    @property
    def starts_in_spectre(self) -> bool:
        return self.translation is not None and self.translation.deck_language is Language.SPECTRE

    def chunks(self, file: SourceFile) -> Iterator[bytes]:
        lines_passed = 0
        with closing(self._kept_or_read(file)) as chunks:
            for number, chunk in enumerate(chunks):
                if number == 0:
                    size = file.part.size if file.part else os.path.getsize(file.path)
                    self.netlist.statements.bytes_expected += size
                if b"*" in chunk:  # Far quicker than the searches.
                    self._note_declarations(chunk, is_first=number == 0)
                if self.indented_are_comments:
                    chunk = self._without_indented(chunk, file, lines_passed)
                    lines_passed += chunk.count(b"\n")
                yield without_switches(chunk)

    def _kept_or_read(self, file: SourceFile) -> Generator[bytes]:
        """With `keep_text`, the text stays with the file. A library is read once, however many sections are used."""
        path = str(file.path)
        if file.is_library and path in self._libraries:
            file.chunks = self._libraries[path]
        elif self.keep_text:
            file.chunks = list(self._as_spice(file))
        else:
            yield from self._as_spice(file)
            return
        if file.is_library:
            self._libraries[path] = file.chunks
        yield from file.chunks

    def _as_spice(self, file: SourceFile) -> Iterator[bytes]:
        """The file's own text for as long as that is SPICE, and from there on its translation."""
        language = Language.SPICE
        with closing(
            read_chunks(file.path) if file.part is None else (chunk for chunk in file.part.chunks())
        ) as chunks:
            for number, chunk in enumerate(chunks):
                if number == 0:
                    language = starting_language(file.path, chunk)
                is_deck_start = number == 0 and file.parent is None
                if is_deck_start:
                    self.netlist.title = chunk[: chunk.find(b"\n")].decode().strip()
                if language is Language.SPECTRE or Language.SPECTRE in switches(chunk):
                    text = b"".join([chunk, *chunks]).decode()
                    yield from self._translated(file, text, language, is_deck_start)
                else:
                    yield chunk
        if self.translation and self.keep_text and file.parent:
            file.language_mark = f"{FILE_STARTS[language]}\n"
            yield f"{FILE_END}\n".encode()

    def _translated(self, file: SourceFile, text: str, language: Language, is_deck_start: bool) -> Iterator[bytes]:
        if self.translation is None:
            self.translation = SpectreTranslation(file.deck.path, self.keep_text)
            self.netlist.translation = self.translation
        if is_deck_start:
            self.translation.deck_language = language
        yield from self.translation.translated(file.path, text, language, has_title=is_deck_start)

    def _note_declarations(self, chunk: bytes, is_first: bool) -> None:
        if is_first:
            self.netlist.ground_names += [name.decode() for name in DSPF_GROUND.findall(chunk)]
        for names in CDL_GLOBALS.findall(chunk):
            self.netlist.cdl_global_names += CDL_NAME.findall(names.decode().replace(",", " "))

    def _without_indented(self, chunk: bytes, file: SourceFile, lines_passed: int) -> bytes:
        """Xyce's reading, in which a line that starts with a blank is a comment, unless a + follows."""
        first = INDENTED_LINE.search(chunk)
        if first and not self._has_noted_indent:
            self._has_noted_indent = True
            place = file.place(lines_passed + chunk.count(b"\n", 0, first.start()) + 1)
            self.netlist.add_reading_notice(
                f"{place}: the deck is for Xyce, so this and any other indented line is a comment; "
                "remove the blanks before one that should count"
            )
        return INDENTED_LINE.sub(b"*", chunk)
