"""The dot lines that set a temperature, a scale or a sweep for the whole deck."""

import re

from passivemor.formats.spice.directives import DotLine
from passivemor.formats.spice.netlist import Formula, Netlist

APPLIED = ("temp", "tnom", "scale", "parhier")
NOT_APPLIED = "[rcg]shunt|rseries"
"""Options with which a simulator adds elements of its own."""
OPTION = re.compile(rf"(?i)\b({'|'.join(APPLIED)}|{NOT_APPLIED}) ?= ?(\{{.*?\}}|'.*?'|[^\s,]+)")
TEMPERATURE = re.compile(r"\{.*?\}|'.*?'|[^\s,=]+")


def apply_setting(netlist: Netlist, line: DotLine) -> None:
    """Take note of what changes the elements' values, and give a notice for what would but is not followed."""
    if line.keyword == ".title":
        netlist.title = line.rest
    elif line.keyword == ".temp":
        apply_temperatures(netlist, line)
    elif line.keyword == ".step":
        netlist.notices.append(f"{line.place}: .step is not applied: the circuit is read with its values as written")
    elif line.sets_options:
        apply_options(netlist, line)


def apply_temperatures(netlist: Netlist, line: DotLine) -> None:
    values = TEMPERATURE.findall(line.rest)
    if values:
        set_temperature(netlist, Formula(values[0], line.place), is_option=False)
    if len(values) > 1:
        netlist.notices.append(
            f"{line.place}: of these temperatures, only the first is used; for another, put it first"
        )


def apply_options(netlist: Netlist, line: DotLine) -> None:
    for name, value in OPTION.findall(line.rest):
        if name.lower() == "temp":
            set_temperature(netlist, Formula(value, line.place), is_option=True)
        elif name.lower() in APPLIED:
            netlist.options[name.lower()] = Formula(value, line.place)
        else:
            netlist.notices.append(
                f"{line.place}: the option {name} is not applied, so the values may differ from your simulator's"
            )


def set_temperature(netlist: Netlist, new: Formula, *, is_option: bool) -> None:
    """As in ngspice, a .temp line comes before the option temp, and else the last setting holds."""
    old = netlist.options.get("temp", new)
    is_overruled = is_option and any(line.keyword == ".temp" for line in netlist.directives)
    used = old if is_overruled else new
    netlist.options["temp"] = used
    if old.text != new.text:
        netlist.notices.append(
            f"the temperature is set at {old.place} and at {new.place}; {used.text} °C is used, as in ngspice"
        )
