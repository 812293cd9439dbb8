"""Which lines are parasitics, with their values and kinds. The other R, C, L and K lines are left alone."""

import re
from typing import NamedTuple

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.spice.builder import node_columns
from passivemor.formats.spice.expressions import ExpressionError
from passivemor.formats.spice.group import Group
from passivemor.formats.spice.passives import read_coupling, read_passive
from passivemor.formats.spice.scope import Scope
from passivemor.formats.spice.statements import Pattern
from passivemor.parasitics.runs import packed
from passivemor.parasitics.spice.caution import LeftAlone, NotUnderstood
from passivemor.parasitics.spice.element_lines import ElementLine, read_element_line
from passivemor.parasitics.spice.kinds import VALUE, Kind, Kinds, alike, filled, is_mark, marks_in
from passivemor.parasitics.spice.parameters import Dependence, Parameters, powers_in
from passivemor.parasitics.spice.survey import Survey, by_owner
from passivemor.parasitics.spice.wrappers import wrapped_resistors

NAME_IN_PATTERN = re.compile(r"(?i)(?<![\w.])[^\W\d]\w*(?![\w]| =)")
"""A name that is not a field's own: a parameter or a model, which each definition may give another meaning."""


class ScaledExpression(NamedTuple):
    """The value of a new element."""

    text: str
    scales: dict[int, str]
    """What stands in the text for each number that only scales the value: `VALUE` for one, and 1 for the others."""


class ParasiticElements:
    """Arrays with one entry for each row of the netlist."""

    def __init__(self, survey: Survey, parameters: Parameters, left_alone: LeftAlone) -> None:
        self.survey = survey
        self.parameters = parameters
        self.left_alone = left_alone
        count = len(survey.owners)
        self.values = np.full(count, np.nan)
        """Nominal ohms, farads, henries or k; NaN for a row that is no parasitic."""
        self.ends = np.full((2, count), -1, np.int32)
        """The symbols of the two nodes of an R, C or L, and the rows of a K's inductors."""
        self.kinds = Kinds()
        self.kind_of = np.zeros(count, np.int32)

        self._read_wrappers()
        for pattern, rows in survey.groups:
            if pattern.letter in "rclk":
                self._read_pattern(pattern, rows)
        self._leave_alone((self.values < 0) & ~survey.has_letter("k"), "a negative value")
        self._settle_lone_kinds()
        self._link_couplings()

    @property
    def is_parasitic(self) -> np.ndarray:
        return ~np.isnan(self.values)

    def _leave_alone(self, rows: np.ndarray, cause: str) -> None:
        self.values[rows] = np.nan
        self.left_alone.elements(rows, cause)

    def _is_candidate(self, rows: np.ndarray) -> np.ndarray:
        survey = self.survey
        is_directive = survey.letters[rows] == ord(".")
        return survey.editable[rows] & ~(self.left_alone.rows[rows] | survey.is_instance[rows] | is_directive)

    def _read_wrappers(self) -> None:
        survey = self.survey
        for pattern, rows in survey.groups:
            if pattern.letter != "x" or pattern.symbols != 2:
                continue
            is_free = ~(survey.guarded[rows] | self.parameters.mentions.named_rows[rows])
            for found in wrapped_resistors(survey, self.parameters, pattern, rows[is_free & self._is_candidate(rows)]):
                self.values[found.rows] = found.ohms
                self.ends[:, found.rows] = survey.statements.symbols_of(found.rows, pattern).T
                self.kind_of[found.rows] = self.kinds.number("r", found.kind, "a subcircuit")
        survey.treat_as_resistors(np.flatnonzero(self.is_parasitic))

    def _read_pattern(self, pattern: Pattern, rows: np.ndarray) -> None:
        survey = self.survey
        if pattern.letter != "k" and pattern.symbols >= 2:
            ends = survey.statements.symbols_of(rows, pattern)[:, node_columns(pattern.letter)].T
            self.ends[: len(ends), rows] = ends
        rows = rows[self._is_candidate(rows)]
        if not len(rows):
            return
        # A pattern without names means the same in all definitions, of which Calibre writes one for each net.
        has_names = NAME_IN_PATTERN.search(" ".join(pattern.words))
        for owner, own in by_owner(rows, survey.owners) if has_names else [(0, rows)]:
            group = Group(Scope.alone(survey.netlist, survey.located.definitions[owner]), pattern, own)
            try:
                self._read_group(group)
            except NotUnderstood as cause:
                self._leave_alone(own, str(cause))
            except ExpressionError as error:
                raise group.error(str(error)) from None

    def _read_group(self, group: Group) -> None:
        letter = group.pattern.letter
        definition = group.scope.definition
        # An inductor's own name is a symbol too.
        if group.pattern.symbols < (3 if letter == "l" else 2):
            raise ExpressionError(f"expected two {'inductors' if letter == 'k' else 'nodes'} and a value")
        line = read_element_line(group, self.parameters)
        if letter == "k" and group.pattern.symbols > 2:
            raise NotUnderstood("more than two inductors")
        for text in line.factors.values():
            require_no_corner(self.parameters.dependence(text, definition))
        dependence = self.parameters.dependence(line.value, definition) if line.value else Dependence()

        if letter == "k":
            require_no_corner(dependence)
            self.values[group.rows] = group.flat(read_coupling(group))
            return
        if not line.value:
            read_passive(group)  # It says what is wrong.
            raise NotUnderstood("words that cannot be told apart")
        self.values[group.rows] = nominal_values(group, line)
        if line.conditions or line.has_model or dependence != Dependence():
            self._sort_into_kinds(group, line, dependence)

    def _sort_into_kinds(self, group: Group, line: ElementLine, dependence: Dependence) -> None:
        """Give one kind to the lines that differ only in numbers to which their value is proportional."""
        value = scaled_expression(line.value, dependence)
        texts = " ".join([value.text, *line.conditions.values()])
        shared = [index for index in marks_in(texts) if index not in value.scales]
        is_sorted = np.zeros(len(group.rows), bool)
        for members in alike(group.numbers[:, shared]):
            is_sorted[members] = True
            rows = group.rows[members]
            try:
                self.kind_of[rows] = self._kind(group.scope, line, value, dependence, group.numbers[members[0]])
            except NotUnderstood as cause:
                self._leave_alone(rows, str(cause))
        self._leave_alone(group.rows[~is_sorted], "a temperature coefficient or a factor that no other element shares")

    def _kind(
        self, scope: Scope, line: ElementLine, value: ScaledExpression, dependence: Dependence, numbers: np.ndarray
    ) -> int:
        """The number of the kind of a line with these numbers."""
        kept = line.kept_conditions(numbers)
        cause = f"a value that depends on {dependence.corner}" if dependence.corner else line.cause(kept)
        if line.letter == "l":  # Only a model replaces inductors, and it follows no temperature or corner.
            if cause:
                raise NotUnderstood(cause)
            return 0
        unit = 1.0
        if value.text != VALUE:
            unit = float(scope.evaluate(filled(value.text, numbers, value.scales).replace(VALUE, "1")))
        if not 0 < unit < np.inf:
            raise NotUnderstood("a factor that is not positive")
        words = [line.head.replace(VALUE, value.text), *(f"{name}={text}" for name, text in kept.items())]
        return self.kinds.number(line.letter, Kind("", filled(" ".join(words), numbers, value.scales), unit), cause)

    def _settle_lone_kinds(self) -> None:
        """An element that is alone of its kind can be joined with no other."""
        if len(self.kinds.all) == 1:
            return
        counts = np.bincount(self.kind_of[self.is_parasitic], minlength=len(self.kinds.all))
        for row in np.flatnonzero(self.is_parasitic & (self.kind_of > 0) & (counts[self.kind_of] == 1)):
            cause = self.kinds.causes[self.kind_of[row]]
            self.kind_of[row] = 0
            if cause:
                self._leave_alone(np.array([row]), f"{cause}, and no other element is of its kind")

    def _link_couplings(self) -> None:
        """Find the inductors of each K. Of inductors that are coupled, however indirectly, all or none are shrunk."""
        survey = self.survey
        statements = survey.statements
        groups = [(pattern, rows) for pattern, rows in survey.groups if pattern.letter == "k" and pattern.symbols]
        if not groups:
            return
        inductors = np.flatnonzero(survey.has_letter("l"))
        keys = packed(survey.owners[inductors], statements.symbols.numbers(statements.names[inductors]))
        # A last entry answers for the names that are not there.
        inductors = np.r_[inductors[np.argsort(keys)], -1]
        keys = np.r_[np.sort(keys), np.iinfo(np.int64).max]
        links = []
        for pattern, rows in groups:
            wanted = packed(survey.owners[rows, None], statements.symbols_of(rows, pattern))
            at = np.searchsorted(keys, wanted)
            found = np.where(keys[at] == wanted, inductors[at], -1)
            is_broken = (found < 0).any(axis=1) & self.is_parasitic[rows]
            if is_broken.any():
                raise InputError(str(statements.error(rows[is_broken][0], "it names an inductor that is not there")))
            self.ends[:, rows] = found[:, [0, -1]].T
            couplings = np.broadcast_to(rows[:, None], found.shape)
            links.append(np.stack([couplings[found >= 0], found[found >= 0]]))
        self._spread_along(np.hstack(links))

    def _spread_along(self, links: np.ndarray) -> None:
        """Leave alone each row that is linked to one that is. `links` has two rows of the netlist in each column."""
        while True:
            is_other = np.isnan(self.values[links])
            mixed = links[:, is_other[0] != is_other[1]]
            if not mixed.size:
                return
            rows = np.unique(mixed[~np.isnan(self.values[mixed])])
            self._leave_alone(rows, "a coupling to an inductor that is left as it is")


