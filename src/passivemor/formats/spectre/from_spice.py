"""One line of SPICE as a statement in Spectre's language: for the lines that passivemor writes or changes."""

import re

from passivemor.formats.spectre import to_spice
from passivemor.formats.spectre.names import SpectreNames
from passivemor.formats.spectre.syntax import Instance, instance_line
from passivemor.formats.spectre.values import Values

WORD = re.compile(r"""(?:\{(?:[^{}]|\{[^{}]*\})*\}|'[^']*'|"[^"]*"|[^\s{'"])+""")
"""Braces and quotes may hold blanks."""
FIELD = re.compile(r"([A-Za-z_]\w*)=(.+)")
PASSIVES = {letter: master for master, letter in to_spice.PASSIVES.items()}
CONTROLLED = {letter: (master, gain) for master, (letter, gain) in to_spice.CONTROLLED.items()}
SOURCES = {"V": "vsource", "I": "isource"}


class SpectreTranslator:
    """Gives each name and value that came from a Spectre netlist the spelling that it had there."""

    def __init__(self, names: SpectreNames, values: Values) -> None:
        self.names = names
        self.values = values

    def statement(self, line: str) -> str:
        """An element, a comment, or the directives of a subcircuit. The line has no continuation."""
        if line.startswith("*"):
            return f"//{line[1:]}"
        words = WORD.findall(line)
        if not words:
            return ""
        if words[0].startswith("."):
            return self._directive(words[0].lower(), words[1:])
        positional = []
        fields = {}
        for word in words:
            field = FIELD.fullmatch(word)
            if field:
                fields[self.names.parameters.written(field[1])] = self.values.written(field[2])
            else:
                positional.append(word)
        instance = self._element(positional[0], positional[1:])
        return instance_line(instance._replace(fields=instance.fields | fields))

    def _nodes(self, words: list[str]) -> list[str]:
        return [self.names.written_node(word) for word in words]

    def _directive(self, keyword: str, words: list[str]) -> str:
        if keyword == ".subckt":
            return f"subckt {self.names.masters.written(words[0])} ({' '.join(self._nodes(words[1:]))})"
        if keyword == ".ends":
            return " ".join(["ends", *map(self.names.masters.written, words)])
        if keyword == ".global":  # Spectre takes the first global node for ground.
            return " ".join(["global", "0", *self._nodes(words)])
        raise ValueError(f"{keyword} has no translation to Spectre's language")

    def _element(self, spice_name: str, words: list[str]) -> Instance:
        """An element from its words before the first name=value."""
        letter = spice_name[0].upper()
        name = self.names.elements.written(spice_name)
        if letter in PASSIVES:
            return self._passive(name, letter, words)
        if letter in SOURCES:
            level = self.values.written(words[-1])
            return Instance(name, self._nodes(words[:2]), SOURCES[letter], {"dc": level})
        if letter in CONTROLLED:
            master, gain_field = CONTROLLED[letter]
            *nodes, gain = words
            fields = {gain_field: self.values.written(gain)}
            if letter in "FH":  # The last word before the gain names a voltage source.
                fields["probe"] = self.names.elements.written(nodes.pop())
            return Instance(name, self._nodes(nodes), master, fields)
        if letter == "K":
            first, second = map(self.names.elements.written, words[:2])
            fields = {"coupling": self.values.written(words[2]), "ind1": first, "ind2": second}
            return Instance(name, [], "mutual_inductor", fields)
        *nodes, master = words
        return Instance(name, self._nodes(nodes), self.names.masters.written(master), {})

    def _passive(self, name: str, letter: str, words: list[str]) -> Instance:
        """After the nodes come a value, a model, or both."""
        master = PASSIVES[letter]
        fields = {}
        for word in words[2:]:
            if word[0] in "+-.0123456789{'":
                fields[letter.lower()] = self.values.written(word)
            else:
                master = self.names.masters.written(word)
        return Instance(name, self._nodes(words[:2]), master, fields)
