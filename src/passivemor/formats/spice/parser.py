"""Reads a netlist's files, and follows the directives that give it its structure."""

import os
import re
from collections.abc import Iterator
from contextlib import closing
from difflib import get_close_matches
from itertools import chain
from os import PathLike
from pathlib import Path

from passivemor.errors import InputError
from passivemor.formats.spice import conditionals, limits
from passivemor.formats.spice.directives import (
    HARMLESS,
    SHAPING,
    assignments,
    node_names,
    read_functions,
    read_header,
)
from passivemor.formats.spice.expressions import ExpressionError, shown
from passivemor.formats.spice.netlist import Definition, Directive, Formula, Model, Netlist
from passivemor.formats.spice.settings import apply_setting
from passivemor.formats.spice.symbols import fold
from passivemor.formats.spice.title import settle_title
from passivemor.formats.text import read_chunks

UNCONDITIONAL = (".subckt", ".macro", ".model", ".global", ".temp")
ONLY_DECIDED = "can stand in an .if only outside subcircuits, and after the .param lines that its test needs"
BLOCKS = {".control": ".endc", ".data": ".enddata"}
DIRECTIVE = re.compile(r"(\.[A-Za-z]+(?=[(\"'=])|[^ ]*) ?(.*)", re.DOTALL)
LANGUAGE = re.compile(rb"(?im)^(?=simulator[ \t]+lang[ \t]*=[ \t]*spice\b)")
STOCK_LIBRARY = re.compile(r"(?i)(?:^|[/\\])(?:nom\.lib|nomd\.lib|eval\.lib|standard\.(?:dio|bjt|mos|jft))$")
"""PSpice and LTspice name these in every deck. They hold only definitions, so one that is needed will be missed."""
ARGUMENT = re.compile(r"\"([^\"]*)\"|'([^']*)'|(\S+)")


def locate(name: str, beside: Path, deck: Path) -> Path | None:
    """An included file: beside the file that names it, beside the deck, or in the working folder.

    A deck from Windows may have backslashes, and names in another case than the files have.
    """
    spellings = (os.path.expanduser(name), name.replace("\\", "/"))
    candidates = [folder / spelling for folder in (beside.parent, deck.parent, Path()) for spelling in spellings]
    for path in chain(candidates, map(in_any_case, candidates)):
        if os.path.isfile(path):
            return path
    return None


def in_any_case(path: Path) -> Path:
    found = Path()
    for part in path.parts:
        listed = os.listdir(found) if not os.path.exists(found / part) and os.access(found, os.R_OK | os.X_OK) else []
        found /= next((entry for entry in sorted(listed) if entry.lower() == part.lower()), part)
        if not os.path.isdir(found) and len(found.parts) < len(path.parts):
            return path
    return found


