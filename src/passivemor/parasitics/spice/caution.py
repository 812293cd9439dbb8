"""One rule: what `shrink` does not fully understand, it leaves alone and names in a notice.

Each check below lists what is known to be harmless, so that a construct which nobody foresaw fails it. A check
then leaves alone as much as the construct can reach: some elements, some nets, or the whole design. The readers of
elements do the same by raising `NotUnderstood`.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.spice import conditionals
from passivemor.formats.spice.directives import HARMLESS, UNREADABLE, UNTRANSLATED
from passivemor.formats.spice.located import STRUCTURE
from passivemor.formats.spice.numbers import parse_number
from passivemor.formats.spice.simulators import XYCE_PACKAGES, disputed_rows
from passivemor.parasitics.spice.commands import UNKNOWN, VARIABLE, Command, Commands
from passivemor.parasitics.spice.mentions import Mentions
from passivemor.parasitics.spice.survey import Survey

KNOWN_DIRECTIVES = {
    *HARMLESS,
    *STRUCTURE,
    *conditionals.KEYWORDS,
    *(".control", ".endc", ".data", ".enddata", ".alter", ".del", ".end", ".global", ".connect"),
}
OPTION = re.compile(r"""([\w.]+)\s*=\s*(\{.*?\}|'.*?'|".*?"|[^\s,]+)""")
HARMLESS_OPTION = re.compile(
    r"tol|^(?:abs|rel|min|max|del|dv|def|piv|itl|gmin|eps|ramp|trunc|conv|chg)|(?:max|min)step|scal|temp|tnom|time"
    r"|step|seed|version|interval|window|freq|ratio|slope|^(?:ft|fs|rmax|rmin|xmu|mu|di|imax|expli|vfloor|rforce)$"
    r"|^(?:gramp|gmax|gfarad|csvt|nodedamping|aspec|cjo|diodecjo|dioders|bjtcj)$"
)
"""The options that take a quantity and act on the solver, on the output or on the devices alone."""
SOLVER_OPTIONS = re.compile(rf"\S+\s+(?!device)(?:{XYCE_PACKAGES})\s")
"""Xyce names the package that its options are for, and only those of the devices act on the circuit."""
MODE = re.compile(r"""\d+|"?[a-z_./][\w./-]*"?|".*"|'[^\d]*'""")
"""A value that is a count, a word or a file, and so no resistance or capacitance."""
SHUNT_OPTIONS = ("rshunt", "gshunt", "gshdc", "gnode", "gfloat", "cshunt", "cshdc", "cmin", "rseries")
NEGLIGIBLE_SIEMENS = 1e-12
"""A shunt up to this only helps the solver: it is the gmin that simulators put across every junction anyway."""
WITHOUT_OPERATING_POINT = re.compile(r"(?i)\b(?:uic|noop|skipdc)\b")
INITIAL_CONDITIONS = (".ic", ".dcvolt", ".nodeset")
"""With uic, ngspice starts from the voltages of .nodeset too."""
UNKNOWN_NAME = re.compile(rf"(?:\b[vi][a-z]*\(|@|,(?=[^()]*\)))(?:[^\s()]*[.:])?{UNKNOWN}+(?![^\s(),.:\[])")
"""A name in a probe or after an @, of which the last part is wholly unknown."""
NAMING_COMMANDS = ("alter", "alterparam", "altermod", "dc")
"""Those whose first word is the name of an element, a parameter or a model."""


class NotUnderstood(Exception):
    """A line is no parasitic for sure. The message completes "it has ..."."""


class LeftAlone:
    """The record of all that is left alone, and why."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.rows = np.zeros(len(survey.owners), bool)
        """For each row, whether its line must be copied."""
        self.node_keys = np.empty(0, np.int64)
        """Nodes whose nets must stay as they are, as `Mentions.node_keys` gives them."""
        self._causes: dict[str, list[np.ndarray]] = defaultdict(list)
        self._notices: list[str] = []

    def elements(self, rows: np.ndarray, cause: str) -> None:
        """Leave some rows alone, given by a mask or by their numbers. A row counts under its first cause."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        rows = rows[~self.rows[rows] & self.survey.editable[rows]]
        self.rows[rows] = True
        if len(rows):
            self._causes[cause].append(rows)

    def nets(self, node_keys: np.ndarray, command: Command, reason: str) -> None:
        self.node_keys = np.r_[self.node_keys, node_keys]
        self.line(command, f"{reason}, so the nets that it names are left as they are")

    def design(self, command: Command, reason: str, remedy: str) -> None:
        self.rows[:] = True
        self.line(command, f"{reason}, so the whole design is left as it is; {remedy}")

    def line(self, command: Command, notice: str) -> None:
        self._notices.append(f"{self.survey.located.file_and_line(command.start)}: {notice}")

    @property
    def notices(self) -> list[str]:
        statements = self.survey.statements
        notices = list(self._notices)
        for cause, groups in self._causes.items():
            rows = np.concatenate(groups)
            first = int(rows.min())
            left = "is left as it is: it"
            if len(rows) > 1:
                left = f"and {len(rows) - 1:,} more like it are left as they are: each"
            notices.append(f"{statements.name(first)} ({statements.place(first)}) {left} has {cause}")
        return notices


def find_what_to_leave_alone(survey: Survey, commands: Commands, mentions: Mentions) -> LeftAlone:
    """Check all of a design but the values of its elements."""
    left_alone = LeftAlone(survey)
    lines = [command for command in commands.lines if not command.after_end]
    check_directives(lines, left_alone)
    check_options(lines, left_alone)
    check_scripts(lines, commands.unread, left_alone)
    check_initial_conditions(survey, lines, left_alone)

    is_linear = survey.has_letter("rclk") & ~survey.is_instance
    left_alone.elements(is_linear & survey.guarded, "a place inside an .if")
    left_alone.elements(is_linear & mentions.named_rows, "a name that an output, a script or a controlled source uses")
    for cause, rows in disputed_rows(survey.netlist).items():
        left_alone.elements(rows, cause)
    return left_alone


def check_directives(commands: list[Command], left_alone: LeftAlone) -> None:
    """An unknown directive is copied, and any of its words counts as a name."""
    first_of: dict[str, Command] = {}
    for command in commands:
        keyword = command.keyword
        if keyword.startswith(".") and not (keyword in KNOWN_DIRECTIVES or keyword.startswith(".opt")):
            first_of.setdefault(keyword, command)
    for keyword, command in first_of.items():
        what = "this statement" if keyword in (UNTRANSLATED, UNREADABLE) else f"{keyword:.60}"
        left_alone.line(command, f"{what} is not known; it is copied, and all that it names stays")


def options_in(command: Command) -> Iterator[tuple[str, str]]:
    """The name and the value of each option that a command sets for the circuit."""
    text = command.text.lower()
    words = text.split()
    if command.keyword == ".preprocess" and words[1:2] == ["addresistors"]:
        yield "addresistors", words[-1]
    is_directive = command.keyword.startswith(".opt") and not SOLVER_OPTIONS.match(text)
    if is_directive or (command.in_script and command.keyword in ("option", "options")):
        yield from OPTION.findall(text)
    if command.in_script and command.keyword == "set":  # Most of a script's variables are no options.
        yield from ((name, value) for name, value in OPTION.findall(text) if name in SHUNT_OPTIONS)


def is_negligible(name: str, text: str) -> bool:
    """Whether an option adds nothing to the nodes, or no more than a solver's own leakage."""
    with suppress(InputError):
        value = parse_number(text)
        if name in ("rshunt", "addresistors"):
            return value == 0 or value * NEGLIGIBLE_SIEMENS >= 1
        return value == 0 or (name.startswith("g") and value <= NEGLIGIBLE_SIEMENS)
    return False


