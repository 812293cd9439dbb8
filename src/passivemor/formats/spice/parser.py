"""Reads a netlist's files in order: which lines count, and which other files they include."""

import os
import re
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from passivemor.errors import InputError
from passivemor.formats.spice import conditionals, limits
from passivemor.formats.spice.directives import INCLUDING, DotLine
from passivemor.formats.spice.file_text import FileTexts
from passivemor.formats.spice.files import FilePart, SourceFile, locate_as_named, locate_moved
from passivemor.formats.spice.netlist import Landmark, Netlist, Simulator
from passivemor.formats.spice.numbers import INDENTED
from passivemor.formats.spice.simulators import shown_simulator, simulator_shown_by
from passivemor.formats.spice.structure import Outliner
from passivemor.formats.spice.symbols import fold
from passivemor.formats.spice.title import settle_title

BLOCKS = {".control": ".endc", ".data": ".enddata"}
"""Directives after which the lines are no statements, up to another directive."""
STOCK_LIBRARY = re.compile(r"(?i)(?:^|[/\\])(?:nom\.lib|nomd\.lib|eval\.lib|standard\.(?:dio|bjt|mos|jft))$")
"""PSpice and LTspice name these in every deck. They hold only definitions, so one that is needed will be missed."""


@dataclass
class Skipped:
    """The lines of a file that are being passed over."""

    sought_section: str | None
    """All up to the start of this .lib section."""
    awaited: str = ""
    """All up to this directive."""
    complaint: str = ""
    """The error if that never comes."""

    @property
    def is_active(self) -> bool:
        return self.sought_section is not None or bool(self.awaited)

    def pass_over(self, line: DotLine) -> None:
        if line.keyword == self.awaited:
            self.awaited = ""
        elif line.keyword == ".lib" and [fold(name) for name in line.arguments] == [self.sought_section]:
            self.sought_section = None


