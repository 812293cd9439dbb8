"""The nodes, elements and parameters that a design's outputs, scripts and expressions name.

Any word of such a line counts, whatever the simulator makes of it: a name too many costs one node.
"""

import fnmatch
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.hints import suggestion
from passivemor.formats.spice.directives import DEFINING
from passivemor.formats.spice.located import SplitStatements
from passivemor.formats.spice.names import likely_names
from passivemor.formats.spice.symbols import Symbols, fold
from passivemor.parasitics.spice.survey import Survey

WORDS = [re.compile(word) for word in (r"""[^\s(),='"{}]+""", r"""[^\s(),='"{}]+\([^\s(),]*\)[^\s(),='"{}]*""")]
OPERAND = re.compile(r"[^-+*/<>!&|?^%~@;\[\]]+")
COMMENT = re.compile(r"(?m)^\s*\*.*|;.*|\s\$\s.*")
DIVIDER = re.compile(r"[.:/]")
WILDCARD = re.compile(r"(?i)\b([vi])\w* ?\(([^(),]*[*?][^(),]*)\)")
EVERYWHERE = -2
"""In the place of a definition's number."""


def words_in(text: str) -> set[str]:
    """Every way to read a name out of a line."""
    whole = {word for pattern in WORDS for word in pattern.findall(fold(COMMENT.sub("", text)))}
    whole |= {part for word in whole for part in (word.lstrip("+@~["), word.strip("~[]"), *OPERAND.findall(word))}
    return {word.removesuffix("#branch") for word in whole} - {""}


def paths_in(word: str) -> Iterator[tuple[str, str]]:
    """(instance, rest) for each way in which a word such as r.x1.x2.r5 may lead into an instance."""
    cuts = [divider.start() for divider in DIVIDER.finditer(word)][:50]
    for number, cut in enumerate(cuts):
        for before in [-1, *cuts[:number]]:
            yield word[before + 1 : cut], word[cut + 1 :]


