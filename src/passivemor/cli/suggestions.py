"""The commands that `info` suggests, from what it found in a file."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from passivemor.formats.detection import format_suffix

Facts = dict[str, Any]
"""What `info --json` prints."""
Words = list[str]


class TypedBand(NamedTuple):
    """A band as the user would type it."""

    low: str
    high: str


ON_CHIP_BAND = TypedBand("1meg", "10g")
"""For a netlist that has no analysis to go by."""
SINGLE_NET_BAND = TypedBand("0", "100g")
MOST_PORTS = 4


def suggested_commands(path: str, facts: Facts) -> Iterator[Words]:
    """Each command as its words."""
    source = f"./{path}" if path.startswith("-") else path
    if facts["format"] == "spef":
        yield from for_spef(source, facts)
    elif facts["format"] == "spice":
        yield from for_netlist(source, facts)
    elif facts["band"] is not None:  # It is a reduced model already.
        yield ["passivemor", "check", source]
    else:
        decade = round(math.log10(facts["typical_frequency"]))
        yield reduce_command(source, [], TypedBand(f"1e{decade - 3}", f"1e{decade}"), ".npz")


def for_spef(source: str, facts: Facts) -> Iterator[Words]:
    reducible = [net for net in facts["nets"] if net["pins"] and not net["problem"]]
    if reducible:
        largest = max(reducible, key=lambda net: net["resistors"])
        yield reduce_command(source, ["--net", largest["name"]], SINGLE_NET_BAND, ".sp")
    if facts["net_count"] > 1:
        yield shrink_command(source, ON_CHIP_BAND, ".spef")


def for_netlist(source: str, facts: Facts) -> Iterator[Words]:
    band = ON_CHIP_BAND
    if facts["analysed_band"]:
        low, high = facts["analysed_band"]
        band = TypedBand(f"{low:g}", f"{high:g}")
    model_suffix = ".scs" if facts["simulator"] == "Spectre" else ".sp"
    choices = list(port_choices(facts))
    default_parts = [part for part in facts["subcircuits"] if part["name"] == facts["default_subcircuit"]]
    is_reducible = bool(choices) and not any(part["problem"] for part in [facts, *default_parts])
    if facts["devices"] and not is_reducible:
        yield shrink_command(source, band, format_suffix(Path(source)) or ".sp")
    for options in choices:
        yield reduce_command(source, options, band, model_suffix)
    has_sources = "I" in facts["elements"] or "V" in facts["elements"]
    if has_sources and facts["printed"] and facts["analyses"] and not facts["problem"] and model_suffix == ".sp":
        yield reduce_command(source, ["--keep-sources"], TypedBand("0", band.high), ".cir")


def reduce_command(source: str, options: Words, band: TypedBand, suffix: str) -> Words:
    return ["passivemor", "reduce", source, *options, "--band", *band, "-o", other_name("rom", source) + suffix]


def shrink_command(source: str, band: TypedBand, suffix: str) -> Words:
    return ["passivemor", "shrink", source, "--band", "0", band.high, "-o", other_name("small", source) + suffix]


def other_name(name: str, source: str) -> str:
    """A name for the output that is not the input's."""
    return f"{name}2" if Path(source).stem == name else name


def port_choices(facts: Facts) -> Iterator[Words]:
    """Options that select the top level, and a subcircuit."""
    if facts["nodes"] and not facts["problem"]:
        ports = facts["printed"][:MOST_PORTS] or facts["some_nodes"][:2]
        yield [] if facts["mor"] else ["--ports", ",".join(ports)]
    reducible = [part["name"] for part in facts["subcircuits"] if part["pins"] and not part["problem"]]
    if facts["default_subcircuit"] in reducible:
        yield ["--subckt", facts["default_subcircuit"]]
    elif reducible:
        yield ["--subckt", reducible[0]]