class Parser:
    """The state that runs through a deck and the files that it includes."""

    def __init__(self, path: Path, keep_text: bool, indented_are_comments: bool = False) -> None:
        self.path = path
        self.netlist = Netlist(str(path))
        self.texts = FileTexts(self.netlist, keep_text, indented_are_comments)
        self.outliner = Outliner(self.netlist)
        self.open_files: list[tuple[str, str | None]] = []
        """The real path and the section of each file that is being read, outermost first."""
        self.includes = 0
        self.simulators_shown: set[Simulator] = set()
        self.has_indented_directive = False

    def read_deck(self, part: FilePart | None) -> Netlist:
        self.read_file(SourceFile(self.path, part=part))
        self.netlist.simulator = shown_simulator(self.netlist, self.simulators_shown)
        if self.netlist.translation:
            self.netlist.ground_names += self.netlist.translation.ground_names
        return self.netlist

    def read_file(self, file: SourceFile, section: str | None = None) -> bool:
        """Read a file, or one .lib section of it. Returns whether that was found."""
        outliner = self.outliner
        outer = outliner.current
        skipped = Skipped(section)
        self.open_files.append((os.path.realpath(file.path), section))
        self.netlist.outline.append(Landmark(file, 0, "", outer))

        def is_skipping() -> bool:
            return skipped.is_active or outliner.branches.skipping

        for text, number in self.netlist.statements.scan(self.texts.chunks(file), file, is_skipping):
            line = DotLine.of(text, file, number)
            if skipped.is_active:
                skipped.pass_over(line)
            elif line.keyword in conditionals.KEYWORDS:
                outliner.follow_branch(line)
            elif not outliner.branches.skipping:
                self.note_simulator(line)
                if self.ends_reading(line, section):
                    break
                self.follow(line, skipped)
        if skipped.awaited:
            raise InputError(skipped.complaint)
        outliner.close_unfinished(outer, is_deck=file.parent is None)
        self.open_files.pop()
        return skipped.sought_section is None

    def note_simulator(self, line: DotLine) -> None:
        simulator = simulator_shown_by(line)
        if simulator:
            self.simulators_shown.add(simulator)
        self.has_indented_directive |= line.is_indented
        self.netlist.has_script |= line.keyword == ".control"

    def ends_reading(self, line: DotLine, section: str | None) -> bool:
        """Whether nothing after this line of its file counts."""
        if line.keyword == ".alter":
            self.netlist.notices.append(
                f"{line.place}: .alter and all that follows it is left out: the model is of the first run"
            )
            return True
        if line.keyword == ".endl":
            return section is not None
        return line.keyword == ".end" and line.file.parent is None

    def follow(self, line: DotLine, skipped: Skipped) -> None:
        if line.keyword in BLOCKS:
            skipped.awaited = BLOCKS[line.keyword]
            skipped.complaint = f"{line.place}: {line.keyword} has no {skipped.awaited}"
        elif self.starts_section(line):
            name = line.arguments[0]
            self.netlist.sections.append(name)
            skipped.awaited = ".endl"
            skipped.complaint = f"{line.place}: {name} is neither a file nor a section that ends in .endl"
        else:
            if line.keyword in INCLUDING:
                self.include(line)
            else:
                self.outliner.follow(line)
            self.netlist.outline.append(Landmark(line.file, line.number, line.keyword, self.outliner.current))

    def starts_section(self, line: DotLine) -> bool:
        """Whether a line is the heading of a .lib section, and not the name of a file to include."""
        if line.keyword != ".lib" or len(line.arguments) != 1:
            return False
        name = line.arguments[0]
        looks_like_file = re.search(r"[/\\]|\.[A-Za-z]", name)
        return not looks_like_file and locate_as_named(name, line.file.path, self.path) is None

    def include(self, line: DotLine) -> None:
        """Read the file, or the section of it, that an .include or .lib line names."""
        beside = line.file.path
        is_library = line.keyword == ".lib"
        arguments = line.arguments
        if len(arguments) > 1 and (locate_as_named(line.rest, beside, self.path) or STOCK_LIBRARY.search(line.rest)):
            arguments = [line.rest]  # One name with blanks, and without quotes.
        if not 0 < len(arguments) <= (2 if is_library else 1):
            self.outliner.current.faults.append(
                f"{line.place}: {line.keyword} needs one file name, in quotes if it has blanks"
            )
            return

        name = arguments[0]
        as_named = locate_as_named(name, beside, self.path)
        path = as_named or locate_moved(name, beside, self.path)
        if path is None:
            self.miss_file(line, arguments)
            return
        section = fold(arguments[1]) if len(arguments) > 1 else None
        self.check_limits(line, path, section)
        included = SourceFile(path, line.file, line.number, line.file.is_library or is_library)
        if self.read_file(included, section):
            if not as_named:
                self.netlist.add_reading_notice(
                    f"{line.place}: there is no file {name}, so {path} is read in its place"
                )
        elif as_named:
            self.outliner.current.faults.append(f"{line.place}: {path} has no section .lib {arguments[1]}")
        else:
            self.miss_file(line, arguments)  # Another library just has the same name.

    def miss_file(self, line: DotLine, arguments: list[str]) -> None:
        fault = f"{line.place}: cannot find the included file {arguments[0]}"
        if line.keyword == ".lib" and STOCK_LIBRARY.search(arguments[-1]):
            self.netlist.notices.append(fault)
        else:
            self.outliner.current.faults.append(fault)
        # A simulator has its own search path for models, and its own environment. Spectre has no word for a library.
        may_hold_models = line.keyword == ".lib" or (self.netlist.translation and self.outliner.current.parent is None)
        if may_hold_models or "$" in arguments[0]:
            self.netlist.unresolved.add(fault)

    def check_limits(self, line: DotLine, path: Path, section: str | None) -> None:
        if (os.path.realpath(path), section) in self.open_files:
            cycle = " -> ".join(os.path.basename(name) for name, _ in self.open_files)
            raise InputError(f"{line.place}: {path.name} includes itself (include cycle: {cycle} -> {path.name})")
        self.includes += 1
        if len(self.open_files) > limits.NESTING:
            raise InputError(f"{line.place}: includes are nested beyond the limit of {limits.NESTING} levels")
        if self.includes > limits.INCLUDES:
            raise InputError(f"{line.place}: more files are included than the limit of {limits.INCLUDES:,}")

    @property
    def has_indented_lines(self) -> bool:
        return self.has_indented_directive or bool(self.netlist.statements.quirks & INDENTED)


def parse(path: str | PathLike[str], *, keep_text: bool = False, part: FilePart | None = None) -> Netlist:
    """Read a netlist and the files that it includes. Nothing is evaluated or flattened yet.

    With a `part`, that text is read in the place of the file's own.
    """
    parser = Parser(Path(path), keep_text)
    netlist = parser.read_deck(part)
    can_be_read_again = part is None and os.path.isfile(path)
    if netlist.simulator is Simulator.XYCE and parser.has_indented_lines and can_be_read_again:
        # The line that shows the simulator may come last, so only now is it known that these are comments.
        parser = Parser(Path(path), keep_text, indented_are_comments=True)
        netlist = parser.read_deck(part)
    parser.outliner.branches.finish()
    if not parser.texts.starts_in_spectre:
        settle_title(netlist)
    return netlist
