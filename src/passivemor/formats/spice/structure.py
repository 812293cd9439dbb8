"""Follows the directives that give a netlist its structure: subcircuits, parameters, models and global nodes."""

import re
from difflib import get_close_matches

from passivemor.errors import InputError
from passivemor.formats.hints import LIKENESS_OF_A_SLIP
from passivemor.formats.spice import limits
from passivemor.formats.spice.conditionals import Conditionals
from passivemor.formats.spice.directives import (
    CLOSING,
    DEFINING,
    HARMLESS,
    OPENING,
    SHAPING,
    UNREADABLE,
    UNTRANSLATED,
    DotLine,
    assignments,
    node_names,
    read_functions,
    read_header,
)
from passivemor.formats.spice.expressions import ExpressionError, shown
from passivemor.formats.spice.netlist import Definition, Directive, Formula, Model, Netlist
from passivemor.formats.spice.settings import apply_setting
from passivemor.formats.spice.symbols import fold

UNCONDITIONAL = (".subckt", ".macro", ".model", ".global", ".temp")
"""Directives that act on the whole deck, and so cannot hold for just some instances."""
ONLY_DECIDED = "can stand in an .if only outside subcircuits, and after the .param lines that its test needs"


class Outliner:
    """Fills a netlist's definitions, as its directives come in."""

    def __init__(self, netlist: Netlist) -> None:
        self.netlist = netlist
        self.current = netlist.top
        """The definition that is open."""
        self.branches = Conditionals(netlist)
        self._assigned = 0  # The rows that belong to a definition so far.

    def close_span(self) -> None:
        """Give the elements read since the last call to the open definition."""
        span = (self._assigned, len(self.netlist.statements))
        if span[0] == span[1]:
            return
        self.current.spans.append(span)
        condition = self.branches.condition(self.current)
        if condition:
            self.current.conditions[span[0]] = condition
        if self.branches.is_open:
            self.netlist.guarded.append(span)
        self._assigned = span[1]

    def add_unresolved(self, fault: str) -> None:
        """Note something that cannot be modelled, though a simulator may well take it."""
        self.current.faults.append(fault)
        self.netlist.unresolved.add(fault)

    def follow_branch(self, line: DotLine) -> None:
        """Follow .if, .elseif, .else or .endif."""
        self.close_span()
        self.branches.follow(line.keyword, line.rest, line.place, self.current)
        if line.rest.startswith(UNTRANSLATED):
            self._add_untranslated(line)

    def _add_untranslated(self, line: DotLine) -> None:
        self.add_unresolved(f"{line.place}: this statement may change the circuit, and cannot be modelled")

    def follow(self, line: DotLine) -> None:
        """Follow any other directive. One that is wrong is a fault of the definition that it stands in."""
        try:
            self._dispatch(line)
        except ExpressionError as error:
            is_included = line.file.parent is not None
            # What an included file fails to define is missed where it is used, if it is.
            if line.keyword in (*DEFINING, *CLOSING) and is_included and self.current is self.netlist.top:
                self.netlist.notices.append(
                    f"{line.place}: {error}; the line is passed over, so what it defines cannot be used"
                )
            else:
                self.current.faults.append(f"{line.place}: {error}")

    def _dispatch(self, line: DotLine) -> None:
        keyword = line.keyword
        condition = self.branches.condition(self.current)
        if condition and (keyword in UNCONDITIONAL or line.sets_options):
            self.add_unresolved(f"{line.place}: {keyword} {ONLY_DECIDED}")

        if keyword in OPENING:
            self._open_definition(line)
        elif keyword in CLOSING:
            self._close_definition()
        elif keyword in DEFINING:
            self._define(line, condition)
        elif keyword == ".model":
            self._add_model(line)
        elif keyword == ".global":
            self.netlist.global_names += node_names(line.rest)
        elif keyword == ".connect":
            self._connect(line)
        elif keyword == ".del":
            raise ExpressionError(".del is not supported: remove the library that it deletes")
        elif keyword == UNREADABLE:
            raise ExpressionError(f"cannot read the line in Spectre's language: {line.rest}")
        elif keyword == UNTRANSLATED:
            self._add_untranslated(line)
        elif keyword in HARMLESS or line.sets_options:
            self._add_command(line, condition)
        elif keyword != ".end" and not line.is_title:
            self._pass_over(line)

    def _open_definition(self, line: DotLine) -> None:
        self.close_span()
        outer = self.current
        definition = Definition(place=line.place, parent=outer)
        self.current = definition
        if len(list(outer.outwards())) > limits.NESTING:
            raise InputError(f"{line.place}: .subckt is nested beyond the limit of {limits.NESTING} levels")
        header = read_header(line.rest)
        definition.name = header.name
        definition.pins = header.pins
        first = outer.children.setdefault(fold(header.name), definition)
        if first.place != line.place:
            self.netlist.notices.append(
                f"{line.place}: {header.name} is defined again; the one at {first.place} is used"
            )
        if "optional:" in line.rest.lower():
            raise ExpressionError("optional pins are not supported")
        for name, text in assignments(header.defaults):
            definition.parameters[name] = Formula(text, line.place)
        definition.declared = tuple(definition.parameters)

    def _close_definition(self) -> None:
        if self.current.parent is None:
            raise ExpressionError(".ends has no .subckt")
        self.close_span()
        self.branches.leave(self.current)
        self.current = self.current.parent

    def close_unfinished(self, outer: Definition, is_deck: bool) -> None:
        """Close the subcircuits that a file leaves open, down to the definition in which it began."""
        self.close_span()
        while self.current is not outer and outer in self.current.outwards():
            if not is_deck and not self.current.size:
                return  # A file may hold just a .subckt line, for its parent.
            fault = f"{self.current.place}: .subckt {self.current.name} has no .ends"
            self.current.faults.insert(0, fault)
            if is_deck:  # Lines that were meant for the top level may have gone into it.
                outer.faults.append(fault)
            else:
                self.netlist.notices.append(f"{fault}, so it cannot be used")
            self._close_definition()

    def _define(self, line: DotLine, condition: Formula | None) -> None:
        """Set parameters and functions."""
        for name, formula, is_function in read_functions(line.rest, line.place, bare=line.keyword.startswith(".func")):
            if is_function and condition:
                raise ExpressionError(f"a function {ONLY_DECIDED}")
            if is_function:
                self.current.functions[name] = formula
                continue
            # Xyce takes an indented line for a comment, and so keeps the earlier value.
            is_disputed = line.is_indented and name in self.current.parameters and self.netlist.translation is None
            if self.branches.is_open or is_disputed:
                self.netlist.switched.add(name)
            if is_disputed:
                self.netlist.notices.append(
                    f"{line.place}: this indented line changes {name}, but to Xyce it is a comment"
                )
            self._set_parameter(name, formula, condition)
            # Spectre declares a subcircuit's parameters in its body.
            if line.keyword == ".parameters" and self.netlist.translation and self.current.parent:
                self.current.declared += (name,)

    def _set_parameter(self, name: str, formula: Formula, condition: Formula | None) -> None:
        """Where the condition fails, the earlier or the caller's value stays."""
        parameters = self.current.parameters
        if condition:
            if name not in parameters:
                self.current.conditional.add(name)
            otherwise = parameters[name].text if name in parameters else name
            formula = formula._replace(text=f"{condition.text} ? ({formula.text}) : ({otherwise})")
        parameters[name] = formula

    def _add_model(self, line: DotLine) -> None:
        match = re.match(r"(\S+) ([^\s(]+)(.*)", line.rest)
        if not match:
            return
        model = Model(match[2].lower(), match[3], line.place)
        first = self.current.models.setdefault(fold(match[1]), model)
        if first.kind != model.kind or first.text != model.text:
            self.netlist.redefined_models.setdefault(first, line.place)

    def _connect(self, line: DotLine) -> None:
        """Store a resistor of 0 Ω, as if it stood on that line."""
        nodes = node_names(line.rest)
        if len(nodes) != 2:
            raise ExpressionError(".connect needs two nodes")
        short = f"R.connect {nodes[0]} {nodes[1]} 0\n".encode()
        list(self.netlist.statements.scan([short], line.file, lambda: False, line.number))

    def _add_command(self, line: DotLine, condition: Formula | None) -> None:
        """Note an analysis, an output or a setting."""
        directive = Directive(line.keyword, f"{line.keyword} {line.rest}".rstrip(), line.place)
        self.netlist.directives.append(directive)
        if condition and self.current is self.netlist.top:
            self.branches.undecided.append((condition, directive))
        apply_setting(self.netlist, line)

    def _pass_over(self, line: DotLine) -> None:
        near = get_close_matches(line.keyword, SHAPING, 1, LIKENESS_OF_A_SLIP)
        if near:
            raise ExpressionError(f"there is no directive {shown(line.keyword)}; did you mean {near[0]}?")
        self.netlist.notices.append(
            f"{line.place}: the directive {shown(line.keyword)} is not known, and is passed over; "
            "it must change no value"
        )