def pairs(owners: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """One key for a definition's number and another number."""
    return owners.astype(np.int64) << 32 | numbers


class Mentions:
    """Names by the number of the definition in which they mean something."""

    def __init__(self, survey: Survey, split: SplitStatements, keep: Sequence[str]) -> None:
        self.survey, self.symbols = survey, survey.statements.symbols
        self.names: dict[int, set[str]] = defaultdict(set)
        self.commanded: set[str] = set()
        """The words of the lines that run the simulation. A parameter among them may be swept."""
        self.notices: list[str] = []
        keys = np.unique(pairs(survey.cell_name_of, survey.targets[survey.cell_rows]))
        self._cell_of_name = keys >> 32, keys & 0xFFFFFFFF
        located = survey.located
        lines = list(located.other_lines(split.stops))
        for (place, text), owner in zip(lines, located.owners_at(np.array([at for at, _ in lines])), strict=True):
            is_title = place == 0 and not text.startswith(".")
            if not (is_title or text.lower().startswith(".title")):
                self.commanded |= self.add(int(owner), text)
                self._add_wildcards(text)
        for row in np.flatnonzero(self._referring_rows(split)).tolist():
            self.add(int(survey.owners[row]), located.between(located.starts[row], split.stops[row]).split(None, 1)[-1])
        for mark, start, stop in zip(survey.netlist.outline, located.mark_starts, located.mark_stops, strict=True):
            if mark.keyword in DEFINING and re.search(r"(?i)\b[vi] ?\(", text := located.between(start, stop)):
                self.add(EVERYWHERE, " ".join(re.findall(r"(?i)\b[vi] ?\(([^()]*)\)", text)))
        for name in keep:
            self._keep(name)

    def add(self, owner: int, text: str) -> set[str]:
        """Note the names in a line of a definition, and return them."""
        words = words_in(text)
        self.names[owner] |= words
        for word in words:
            for cell, rest in self._inside(word):
                self.names[cell].add(rest)
        return words

    def _inside(self, word: str) -> Iterator[tuple[int, str]]:
        """The definitions that a hierarchical name may lead into, each with the rest of the name."""
        names, cells = self._cell_of_name
        for instance, rest in paths_in(word) if len(names) else ():
            name = self.survey.cell_names.find(instance)
            for cell in cells[slice(*np.searchsorted(names, [name, name + 1]))].tolist():
                yield cell, rest

    def _referring_rows(self, split: SplitStatements) -> np.ndarray:
        """The elements that may name other elements, or nodes in other ways than by a word of their own."""
        survey, located = self.survey, self.survey.located
        referring = survey.has_letter("afhpwy") & (survey.owners >= 0)
        brackets = np.flatnonzero(located.text == ord("("))
        before = np.where(located.text[brackets - 1] == ord(" "), brackets - 2, brackets - 1)
        probes = brackets[np.isin(located.text[before], list(b"viVI"))]
        order = np.argsort(located.starts, kind="stable")
        rows = order[np.searchsorted(located.starts[order], probes, side="right") - 1]
        referring[rows[(located.starts[rows] <= probes) & (probes < split.stops[rows])]] = True
        reaching = np.flatnonzero(split.reaches >= 0)
        instances = pairs(survey.owners[survey.cell_rows], survey.cell_name_of)
        referring[reaching[np.isin(pairs(survey.owners[reaching], split.reaches[reaching]), instances)]] = True
        return referring & (~located.in_library | (survey.owners == 0))

    def _add_wildcards(self, text: str) -> None:
        for kind, name in WILDCARD.findall(text):
            tails = {fold(name.strip()), *(rest for _, rest in self._inside(fold(name.strip())))}
            if kind in "iI" or tails & {"*", "**"}:
                self.notices.append(f"{kind}({name}) prints only what is left; name what must stay, or use --keep")
                continue
            pool = fold(self.symbols.names.pool.tobytes().decode(errors="replace"))
            for tail in tails:
                pattern = fnmatch.translate(tail.replace("[", "[[]")).replace("(?s:", "(?:", 1)[:-2]
                self.names[EVERYWHERE].update(re.findall(f"(?m)^{pattern}$", pool))

    def _keep(self, name: str) -> None:
        """A node of `--keep`, which may lack the escapes that it has in the file."""
        name, located = fold(name.strip()), self.survey.located
        spellings = {name, *(re.sub(special, r"\\\g<0>", name) for special in (r"[\[\]<>]", r"[^\w:/]", r"\W"))}
        places = [(EVERYWHERE, word) for word in spellings] + [at for word in spellings for at in self._inside(word)]
        for owner, word in places:
            self.names[owner].add(word)
        if all(self.symbols.find(word) < 0 for _, word in places):
            # The table lacks the nodes that only transistors or .subckt lines have. They stay in any case.
            words = b"|".join(re.escape(word.encode()) for _, word in places)
            if not re.search(rb"(?im)^[^*\n].*?[ \t](?:%s)\s" % words, located.bytes):
                near = likely_names(self.symbols, np.arange(len(self.symbols)), name)
                raise InputError(f"{located.netlist.path} has no node {name!r} to keep{suggestion(name, near)}")

    def node_keys(self) -> np.ndarray:
        """The `pairs` of a definition and a symbol that are named, those of `EVERYWHERE` among them."""
        keys = [np.empty(0, np.int64)]
        for owner, names in self.names.items():
            symbols = self.symbols.numbers(list(names))
            keys.append(pairs(np.array(owner), symbols[symbols >= 0]))
        return np.concatenate(keys)

    def named_rows(self) -> np.ndarray:
        """For each row, whether its element is named: printed, altered, or on the path to something that is."""
        table, keys = Symbols(), [np.empty(0, np.int64)]
        for owner, names in self.names.items():
            elements = [name for name in names if name[:1] in "rclkx"]
            keys.append(pairs(np.array(owner), table.numbers(elements, add=True)))
        named = np.zeros(len(self.survey.owners), bool)
        if len(table):
            numbers = table.numbers(self.survey.statements.names)
            rows = np.flatnonzero(numbers >= 0)
            for owners in (self.survey.owners[rows], np.array(EVERYWHERE)):
                named[rows] |= np.isin(pairs(owners, numbers[rows]), np.concatenate(keys))
        return named
