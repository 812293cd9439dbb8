"""The branches of .if, .elseif, .else and .endif."""

import re
from contextlib import suppress
from dataclasses import dataclass

from passivemor.errors import InputError
from passivemor.formats.spice import limits
from passivemor.formats.spice.expressions import ExpressionError, compile_expression
from passivemor.formats.spice.netlist import Definition, Directive, Formula, Netlist
from passivemor.formats.spice.scope import Scope

KEYWORDS = (".if", ".elseif", ".elif", ".else", ".endif")
TRUE = "1"
FALSE = "0"
"""These stand for the tests that are decided."""
LONE_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")


@dataclass
class OpenIf:
    """An open .if, with the test of each branch so far. The last branch is the one being read."""

    place: str
    owner: Definition
    tests: list[str]
    has_else: bool = False

    @property
    def is_skipping(self) -> bool:
        """Whether the branch being read is known not to be taken."""
        return self.tests[-1] == FALSE or TRUE in self.tests[:-1]

    @property
    def terms(self) -> list[str]:
        """What must hold for it to be taken, but for what is known to."""
        terms = [f"!({test})" for test in self.tests[:-1] if test != FALSE]
        if self.tests[-1] != TRUE:
            terms.append(f"({self.tests[-1]})")
        return terms


class Conditionals:
    """A test at the top level is decided at once if it can be, so that its branch may hold anything.

    Any other test is kept as a formula, as the instances of a subcircuit may take different branches.
    """

    def __init__(self, netlist: Netlist) -> None:
        self.netlist = netlist
        self._open: list[OpenIf] = []
        self._decided: list[tuple[Formula, bool]] = []
        self.undecided: list[tuple[Formula, Directive]] = []
        """Analyses and outputs at the top level that count only if a test holds."""

    @property
    def skipping(self) -> bool:
        """Whether the branch being read is known not to apply."""
        return any(chain.is_skipping for chain in self._open)

    @property
    def is_open(self) -> bool:
        return bool(self._open)

    def condition(self, definition: Definition) -> Formula | None:
        """What must hold for the lines being read to count, unless that is known to."""
        chains = [chain for chain in self._open if chain.owner is definition]
        terms = [term for chain in chains for term in chain.terms]
        return Formula(" && ".join(terms), chains[-1].place) if terms else None

    def follow(self, keyword: str, test: str, place: str, current: Definition) -> None:
        """Take note of a line with one of `KEYWORDS`."""
        if keyword == ".if":
            if len(self._open) >= limits.NESTING:
                raise InputError(f"{place}: .if is nested beyond the limit of {limits.NESTING} levels")
            self._open.append(OpenIf(place, current, [FALSE]))
        elif not self._open or self._open[-1].owner is not current:
            current.faults.append(f"{place}: {keyword} has no .if")
            return
        if keyword == ".endif":
            self._open.pop()
        else:
            self._start_branch(self._open[-1], keyword == ".else", test, place)

    def _start_branch(self, chain: OpenIf, is_else: bool, test: str, place: str) -> None:
        faults = chain.owner.faults
        if chain.has_else or (is_else and test) or not (is_else or test):
            faults.append(f"{place}: expected .if (test), any .elseif (test), at most one .else, and .endif")
        chain.has_else = is_else
        chain.tests.append(TRUE)
        if not test or self.skipping:
            return
        test = LONE_EQUALS.sub("==", test)
        try:
            compile_expression(test)
        except ExpressionError as error:
            faults.append(f"{place}: {error}")
        is_top_level = chain.owner is self.netlist.top
        chain.tests[-1] = self._decide(Formula(test, place)) if is_top_level else f"({test})"

    def _holds(self, test: Formula) -> bool:
        return bool(Scope.alone(self.netlist, self.netlist.top).formula(test))

    def _decide(self, test: Formula) -> str:
        try:
            holds = self._holds(test)
        except InputError:  # Its parameters may come later. If they do not, flattening reports it.
            return f"({test.text})"
        self._decided.append((test, holds))
        return TRUE if holds else FALSE

    def leave(self, definition: Definition) -> None:
        """An .if that is open at the end of its subcircuit is a fault of that subcircuit alone."""
        while self._open and self._open[-1].owner is definition:
            definition.faults.append(f"{self._open.pop().place}: .if has no .endif")

    def finish(self) -> None:
        """Refuse an open .if and a decision that a later .param would overturn. Drop the directives not taken."""
        if self._open:
            raise InputError(f"{self._open[0].place}: .if has no .endif")
        for test, held in self._decided:
            if self._holds(test) != held:
                raise InputError(f"{test.place}: a later .param changes the outcome of this test: keep one value")
        for test, directive in self.undecided:
            with suppress(InputError):
                if not self._holds(test):
                    self.netlist.directives.remove(directive)
