"""The first line is a title, unless it reads as a whole element."""

import re

from passivemor.errors import InputError
from passivemor.formats.spice.controlled import read_controlled
from passivemor.formats.spice.group import Group
from passivemor.formats.spice.hierarchy import DEVICES, MODELLED
from passivemor.formats.spice.netlist import Netlist
from passivemor.formats.spice.passives import read_coupling, read_passive
from passivemor.formats.spice.scope import Scope
from passivemor.formats.spice.sources import read_source

LIKE_AN_ELEMENT = re.compile(r"[A-Za-z]\d+( +\S+){3}")


def is_whole_element(netlist: Netlist) -> bool:
    """Whether the first row reads as an element in every part."""
    pattern, rows = next(netlist.statements.by_pattern([(0, 1)]))
    if pattern.letter in DEVICES:
        return looks_like_device(netlist)
    if not pattern.words:
        return False
    if pattern.letter == "x":
        child = netlist.top.subcircuit(pattern.words[0])
        return child is not None and len(child.pins) == pattern.symbols
    try:
        return pattern.letter in MODELLED and has_values(Group(Scope.alone(netlist, netlist.top), pattern, rows))
    except InputError:
        return False


def looks_like_device(netlist: Netlist) -> bool:
    """The scanner does not split a device's line, so go by the marks that prose lacks."""
    name, *words = netlist.title.split()
    if any(netlist.top.model(word) for word in words[2:]):
        return True
    is_numbered = name[1:2].isdigit()
    return is_numbered and len(words) > 2 and ("0" in words or "=" in netlist.title)


def has_values(group: Group) -> bool:
    """Whether a linear element's values can all be read. It may raise an `InputError` instead."""
    letter = group.pattern.letter
    if letter in "vi":
        source = read_source(group)
        return not any(function.problem for function in (source.transient, source.ac) if function)
    if letter in "rcl":
        read_passive(group)
    elif letter == "k":
        read_coupling(group)
    else:
        read_controlled(group)
    return True


def settle_title(netlist: Netlist) -> None:
    """The scanner has stored a first line that is no comment as an element: keep it or drop it."""
    place = f"{netlist.path}, line 1"
    if not len(netlist.statements) or netlist.statements.place(0) != place:
        return
    if is_whole_element(netlist):
        netlist.notices.append(
            f"{place} is read as an element, though SPICE takes the first line as a title; start a title with *"
        )
        netlist.title = ""
        return
    if LIKE_AN_ELEMENT.match(netlist.title):
        netlist.notices.append(
            f"{place} is taken as the title, as it does not read as a whole element; if it is one, complete it"
        )
    _, stop = netlist.top.spans[0]
    netlist.top.spans[0] = (1, stop)