def check_options(commands: list[Command], left_alone: LeftAlone) -> None:
    """An option that puts an element on each node makes the response depend on the number of nodes."""
    for command in commands:
        for name, value in options_in(command):
            if name == "rseries":  # It acts on each inductor.
                left_alone.elements(left_alone.survey.has_letter("l"), "a resistor in series, by the option rseries")
            elif is_negligible(name, value):
                continue
            elif name in (*SHUNT_OPTIONS, "addresistors"):
                left_alone.design(command, f"the option {name} acts on each node", "remove it to shrink the design")
            elif not (HARMLESS_OPTION.search(name) or MODE.fullmatch(value)):
                reason = f"the option {name:.60} is not known, and may act on each node"
                left_alone.design(command, reason, "if it does not, move it to a test bench in another file")


def check_scripts(commands: list[Command], unread: list[Command], left_alone: LeftAlone) -> None:
    """A script may name anything through a file that is not at hand, or through a variable that it does not set."""
    for command in unread:
        reason = f"the file of {command.text:.100} cannot be found"
        if command.in_script or command.keyword.startswith(".load"):
            left_alone.design(command, f"{reason}, and may name any element or node", "put it beside the netlist")
        else:
            left_alone.line(command, f"{reason}; the line is kept, and the file is taken to hold only models")
    for command in filter(has_unknown_name, commands):
        reason = "the script takes a whole name from a variable whose values it does not show"
        left_alone.design(command, reason, "list the names with foreach or set")


def has_unknown_name(command: Command) -> bool:
    """Whether nothing at all is known of a word that must be the name of an element or a node."""
    if UNKNOWN not in command.spellings:
        return False
    if command.keyword in NAMING_COMMANDS:
        target = command.text.split()[1].partition("=")[0]
        spellings = [word.partition("=")[0] for word in command.spellings.split()]
        if VARIABLE.fullmatch(target) and UNKNOWN in spellings:
            return True
    return bool(UNKNOWN_NAME.search(command.spellings))


def check_initial_conditions(survey: Survey, commands: list[Command], left_alone: LeftAlone) -> None:
    """Without an operating point, a named node starts with the charge of its own capacitors, so none may move.

    A deck without a transient analysis may get one with uic from its test bench.
    """
    runs = [command for command in commands if command.keyword in (".tran", ".tr", "tran")]
    skips_operating_point = any(WITHOUT_OPERATING_POINT.search(command.text) for command in commands)
    if runs and not skips_operating_point:
        return
    keywords = INITIAL_CONDITIONS if skips_operating_point else (".ic",)
    conditions = [command for command in commands if command.keyword in keywords]
    if conditions:
        reason = f"with uic, {conditions[0].keyword} charges only the capacitors on its own nodes"
        left_alone.nets(Mentions(survey, conditions).node_keys(), conditions[0], reason)