class Parser:
    """The state that runs through a deck and the files that it includes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.netlist = Netlist(str(path))
        self.current = self.netlist.top
        self.assigned = 0
        self.open_files: list[tuple[str, str | None]] = []
        self.includes = 0
        self.branches = conditionals.Conditionals(self.netlist)

    def close_span(self) -> None:
        """Give the elements read since the last call to the open definition."""
        if self.assigned < len(self.netlist.statements):
            self.current.spans.append((self.assigned, len(self.netlist.statements)))
            if condition := self.branches.condition(self.current):
                self.current.conditions[self.assigned] = condition
            self.assigned = len(self.netlist.statements)

    def chunks(self, path: Path) -> Iterator[bytes]:
        with closing(read_chunks(path)) as chunks:
            first = next(chunks, b"")
            self.netlist.statements.bytes_expected += os.path.getsize(path)
            if len(self.open_files) == 1:
                self.netlist.title = first[: first.find(b"\n")].decode().strip()
            first = LANGUAGE.sub(b"* ", first) if b"lang" in first else first
            if b"*|" in first:
                self.netlist.ground_names += map(bytes.decode, re.findall(rb"(?i)\*\|GROUND_NET[ \t]+(\S+)", first))
            yield from chain(filter(None, [first]), chunks)

    def read_file(self, path: Path, section: str | None = None) -> bool:
        """Read a file, or one .lib section of it. Returns whether that was found."""
        self.open_files.append((os.path.realpath(path), section))
        is_deck, searching, awaited, opened = len(self.open_files) == 1, section is not None, "", ""

        def skipping() -> bool:
            return searching or bool(awaited) or self.branches.skipping

        for text, line in self.netlist.statements.scan(self.chunks(path), str(path), skipping):
            keyword, rest = DIRECTIVE.findall(text)[0]
            keyword, place = keyword.lower(), f"{path}, line {line}"
            arguments = ["".join(parts) for parts in ARGUMENT.findall(rest)]
            if searching:
                searching = not (keyword == ".lib" and list(map(fold, arguments)) == [section])
            elif awaited:
                awaited = "" if keyword == awaited else awaited
            elif keyword in conditionals.KEYWORDS:
                self.close_span()
                self.branches.follow(keyword, rest, place, self.current)
            elif self.branches.skipping:
                continue
            elif keyword in BLOCKS:
                awaited, opened = BLOCKS[keyword], f"{place}: {keyword} has no {BLOCKS[keyword]}"
            elif keyword == ".lib" and len(arguments) == 1 and self.names_section(arguments[0], path):
                self.netlist.sections.append(arguments[0])
                awaited, opened = ".endl", f"{place}: {arguments[0]} is neither a file nor a section that ends in .endl"
            elif keyword in (".include", ".inc", ".incl", ".lib"):
                is_one_name = len(arguments) > 1 and (locate(rest, path, self.path) or STOCK_LIBRARY.search(rest))
                self.include([rest] if is_one_name else arguments, keyword, path, place)
            elif (keyword == ".endl" and section is not None) or (keyword == ".end" and is_deck):
                break
            elif keyword == ".alter":
                self.netlist.notices.append(f"{place}: .alter and all that follows it is left out")
                break
            elif keyword != ".end":
                try:
                    self.directive(keyword, rest, place)
                except ExpressionError as error:
                    self.current.faults.append(f"{place}: {error}")
        if awaited:
            raise InputError(opened)
        self.open_files.pop()
        return not searching

    def names_section(self, name: str, beside: Path) -> bool:
        return not re.search(r"[/\\]|\.[A-Za-z]", name) and locate(name, beside, self.path) is None

    def include(self, arguments: list[str], keyword: str, beside: Path, place: str) -> None:
        if not 0 < len(arguments) <= (2 if keyword == ".lib" else 1):
            self.current.faults.append(f"{place}: {keyword} needs one file name, in quotes if it has blanks")
            return
        if (path := locate(arguments[0], beside, self.path)) is None:
            is_stock = keyword == ".lib" and STOCK_LIBRARY.search(arguments[-1])
            missed = self.netlist.notices if is_stock else self.current.faults
            missed.append(f"{place}: cannot find the included file {arguments[0]}")
            return
        section = fold(arguments[1]) if len(arguments) > 1 else None
        if (os.path.realpath(path), section) in self.open_files:
            cycle = " -> ".join(os.path.basename(name) for name, _ in self.open_files)
            raise InputError(f"{place}: {path.name} includes itself (include cycle: {cycle} -> {path.name})")
        self.includes += 1
        if len(self.open_files) > limits.NESTING:
            raise InputError(f"{place}: includes are nested beyond the limit of {limits.NESTING} levels")
        if self.includes > limits.INCLUDES:
            raise InputError(f"{place}: more files are included than the limit of {limits.INCLUDES:,}")
        if not self.read_file(path, section):
            self.current.faults.append(f"{place}: {path} has no section .lib {arguments[1]}")

    def directive(self, keyword: str, rest: str, place: str) -> None:
        netlist, current, condition = self.netlist, self.current, self.branches.condition(self.current)
        if condition and (keyword in UNCONDITIONAL or keyword.startswith(".opt")):
            current.faults.append(f"{place}: {keyword} {ONLY_DECIDED}")
        if keyword in (".subckt", ".macro"):
            self.open_definition(rest, place)
        elif keyword in (".ends", ".eom"):
            if current.parent is None:
                raise ExpressionError(f"{keyword} has no .subckt")
            self.close_span()
            self.current = current.parent
        elif keyword in (".param", ".params", ".parameter", ".parameters", ".global_param", ".func", ".function"):
            for name, formula in read_functions(rest, place, bare=keyword.startswith(".func")):
                self.define(name, formula, condition)
        elif keyword == ".model":
            if match := re.match(r"(\S+) ([^\s(]+)(.*)", rest):
                current.models[fold(match[1])] = Model(match[2].lower(), match[3], place)
        elif keyword == ".global":
            netlist.global_names += node_names(rest)
        elif keyword == ".connect":
            if len(nodes := node_names(rest)) != 2:
                raise ExpressionError(".connect needs two nodes")
            file, _, line = place.rpartition(", line ")
            list(netlist.statements.scan([f"R.connect {' '.join(nodes)} 0\n".encode()], file, bool, int(line)))
        elif keyword == ".del":
            raise ExpressionError(".del is not supported: remove the library that it deletes")
        elif keyword in HARMLESS or keyword.startswith(".opt"):
            netlist.directives.append(Directive(keyword, f"{keyword} {rest}".rstrip(), place))
            if condition and current is netlist.top:
                self.branches.undecided.append((condition, netlist.directives[-1]))
            apply_setting(netlist, keyword, rest, place)
        elif len(self.open_files) > 1 or not place.endswith(", line 1"):
            if near := get_close_matches(keyword, SHAPING, 1, 0.75):
                raise ExpressionError(f"there is no directive {shown(keyword)}; did you mean {near[0]}?")
            netlist.notices.append(f"{place}: the directive {shown(keyword)} is not known, and is passed over")

    def define(self, name: str, formula: Formula, condition: Formula | None) -> None:
        """Set a parameter or a function. Where the condition fails, the earlier or the caller's value stays."""
        current = self.current
        if name.endswith("("):
            if condition:
                raise ExpressionError(f"a function {ONLY_DECIDED}")
            current.functions[name[:-1]] = formula
            return
        if condition:
            if name not in current.parameters:
                current.conditional.add(name)
            otherwise = current.parameters[name].text if name in current.parameters else name
            formula = formula._replace(text=f"{condition.text} ? ({formula.text}) : ({otherwise})")
        current.parameters[name] = formula

    def open_definition(self, rest: str, place: str) -> None:
        self.close_span()
        outer = self.current
        self.current = definition = Definition(place=place, parent=outer)
        if sum(1 for _ in outer.outwards()) > limits.NESTING:
            raise InputError(f"{place}: .subckt is nested beyond the limit of {limits.NESTING} levels")
        definition.name, definition.pins, defaults = read_header(rest)
        first = outer.children.setdefault(fold(definition.name), definition)
        if first.place != place:
            self.netlist.notices.append(
                f"{place}: {definition.name} is defined again; the one at {first.place} is used"
            )
        if "optional:" in rest.lower():
            raise ExpressionError("optional pins are not supported")
        definition.parameters.update((name, Formula(text, place)) for name, text in assignments(defaults))


def parse(path: str | PathLike[str]) -> Netlist:
    """Read a netlist and the files that it includes. Nothing is evaluated or flattened yet."""
    parser = Parser(Path(path))
    parser.read_file(parser.path)
    parser.close_span()
    if parser.current.parent is not None:
        raise InputError(f"{parser.current.place}: .subckt {parser.current.name} has no .ends")
    parser.branches.finish()
    settle_title(parser.netlist)
    return parser.netlist
