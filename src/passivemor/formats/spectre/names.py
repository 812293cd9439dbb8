"""A SPICE name for each name in Spectre's language, and the way back.

Spectre tells a from A, takes any character after a backslash, and does not know an element by its first letter.
"""

import re
from itertools import filterfalse

from passivemor.formats.spectre.syntax import split_unescaped

ESCAPE = re.compile(r"\\(.)")
UNSAFE = re.compile(r"""[\s;=,(){}'"\\*?$]|^[/.]|(?i:(?<=^params):|(?<=^param):)""")
"""What would end a SPICE word, or start a comment, a wildcard or a list of parameters."""
NEEDS_ESCAPE = re.compile(r"(?a)[^\w!]|^\d(?!\d*$)")
"""Without a backslash, Spectre takes a whole number, or a name that starts with no digit."""
PLAIN = re.compile(r"(?a)\w+")


def unescaped(written: str) -> str:
    return ESCAPE.sub(r"\1", written) if "\\" in written else written


def escaped(name: str) -> str:
    return NEEDS_ESCAPE.sub(r"\\\g<0>", name)


class NameTable:
    """One kind of names. Each keeps its spelling, unless SPICE would take that for an earlier name."""

    def __init__(self, mark: str = "~") -> None:
        self._mark = mark  # What stands before the number that tells such a name apart.
        self._spice_of: dict[str, str] = {}
        self._written_of: dict[str, str] = {}
        self._taken: dict[str, str] = {}
        """Each SPICE name by its lower case."""
        self.ignores_case = False

    def spice(self, written: str, prefix: str = "") -> str:
        """The SPICE name, which starts with the prefix."""
        key = f"{prefix} {unescaped(written)}"
        if key not in self._spice_of:
            name = self._claim(prefix + UNSAFE.sub("_", unescaped(written)), written)
            self._spice_of[key] = name
            self._written_of.setdefault(name, written)
        return self._spice_of[key]

    def _claim(self, wanted: str, written: str) -> str:
        if wanted[0] in "xX":
            wanted = wanted.replace(".", "_")  # x1.a would lead into an instance.
        name = wanted
        count = 0
        while name.lower() in self._taken:
            earlier = self._taken[name.lower()]
            if self.ignores_case and unescaped(self._written_of[earlier]).lower() == unescaped(written).lower():
                return earlier
            count += 1
            name = f"{wanted}{self._mark}{count}"
        self._taken[name.lower()] = name
        return name

    def add_unchanged(self, written: list[str]) -> list[str] | None:
        """Enter many new names at once, and return them without backslashes.

        If any needs more of a change, or may be a path, nothing is entered and the result is None.
        """
        text = "\n".join(written)
        names = text.replace("\\", "").split("\n")
        if "\\\\" in text or "." in text or any(map(UNSAFE.search, names)):
            return None
        by_lower_case = dict(zip(map(str.lower, names), names, strict=True))
        if len(by_lower_case) < len(names) or not self._taken.keys().isdisjoint(by_lower_case.keys()):
            return None
        self._taken.update(by_lower_case)
        self._spice_of.update(zip(map(" ".__add__, names), names, strict=True))
        self._written_of.update(zip(names, written, strict=True))
        return names

    def known(self, written: str, prefix: str = "") -> str | None:
        """The SPICE name, if the name has been met."""
        return self._spice_of.get(f"{prefix} {unescaped(written)}")

    def written(self, name: str) -> str:
        """The spelling in the file, or for a new name one that Spectre reads."""
        return self._written_of.get(name) or escaped(name)


class SpectreNames:
    """All names of one netlist."""

    def __init__(self) -> None:
        self.nodes = NameTable()
        self.elements = NameTable()
        self.masters = NameTable()
        self.parameters = NameTable(mark="__")
        self._nodes_as_written: dict[str, str] = {}
        self._paths: dict[str, str] = {}

    def ignore_case(self, is_ignored: bool) -> None:
        """Follow `insensitive=yes`, for the spellings that are met from now on."""
        for table in (self.nodes, self.elements, self.masters, self.parameters):
            table.ignores_case = is_ignored

    def element(self, written: str, letter: str) -> str:
        """The name of an element that SPICE knows by that capital letter."""
        has_letter = written[0].upper() == letter
        if letter in "RC":
            # These are nearly all elements, so the usual ones stay out of the table. The ~ keeps the others apart.
            is_plain = has_letter and PLAIN.fullmatch(written)
            return written if is_plain else self.elements.spice(written, f"{letter}~")
        return self.elements.spice(written, "" if has_letter else letter)

    def node(self, written: str) -> str:
        """The name of a node, which may lie inside instances, as in I1.I2.mid."""
        name = self._nodes_as_written.get(written)
        if name is None:
            *instances, last = list(split_unescaped(written, ".")) or [written]
            name = self.path(instances) + self.nodes.spice(last)
            self._nodes_as_written[written] = name
            if instances:
                self._paths[name] = written
        return name

    def all_nodes(self, written: list[str]) -> list[str]:
        """What `node` gives for each, but quickly if they are all ordinary."""
        known = self._nodes_as_written
        new = list(filterfalse(known.__contains__, dict.fromkeys(written)))
        if new:
            names = self.nodes.add_unchanged(new) or list(map(self.node, new))
            known.update(zip(new, names, strict=True))
        return list(map(known.__getitem__, written))

    def path(self, instances: list[str]) -> str:
        """The way through some instances, each inside the one before, with a dot after each."""
        return "".join(f"{self.element(instance, 'X')}." for instance in instances)

    def written_node(self, name: str) -> str:
        return self._paths.get(name) or self.nodes.written(name)

    def known_node(self, given: str) -> str:
        """The SPICE name of a node that a user names, with or without its backslashes. It may have wildcards."""
        whole = self.nodes.known(given)
        if whole is not None:
            return whole
        *instances, last = list(split_unescaped(given, ".")) or [given]
        path = "".join(f"{self._known_instance(instance)}." for instance in instances)
        return path + (self.nodes.known(last) or unescaped(last))

    def _known_instance(self, given: str) -> str:
        if "*" in given or "?" in given:
            return "*"
        return self.element(given, "X")

    def meanings(self, written: str) -> list[str]:
        """All that a word of an analysis or an output may name: a node, an element, or a parameter.

        In R1:1 and M1:gm, a terminal or a quantity follows the element.
        """
        owner = next(split_unescaped(written, ":"), written)
        *instances, last = list(split_unescaped(owner, ".")) or [owner]
        path = self.path(instances)
        found = [path + self.nodes.spice(last)]
        found += [path + self.element(last, letter) for letter in "RCLKXM"]
        if PLAIN.fullmatch(owner):
            found.append(self.parameters.spice(owner))
        return found
