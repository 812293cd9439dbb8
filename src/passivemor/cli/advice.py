"""Commands that would work on a file, from what `info` found in it."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from passivemor.errors import InputError
from passivemor.formats.spice.numbers import parse_number
from passivemor.systems.band import Band

USUAL_BAND = ("1meg", "10g")


def next_commands(path: str, facts: dict[str, Any]) -> Iterator[list[str]]:
    """Each command as its words."""
    source = f"./{path}" if path.startswith("-") else path
    output = "rom2" if Path(path).stem == "rom" else "rom"

    def reduce(options: list[str], band: tuple[str, ...], suffix: str) -> list[str]:
        return ["passivemor", "reduce", source, *options, "--band", *band, "-o", output + suffix]

    if facts["format"] == "spef":
        nets = [net for net in facts["nets"] if net["pins"] and not net["problem"]]
        if nets:
            yield reduce(["--net", max(nets, key=lambda net: net["resistors"])["name"]], ("0", "100g"), ".sp")
    elif facts["format"] == "spice":
        band = swept_band(facts["analyses"])
        for options in port_choices(facts):
            yield reduce(options, band or USUAL_BAND, ".sp")
        if not facts["problem"] and facts["printed"] and facts["analyses"] and {"I", "V"} & set(facts["elements"]):
            yield reduce(["--keep-sources"], ("0", (band or USUAL_BAND)[1]), ".cir")
    elif facts["band"] is not None:
        yield ["passivemor", "check", source]
    else:
        decade = round(math.log10(facts["typical_frequency"]))
        yield reduce([], (f"1e{decade - 3}", f"1e{decade}"), ".npz")


def swept_band(analyses: list[str]) -> tuple[str, ...] | None:
    """The band of an `.ac dec 10 FMIN FMAX` line, if there is one with plain numbers."""
    for words in (line.lower().split() for line in analyses):
        if words[0] == ".ac":
            try:
                return tuple(f"{end:g}" for end in Band.from_pair([parse_number(word) for word in words[3:5]]))
            except InputError:
                continue
    return None


def port_choices(facts: dict[str, Any]) -> Iterator[list[str]]:
    """Options that select the top level, and a subcircuit."""
    if facts["nodes"] and not facts["problem"]:
        yield [] if facts["mor"] else ["--ports", ",".join(facts["printed"][:4] or facts["some_nodes"][:2])]
    names = [part["name"] for part in facts["subcircuits"] if part["pins"] and not part["problem"]]
    if names:
        yield ["--subckt", facts["default_subcircuit"] if facts["default_subcircuit"] in names else names[0]]
