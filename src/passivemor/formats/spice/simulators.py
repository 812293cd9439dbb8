"""Which simulator a deck is for, and which of its lines the simulators that it may be for read differently.

Xyce's rules are those of its parser's source; ngspice's were tried on version 39.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from passivemor.formats.spice.directives import ANALYSES, DotLine
from passivemor.formats.spice.netlist import Definition, Netlist, Simulator
from passivemor.formats.spice.numbers import A_FOR_ATTO, INDENTED, SCALE_AS_POINT, X_FOR_MEGA
from passivemor.formats.spice.statements import Pattern

XYCE_PACKAGES = (
    "device|timeint|nonlin|nonlin-tran|nonlin-hb|linsol|linsol-hb|linsol-ac|loca|hbint|output|restart|parser|dist"
    "|sensitivity|measure|samples|embeddedsamples|fft|mor_opts|topology|diagnostic"
)
SIGNS = {
    Simulator.XYCE: (
        rf"\.options? (?:{XYCE_PACKAGES}) \w+ ?=",
        r"\.(?:preprocess|global_param|result) ",
        r"\.sens .*\bobj(?:func|vars) ?=",
        r"\.print .*\b(?:format|file|delimiter|precision) ?=",
        r"\.(?:step|dc|print) (?:.* )?[rcl]\w*:[rcl]\b",
    ),
    Simulator.NGSPICE: (r"\.(?:control|csparam)\b",),
    Simulator.HSPICE: (r"\.(?:alter|protect|unprotect)\b", r"\.opt\w* .*\b(?:post|ingold|runlvl|parhier|measdgt)\b"),
    Simulator.LTSPICE: (r"\.backanno\b",),
}
"""Directives that only one simulator takes. Xyce's .mor is none, as it also names the ports of any deck for us."""
SIGN_OF = {simulator: re.compile("|".join(signs), re.IGNORECASE) for simulator, signs in SIGNS.items()}

LONGEST_STRAY_RUN = 3
"""More indented lines in a row than this are a block's layout, and not lines that were put out of action."""
STRAY_INDENT = "a blank at the start of its line, which makes it a comment to Xyce but not to other simulators"
NESTED_MULTIPLIER = "m= inside an instance with m=, of which ngspice takes only the outer one"
NUMBER_CAUSES = {
    SCALE_AS_POINT: "a number written like 4k7, which is 4700 to LTspice and 4000 to ngspice",
    X_FOR_MEGA: "the scale factor x, which is 1e6 to HSPICE and nothing to ngspice",
    A_FOR_ATTO: "the scale factor a, which is 1e-18 to HSPICE and nothing to ngspice 39",
}
DISPUTED_OPERATIONS = {
    r"\blog ?\(": "log(), which has the base 10 in Xyce and e elsewhere",
    r"\^": "^, which is a power in ngspice and an exclusive or in Xyce",
    r"\( ?-[^()]*\) ?\*\*|\bp(?:ow|wr) ?\( ?-": "a power of a negative number, whose sign simulators disagree on",
    r"\*\*[^-+*/]*\*\*": "a power of a power, which simulators group differently",
}


def simulator_shown_by(line: DotLine) -> Simulator | None:
    """The simulator that alone takes this directive, if there is one."""
    if line.file.is_library or line.keyword == ".model":
        return None  # A foundry's library serves many simulators.
    text = f"{line.keyword} {line.rest}"
    for simulator, sign in SIGN_OF.items():
        is_comment = line.is_indented and simulator is Simulator.XYCE
        if sign.match(text) and not is_comment:
            return simulator
    return None


def shown_simulator(netlist: Netlist, shown: set[Simulator]) -> Simulator | None:
    """The simulator that a deck is for, given those that its directives show. Signs of several show none."""
    if netlist.translation is not None:
        return Simulator.SPECTRE
    if len(shown) == 1:
        return next(iter(shown))
    return None


def is_whole_deck(netlist: Netlist) -> bool:
    """Whether a simulator runs the file as it stands, so that no test bench declares anything for it."""
    return netlist.has_script or any(line.keyword[1:] in ANALYSES.split() for line in netlist.directives)


def disputed_rows(netlist: Netlist) -> dict[str, np.ndarray]:
    """The rows whose meaning depends on the simulator, by the cause. That completes "it has ..."."""
    found: dict[str, list[np.ndarray]] = defaultdict(list)
    for cause, rows in disputed_spellings(netlist):
        found[cause].append(rows)
    if netlist.simulator in (None, Simulator.NGSPICE):
        for rows in nested_multipliers(netlist):
            found[NESTED_MULTIPLIER].append(rows)
    return {cause: np.sort(np.concatenate(groups)) for cause, groups in found.items()}


