"""A netlist in Spectre's language as SPICE, line for line, and the way back.

The reader and `shrink` see only the SPICE text. Each statement stands on the line on which it started, so that
messages give the right place, and it ends in a comment with its number:

    rj1 (a \\1\\:a) resistor r=1.5K        rj1 a 1:a 1.5e3 ;@17

On the way back, a line that is unchanged gives the statement as it was written. Only the lines that are new or
changed are translated. Lines after `simulator lang=spice` are SPICE already, and pass through both ways.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import count, repeat
from pathlib import Path
from typing import NamedTuple

from passivemor.formats.spectre.from_spice import SpectreTranslator
from passivemor.formats.spectre.language import SWITCH, Language
from passivemor.formats.spectre.masters import Masters
from passivemor.formats.spectre.names import unescaped
from passivemor.formats.spectre.plain_lines import translate_plain_lines
from passivemor.formats.spectre.syntax import BRANCH, STRING, SpectreError, next_code, read_statement, without_comment
from passivemor.formats.spectre.to_spice import COMMENT, SpiceTranslator
from passivemor.formats.spice.directives import UNREADABLE

TAG = " ;@"
FILLER = f"{COMMENT}{TAG}"
"""Stands on each further line of a statement."""
FILE_STARTS = {language: f"{FILLER}{language.value}" for language in Language}
FILE_END = f"{FILLER}end"
"""These enclose an included file, for the case that its text takes the place of its include statement."""
STATEMENT_ON_FIRST_LINE = re.compile(
    r"""(?x)(?:inline\s+)?subckt\s | parameters\s.*= | global\s+(?:0|gnd) | \#?include\s*" | model\s.*= | library\s+\S+$
    | .*\s(?:resistor|capacitor|inductor|[vi]source)\s+\w+\s*= | [^\s(]+\s*\(.*\).*="""
)
"""Spectre takes a deck's first line for a title, but not that of an included file, which an extraction is."""
INSENSITIVE = re.compile(r"\binsensitive\s*=\s*yes\b")
LINES_AT_ONCE = 1 << 15
"""The lines in one chunk of text, which so has about a megabyte."""


class Original(NamedTuple):
    """A statement or a comment, and the SPICE line that stands for it."""

    written: str
    spice: str


class SpectreTranslation:
    """The translation of all files of one netlist. With `keep_text`, it can be undone."""

    def __init__(self, deck: Path, keep_text: bool) -> None:
        self._keep_text = keep_text
        self._masters = Masters(deck)
        self._to_spice = SpiceTranslator(self._masters)
        self._names = self._to_spice.names
        self._originals: list[tuple[str, str]] = []
        """The fields of each `Original`, in plain tuples, which are made without a call into Python."""
        self.has_statements = False
        """False if Spectre's language is switched on, but never used."""
        self.deck_language = Language.SPICE
        """The one that the deck starts in."""

    def translated(self, path: Path, text: str, language: Language, has_title: bool) -> Iterator[bytes]:
        """The SPICE for a file's text, which starts in that language."""
        if not self._masters.has_searched(path):
            self._masters.search(path, text)
        spice_lines = []
        for block in self._spice_blocks(text.split("\n")[:-1], language, has_title):
            spice_lines += block
            if len(spice_lines) >= LINES_AT_ONCE:
                yield chunk_of(spice_lines)
                spice_lines = []
        if spice_lines:
            yield chunk_of(spice_lines)

    def _spice_blocks(self, lines: list[str], language: Language, has_title: bool) -> Iterator[list[str]]:
        """The SPICE lines of each statement, or of each run of plain resistors and capacitors."""
        at = 0
        awaits_else = False
        self._names.ignore_case(False)
        while at < len(lines):
            switch = SWITCH.match(lines[at])
            is_title = has_title and at == 0 and not STATEMENT_ON_FIRST_LINE.match(lines[0].strip())
            stop = at + 1
            if switch:
                language = Language(switch[1].lower())
                self._names.ignore_case(INSENSITIVE.search(lines[at]) is not None)
                yield [self._tagged(lines[at], COMMENT)]
            elif language is Language.SPICE:
                yield [lines[at]]
            elif is_title:
                yield [self._tagged(lines[at], COMMENT)]
            elif plain := translate_plain_lines(lines, at, LINES_AT_ONCE, self._names):
                self.has_statements = True
                stop = at + len(plain)
                yield self._all_tagged(lines[at:stop], plain)
            else:
                stop, code = read_statement(lines, at)
                spice = self._statement(code, awaits_else)
                if code:
                    awaits_else = code == "}" and next_code(lines, stop)[1].startswith("else")
                    spice = COMMENT if awaits_else else spice
                yield [self._tagged("\n".join(lines[at:stop]), spice)]
                yield [FILLER] * (stop - at - 1)
            at = stop

    def _statement(self, code: str, awaits_else: bool) -> str:
        """`awaits_else` says that the statement before closed a branch of an if, but not the whole if."""
        if not code:
            return COMMENT
        self.has_statements = True
        branch = BRANCH.fullmatch(code) if code[-1] in "{}" else None
        if branch:
            return self._branch(branch, awaits_else)
        if code.startswith("}"):  # The last branch stands on one line with its body.
            return f".endif {self._to_spice.untranslated(code)}"
        try:
            return self._to_spice.statement(code)
        except SpectreError as error:
            cause = re.sub(r"[;${}\"']", "", str(error).replace(";", ":"))  # These would end the SPICE line.
            return f"{UNREADABLE} {cause}"

    def _branch(self, branch: re.Match[str], awaits_else: bool) -> str:
        if not branch["opens"]:
            return ".endif"
        test = self._to_spice.values.spice(branch["test"]) if branch["test"] else None
        if branch["otherwise"] and (branch["closes"] or awaits_else):
            return f".elseif ({test})" if test else ".else"
        # After an if on one line, which is not translated, the test of an else is not known.
        return f".if ({test})" if test and not branch["otherwise"] else ".if (untranslated_test)"

    def _tagged(self, written: str, spice: str) -> str:
        return self._all_tagged([written], [spice])[0]

    def _all_tagged(self, written: list[str], spice: list[str]) -> list[str]:
        """The SPICE lines, each with the number under which its statement is kept."""
        if not self._keep_text:
            return spice
        numbers = count(len(self._originals))
        self._originals += zip(written, spice, strict=True)
        return list(map("{}{}{}".format, spice, repeat(TAG), numbers))

    @property
    def ground_names(self) -> list[str]:
        """Spectre's ground is the first global node. A test bench may declare one earlier, so the name must fit."""
        return [name for name in self._to_spice.globals[:1] if re.search(r"(?i)gnd|ground", name)]

    def has_node(self, name: str) -> bool:
        return self._names.nodes.known(name) is not None

    def node_spelling(self, name: str) -> str:
        return self._names.known_node(name)

    def subcircuit_spelling(self, name: str) -> str:
        return self._names.masters.known(name) or unescaped(name)

    def written_name(self, name: str) -> str:
        return self._names.written_node(name)

    def element_name(self, name: str) -> str:
        return self._names.elements.written(name)

    def restored(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        translator = SpectreTranslator(self._names, self._to_spice.values)
        restorer = Restorer(self._originals, translator, self.deck_language)
        statements: list[str] = []
        for line in spice_lines(chunks):
            statements += restorer.statements(line)
            if len(statements) >= LINES_AT_ONCE:
                yield chunk_of(statements)
                statements = []
        if statements:
            yield chunk_of(statements)


class Restorer:
    """Turns an edited translation back, and keeps track of the language of each line."""

    def __init__(self, originals: list[tuple[str, str]], translator: SpectreTranslator, language: Language) -> None:
        self._originals = originals
        self._translator = translator
        self._languages = [language]
        """That of each file that is open, outermost first."""
        self._declared = Language.SPICE
        """That in which Spectre would read the next line of the output, if its name does not end in .scs."""
        self._is_at_start = True

    def statements(self, line: str) -> list[str]:
        """What is written for one line of SPICE."""
        if line == FILLER:
            return []
        if line == FILE_END:
            self._languages.pop()
            return []
        if line in FILE_STARTS.values():
            self._languages.append(Language(line.removeprefix(FILLER)))
            return []

        spice, tag, number = line.rpartition(TAG)
        if tag and number.isdigit() and int(number) < len(self._originals):
            original = Original(*self._originals[int(number)])
            statement = original.written if spice == original.spice else self._changed(original, spice)
        elif self._languages[-1] is Language.SPECTRE:
            statement = self._translator.statement(line.replace("\n+", " "))
        else:
            statement = line
        is_title = self._is_at_start and line.startswith(COMMENT)
        self._is_at_start = False
        return self._declaring(statement, is_title)

    def _declaring(self, statement: str, is_title: bool) -> list[str]:
        """The statement, after a switch of the language if that is not the one declared."""
        switch = SWITCH.match(statement)
        if switch:
            self._languages[-1] = Language(switch[1].lower())
            self._declared = self._languages[-1]
        if self._declared is self._languages[-1] or is_title or not without_comment(statement):
            return [statement]
        self._declared = self._languages[-1]
        return [self._declared.switch, statement]

    def _changed(self, original: Original, spice: str) -> str:
        """An element with other nodes or fields, or any statement whose file has another path."""
        old_files = STRING.findall(original.spice)
        new_files = STRING.findall(spice)
        if STRING.sub("", spice) == STRING.sub("", original.spice):
            written = original.written
            for old, new in zip(old_files, new_files, strict=True):
                written = written.replace(old, new, 1)
            return written
        indent = original.written[: len(original.written) - len(original.written.lstrip())]
        return indent + self._translator.statement(spice.replace("\n+", " "))


def chunk_of(lines: list[str]) -> bytes:
    return "\n".join([*lines, ""]).encode()


def spice_lines(chunks: Iterable[bytes]) -> Iterator[str]:
    """The lines of a text whose chunks may end anywhere. Those that a + continues come as one."""
    rest = b""
    for chunk in chunks:
        *lines, rest = re.split(rb"\n(?=[^+])", rest + chunk)
        yield from (line.decode(errors="replace") for line in lines)
    if rest:
        yield rest.decode(errors="replace").removesuffix("\n")
