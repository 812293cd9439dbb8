"""The nodes, elements and parameters that a design's outputs, scripts and expressions name.

Any word of such a line counts, whatever the simulator makes of it: a name too many costs one node.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.hints import suggestion
from passivemor.formats.spice.directives import DEFINING
from passivemor.formats.spice.names import likely_names
from passivemor.formats.spice.symbols import Symbols, fold
from passivemor.parasitics.globs import NameIndex, glob_pattern
from passivemor.parasitics.runs import packed
from passivemor.parasitics.spice.commands import COMMENT, UNKNOWN, Command
from passivemor.parasitics.spice.numbering import EVERYWHERE
from passivemor.parasitics.spice.survey import Survey

WORD = re.compile(r"""[^\s(),='"{}]+""")
WORD_WITH_INDEX = re.compile(r"""[^\s(),='"{}]+\([^\s(),]*\)[^\s(),='"{}]*""")
OPERAND = re.compile(r"[^-+*/<>!&|?^%~@;\[\]]+")
DIVIDER = re.compile(r"[.:/]")
PROBE = re.compile(r"(?i)\b[vi] ?\(([^()]*)\)")
PROPERTY = re.compile(r"(?i)(?<![\w:])([rcl]\w*):[rcl]\b")
"""In Xyce, an expression may use another element's value, as R5:R."""
NOISE_SHARE = re.compile(r"(?:\w+\.)?[io]noise[_.](?:total[_.])?(.+?)(?:[_.](?:thermal|1overf))?")
"""ngspice's name for one element's share of the noise, such as onoise_total_r5."""
BRACES = re.compile(rb"\{[^{}:]*:[^{}]*\}")
WILDCARD_PROBE = re.compile(r"(?i)\b([vi])\w* ?\(([^(),]*[*?][^(),]*)\)")
MOST_LEVELS = 50
"""A path is followed through this many dividers, as the ways to cut it grow with their square."""


def words_in(text: str) -> set[str]:
    """Every way to read a name out of a line."""
    text = fold(COMMENT.sub("", text))
    words = {*WORD.findall(text), *WORD_WITH_INDEX.findall(text)}
    for word in list(words):
        words |= {word.lstrip("+@~["), word.strip("~[]"), *OPERAND.findall(word)}
    words |= {share[1] for share in map(NOISE_SHARE.fullmatch, words) if share}
    return {word.removesuffix("#branch") for word in words} - {""}


def parts_of(word: str) -> set[str]:
    """A word with the names in it: r5 in Xyce's r5:r, xm3 in @m.xm3.mnfet, and out.n3 in ngspice's tran1.out.n3."""
    if not DIVIDER.search(word) or word[0].isdigit():
        return {word}
    without_property = word.rpartition(":")[0]
    without_plot = word.partition(".")[2]
    return {word, without_property, without_plot, *DIVIDER.split(word)} - {""}


def paths_in(word: str) -> Iterator[tuple[str, str]]:
    """(instance, rest) for each way in which a word such as r.x1.x2.r5 may lead into an instance."""
    cuts = [divider.start() for divider in DIVIDER.finditer(word)][:MOST_LEVELS]
    for number, cut in enumerate(cuts):
        for before in [-1, *cuts[:number]]:
            yield word[before + 1 : cut], word[cut + 1 :]


class Mentions:
    """Names by the number of the definition in which they mean something."""

    def __init__(self, survey: Survey, commands: Iterable[Command]) -> None:
        self.survey = survey
        self.symbols = survey.statements.symbols
        self.names: dict[int, set[str]] = defaultdict(set)
        self.notices: list[str] = []
        self._commanded: set[str] = set()
        self._built_names: set[str] = set()
        self._cells_by_instance = np.unique(packed(survey.cell_name_of, survey.targets[survey.cell_rows]))
        for command in commands:
            self._commanded |= self.add(command.owner, f"{command.text} {command.spellings}")
            self._add_wildcard_probes(command.text)

    @classmethod
    def of_design(cls, survey: Survey, commands: Iterable[Command], keep: Sequence[str]) -> "Mentions":
        """All that the commands, the elements, the parameters and the user name."""
        mentions = cls(survey, commands)
        located = survey.located
        for row in np.flatnonzero(referring_rows(survey)).tolist():
            text = located.between(located.starts[row], survey.split.stops[row])
            after_name = text.split(None, 1)[-1]
            mentions.add(int(survey.owners[row]), after_name)
        for mark, start, stop in zip(survey.netlist.outline, located.mark_starts, located.mark_stops, strict=True):
            if mark.keyword in DEFINING:
                mentions.add(EVERYWHERE, " ".join(PROBE.findall(located.between(start, stop))))
        for expression in BRACES.findall(located.bytes):
            mentions.add(EVERYWHERE, " ".join(PROPERTY.findall(expression.decode(errors="replace"))))
        for name in keep:
            mentions._keep(name)
        return mentions

    def is_commanded(self, name: str) -> bool:
        """Whether a command has this word. A parameter may then be swept, and a model altered."""
        name = fold(name)
        return name in self._commanded or any(glob_pattern(glob).fullmatch(name) for glob in self._built_names)

    def add(self, owner: int, text: str) -> set[str]:
        """Note the names in a line of a definition, and return its words."""
        words = words_in(text)
        for word in words:
            for cell, rest in [(owner, word), *self._inside(word)]:
                for name in parts_of(rest):
                    if UNKNOWN in name:
                        self._add_built_name(name.replace(UNKNOWN, "*"))
                    else:
                        self.names[cell].add(name)
        return words

    def _inside(self, word: str) -> Iterator[tuple[int, str]]:
        """The definitions that a hierarchical name may lead into, each with the rest of the name."""
        keys = self._cells_by_instance
        if not len(keys):
            return
        for instance, rest in paths_in(word):
            if UNKNOWN in instance:
                yield EVERYWHERE, rest
                continue
            name = self.survey.cell_names.find(instance)
            first, stop = np.searchsorted(keys, [name << 32, (name + 1) << 32])
            for key in keys[first:stop].tolist():
                yield key & 0xFFFFFFFF, rest

    @cached_property
    def _node_index(self) -> NameIndex:
        return NameIndex(self.symbols.names)

    @cached_property
    def _element_index(self) -> NameIndex:
        return NameIndex(self.survey.statements.names)

    def _add_nodes_matching(self, glob: str) -> None:
        self.names[EVERYWHERE].update(fold(self.symbols[symbol]) for symbol in self._node_index.matching(glob))

    def _add_built_name(self, glob: str) -> None:
        """Name all that a script may mean by a word with unknown parts. A word without a known part is most often
        a value; where it must be a name, `caution` leaves the whole design alone."""
        if glob in self._built_names or not re.search(r"[^\W_]", glob):
            return
        self._built_names.add(glob)
        self._add_nodes_matching(glob)
        rows = self._element_index.matching(glob)
        self.names[EVERYWHERE].update(fold(self.survey.statements.name(row)) for row in rows)

    def _add_wildcard_probes(self, text: str) -> None:
        for quantity, name in WILDCARD_PROBE.findall(text):
            glob = fold(name.strip())
            globs = {glob, *(rest for _, rest in self._inside(glob))}
            if quantity in "iI" or globs & {"*", "**"}:
                self.notices.append(f"{quantity}({name}) prints only what is left; name what must stay, or use --keep")
                continue
            for glob in globs:
                self._add_nodes_matching(glob)

    def _keep(self, name: str) -> None:
        """A node of `--keep`, which may lack the escapes that it has in the file."""
        name = fold(name.strip())
        escaped = {re.sub(special, r"\\\g<0>", name) for special in (r"[\[\]<>]", r"[^\w:/]", r"\W")}
        places = []
        for spelling in {name, *escaped}:
            places += [(EVERYWHERE, spelling), *self._inside(spelling)]
        for owner, word in places:
            self.names[owner].add(word)
        if any(self.symbols.find(word) >= 0 for _, word in places):
            return
        # The table lacks elements, and the nodes that only transistors or .subckt lines have.
        words = b"|".join(re.escape(word.encode()) for _, word in places)
        if not re.search(rb"(?im)^(?:[^*\n].*?[ \t])?(?:%s)\s" % words, self.survey.located.bytes):
            near = likely_names(self.symbols, np.arange(len(self.symbols)), name)
            raise InputError(f"{self.survey.netlist.path} has no node {name!r} to keep{suggestion(name, near)}")

    def node_keys(self) -> np.ndarray:
        """The `pairs` of a definition and a symbol that are named, those of `EVERYWHERE` among them."""
        keys = [np.empty(0, np.int64)]
        for owner, names in self.names.items():
            symbols = self.symbols.numbers(list(names))
            keys.append(packed(np.array(owner), symbols[symbols >= 0]))
        return np.concatenate(keys)

    @cached_property
    def named_rows(self) -> np.ndarray:
        """For each row, whether its element is named: printed, altered, or on the path to something that is."""
        elements = Symbols()
        keys = [np.empty(0, np.int64)]
        for owner, names in self.names.items():
            numbers = elements.numbers([name for name in names if name.startswith(tuple("rclkmx"))], add=True)
            keys.append(packed(np.array(owner), numbers))
        is_named = np.zeros(len(self.survey.owners), bool)
        if not len(elements):
            return is_named
        numbers = elements.numbers(self.survey.statements.names)
        rows = np.flatnonzero(numbers >= 0)
        for owners in (self.survey.owners[rows], np.array(EVERYWHERE)):
            is_named[rows] |= np.isin(packed(owners, numbers[rows]), np.concatenate(keys))
        return is_named


def referring_rows(survey: Survey) -> np.ndarray:
    """Whether each element may name other elements, or nodes in other ways than by a word of their own."""
    located = survey.located
    is_referring = survey.has_letter("afhpwy") & (survey.owners >= 0)

    # Those that have v( or i( in their text.
    brackets = np.flatnonzero(located.text == ord("("))
    before = np.where(located.text[brackets - 1] == ord(" "), brackets - 2, brackets - 1)
    probes = brackets[np.isin(located.text[before], list(b"viVI"))]
    order = np.argsort(located.starts, kind="stable")
    rows = order[np.searchsorted(located.starts[order], probes, side="right") - 1]
    is_inside = (located.starts[rows] <= probes) & (probes < survey.split.stops[rows])
    is_referring[rows[is_inside]] = True

    # Those that have a node such as x1.mid, where x1 stands in the same definition.
    reaching = np.flatnonzero(survey.split.reaches >= 0)
    reached = packed(survey.owners[reaching], survey.split.reaches[reaching])
    instances = packed(survey.owners[survey.cell_rows], survey.cell_name_of)
    is_referring[reaching[np.isin(reached, instances)]] = True
    return is_referring & (~located.in_library | (survey.owners == 0))