def disputed_spellings(
    netlist: Netlist, definitions: list[Definition] | None = None
) -> Iterator[tuple[str, np.ndarray]]:
    """Each cause with some rows that have it, for the indents and numbers of some definitions, or of all."""
    disputed = disputed_quirks(netlist) & netlist.statements.quirks
    if not disputed:
        return
    for definition in definitions or netlist.top.inwards():
        groups = list(netlist.statements.by_pattern(definition.spans))
        for quirk, cause in NUMBER_CAUSES.items():
            for pattern, rows in groups:
                if pattern.quirks & disputed & quirk:
                    yield cause, rows
        if disputed & INDENTED:
            rows = stray_indented_rows(groups)
            if len(rows):
                yield STRAY_INDENT, rows


def disputed_quirks(netlist: Netlist) -> int:
    """The quirks that the deck's simulator may read in another way than the scanner has."""
    simulator = netlist.simulator
    quirks = 0
    if simulator in (None, Simulator.XYCE):
        quirks |= INDENTED
    if simulator is not Simulator.LTSPICE:
        quirks |= SCALE_AS_POINT
    if simulator is not Simulator.HSPICE:
        quirks |= X_FOR_MEGA
    # An extraction in attofarads is of use only to a simulator that knows them.
    if simulator not in (Simulator.HSPICE, Simulator.SPECTRE) and is_whole_deck(netlist):
        quirks |= A_FOR_ATTO
    return quirks


def stray_indented_rows(groups: list[tuple[Pattern, np.ndarray]]) -> np.ndarray:
    """The short runs of indented rows in a definition of which most rows are not indented."""
    indented = [rows for pattern, rows in groups if pattern.quirks & INDENTED]
    count = sum(len(rows) for rows in indented)
    if not 0 < 2 * count < sum(len(rows) for _, rows in groups):
        return np.empty(0, np.int32)
    rows = np.sort(np.concatenate(indented))
    run_of = np.cumsum(np.r_[0, np.diff(rows) > 1])
    return rows[np.bincount(run_of)[run_of] <= LONGEST_STRAY_RUN]


def has_multiplier(pattern: Pattern) -> bool:
    words = [word.lower() for word in pattern.words]
    return ("m", "=") in zip(words, words[1:], strict=False)


def nested_multipliers(netlist: Netlist) -> Iterator[np.ndarray]:
    """The rows that have m=, in the subcircuits that an instance with m= holds at any depth."""
    if not netlist.top.children:
        return
    groups = {definition: list(netlist.statements.by_pattern(definition.spans)) for definition in netlist.top.inwards()}

    def used_by(definition: Definition, only_multiplied: bool) -> Iterator[Definition]:
        for pattern, _ in groups[definition]:
            if pattern.letter == "x" and pattern.words and (has_multiplier(pattern) or not only_multiplied):
                child = definition.subcircuit(pattern.words[0])
                if child:
                    yield child

    waiting = [child for definition in groups for child in used_by(definition, only_multiplied=True)]
    seen = set()
    while waiting:
        definition = waiting.pop()
        if definition not in seen:
            seen.add(definition)
            waiting += used_by(definition, only_multiplied=False)
            yield from (rows for pattern, rows in groups[definition] if has_multiplier(pattern))


def disputed_operation(expression: str) -> str | None:
    """What in an expression simulators evaluate differently, if anything. That completes "it has ..."."""
    for operation, cause in DISPUTED_OPERATIONS.items():
        if re.search(operation, expression, re.IGNORECASE):
            return cause
    return None


def spelling_notices(netlist: Netlist, definitions: list[Definition]) -> list[str]:
    """A notice for each cause of `disputed_spellings`, which names the first line that has it."""
    first_rows: dict[str, int] = {}
    for cause, rows in disputed_spellings(netlist, definitions):
        first_rows[cause] = min(int(rows[0]), first_rows.get(cause, int(rows[0])))
    notices = []
    for cause, row in first_rows.items():
        reading = "it is read as an element" if cause == STRAY_INDENT else "the first reading is taken"
        notices.append(f"{netlist.statements.name(row)} ({netlist.statements.place(row)}) has {cause}; {reading}")
    return notices