def require_no_corner(dependence: Dependence) -> None:
    if dependence.corner:
        raise NotUnderstood(f"a value that depends on {dependence.corner}")


def nominal_values(group: Group, line: ElementLine) -> np.ndarray:
    """The ohms, farads or henries of each line with its factors, before any temperature coefficient acts."""
    value = group.value(line.value)
    if "scale" in line.factors:
        value = value * group.value(line.factors["scale"])
    if "m" in line.factors:
        copies = group.value(line.factors["m"])
        group.refuse(copies <= 0, "the multiplier m must be positive")
        value = value * copies if line.letter == "c" else value / copies
    return group.flat(value)


def scaled_expression(value: str, dependence: Dependence) -> ScaledExpression:
    """A template for the value of a new element: {100*rf} becomes {VALUE*rf}.

    Without a number to which it is proportional, that is VALUE*(expression) if it depends on a corner, or else VALUE.
    """
    if is_mark(value) or dependence == Dependence():
        return ScaledExpression(VALUE, {})
    powers = {leaf: power for leaf, power in powers_in(value).items() if isinstance(leaf, int) and power}
    scales = dict.fromkeys(powers, "1")
    proportional = [index for index, power in powers.items() if power == 1]
    if proportional:
        return ScaledExpression(value, scales | {proportional[0]: VALUE})
    if not dependence.corner:
        return ScaledExpression(VALUE, {})
    if value.startswith("'"):
        return ScaledExpression(f"'{VALUE}*({value[1:-1]})'", scales)
    expression = value.removeprefix("{").removesuffix("}")
    return ScaledExpression(f"{{{VALUE}*({expression})}}", scales)
