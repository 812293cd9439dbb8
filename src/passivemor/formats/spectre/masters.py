"""What each master is. An instance's line does not say, and the definition may come later or in another file."""

import os
import re
from pathlib import Path

from passivemor.errors import InputError
from passivemor.formats.spectre.names import unescaped
from passivemor.formats.spectre.syntax import NAME
from passivemor.formats.spice import limits
from passivemor.formats.spice.files import locate
from passivemor.formats.text import read_text

SUBCIRCUIT = "subckt"
DEFINITION = re.compile(
    rf"""(?mx)^[ \t]*(?:
        (?:(?:inline[ \t]+)?subckt|(?i:\.subckt))[ \t]+(?P<subcircuit>{NAME})
        | (?:model|(?i:\.model))[ \t]+(?P<model>{NAME})[\s\\+]+(?P<kind>\w+)
        | (?:\#?include|(?i:\.inc\w*|\.lib))[ \t]+["']?(?P<file>[^\s"']+)
    )"""
)
"""In either language."""
MOS_KINDS = re.compile(r"(?i)[np]mos|mos\d+\w*|bsim\w+|psp\w*|hisim\w*|ekv\w*")


class Masters:
    """The kind of each subcircuit and model of a netlist, whatever its scope."""

    def __init__(self, deck: Path) -> None:
        self._deck = deck
        self._kinds: dict[str, str] = {}
        self._searched: set[str] = set()

    def kind(self, written: str) -> str | None:
        """`SUBCIRCUIT`, the kind of a model such as resistor or bsim4, or None if nothing defines it."""
        return self._kinds.get(unescaped(written))

    def search(self, path: Path, text: str) -> None:
        """Note the definitions of a file, and of all that it includes."""
        self._searched.add(os.path.realpath(path))
        waiting = self._search_text(path, text)
        while waiting and len(self._searched) <= limits.INCLUDES:
            included = waiting.pop()
            if os.path.realpath(included) in self._searched:
                continue
            self._searched.add(os.path.realpath(included))
            try:
                waiting += self._search_text(included, read_text(included))
            except InputError:
                continue  # The parser reports it, if it comes to that file.

    def has_searched(self, path: Path) -> bool:
        return os.path.realpath(path) in self._searched

    def _search_text(self, path: Path, text: str) -> list[Path]:
        """Note a file's own definitions, and return the files that it includes."""
        names = set()
        for match in DEFINITION.finditer(text):
            if match["subcircuit"]:
                # A foundry's subcircuit often holds a model of its own name.
                self._kinds[unescaped(match["subcircuit"])] = SUBCIRCUIT
            elif match["model"]:
                self._kinds.setdefault(unescaped(match["model"]), match["kind"].lower())
            else:
                names.add(match["file"])
        located = [locate(name, path, self._deck) for name in sorted(names)]
        return [included for included in located if included]
