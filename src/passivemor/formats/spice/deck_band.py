"""The band of frequencies that a deck's analyses look at, as a suggestion to the user."""

import re

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.spice.deck_commands import control_lines
from passivemor.formats.spice.netlist import Netlist
from passivemor.formats.spice.scope import Scope
from passivemor.systems.band import Band

WORD = re.compile(r"\{.*?\}|'.*?'|[^\s,]+")
STEPS_A_PERIOD = 10
"""A transient's time step shows frequencies whose period takes so many steps."""
MOST_PERIODS = 1000
"""The step may be only a first guess, so the band's top also has no more than so many periods in the whole run."""


def deck_band(netlist: Netlist) -> Band | None:
    """The band of the first AC sweep, or else that which the first transient resolves."""
    lines = [*netlist.directives, *control_lines(netlist)]
    analyses = [WORD.findall(line.text.lower().lstrip(".")) for line in lines]
    for words in analyses:
        if words[0] == "ac":
            ends = leading_values(netlist, words[3:5])
            if len(ends) == 2 and 0 <= ends[0] < ends[1]:
                return Band.from_pair(ends)
    for words in analyses:
        if words[0] in ("tran", "tr"):
            times = leading_values(netlist, words[1:3])
            if times and times[-1] > 0:
                return transient_band(times[0] if len(times) == 2 else 0.0, times[-1])
    return None


def transient_band(step: float, length: float) -> Band:
    """The band that a transient can show, to two digits."""
    shortest_period = max(STEPS_A_PERIOD * step, length / MOST_PERIODS)
    return Band.from_pair([0, float(f"{1 / shortest_period:.2g}")])


def leading_values(netlist: Netlist, words: list[str]) -> list[float]:
    """The values of some words. If one has none, only a keyword such as uic may be the cause."""
    scope = Scope.alone(netlist, netlist.top)
    values = []
    for word in words:
        if word in ("uic", "startup", "steady"):
            break
        try:
            values.append(float(scope.evaluate(word)))
        except InputError:
            return []
    return values if np.isfinite(values).all() else []
