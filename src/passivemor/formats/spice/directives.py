"""The syntax of the dot lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from passivemor.formats.spice.expressions import ExpressionError, shown
from passivemor.formats.spice.files import SourceFile
from passivemor.formats.spice.netlist import Formula

ANALYSES = "ac dc op tran tr noise tf pz sens disto four fft sp lin net hb pss pac lstb step mc wcase sampling dcmatch"
OUTPUTS = (
    "print plot probe probe64 save graph meas measure width watch wave backanno result biaschk csparam stim lprint"
)
SETTINGS = (
    "title temp ic nodeset dcvolt mor protect prot unprotect unprot endl preprocess autoconverge distribution"
    " loadbias savebias load aliases endaliases hdl osdi stimlib stimulus text ferret"
)
HARMLESS = {f".{name}" for name in f"{ANALYSES} {OUTPUTS} {SETTINGS}".split()}
"""Directives that leave the elements as they are."""
OPENING = (".subckt", ".macro")
CLOSING = (".ends", ".eom")
INCLUDING = (".include", ".inc", ".incl", ".lib")
DEFINING = (".param", ".params", ".parameter", ".parameters", ".global_param", ".func", ".function")
SHAPING = (".include", ".lib", ".subckt", ".param", ".global", ".connect", ".endif")
"""Directives in which a slip of the pen would change the circuit."""
UNTRANSLATED = ".spectre"
"""Stands for a statement in Spectre's language that SPICE has no words for. The names in it follow."""
UNREADABLE = ".spectre_fault"
"""Stands for one that Spectre would not read either. The cause follows."""

KEYWORD_AND_REST = re.compile(r"(\.[A-Za-z]+(?=[(\"'=])|[^ ]*) ?(.*)", re.DOTALL)
ARGUMENT = re.compile(r"\"([^\"]*)\"|'([^']*)'|(\S+)")
NODE = re.compile(r"(?:[^\s,()]+(?:\([^\s,()]*\))?)+")
ASSIGNED = re.compile(r"(?<![^\s,})'\"(])([^\W\d][\w.]*) ?(?:\(([\w ,]*)\) ?)?=(?!=)")
"""The start of name=... or name(arguments)=..."""
START_OF_DEFAULTS = re.compile(r"(?i) params?:| (?=\{)| ?\(?(?=(?<![^\s(,])[^\s=(),]+ ?=)")
"""On a .subckt line: the word params:, a brace, or the first name=value, which may follow a bracket."""


@dataclass
class DotLine:
    """A directive as the scanner hands it over: on one line, without comments, with one blank between words."""

    keyword: str
    """In lower case, with its dot."""
    rest: str
    file: SourceFile
    number: int
    is_indented: bool

    @classmethod
    def of(cls, text: str, file: SourceFile, number: int) -> "DotLine":
        keyword, rest = KEYWORD_AND_REST.findall(text.lstrip(" "))[0]
        return cls(keyword.lower(), rest, file, number, text.startswith(" "))

    @cached_property
    def place(self) -> str:
        return self.file.place(self.number)

    @cached_property
    def arguments(self) -> list[str]:
        """The words after the keyword, without their quotes."""
        return ["".join(parts) for parts in ARGUMENT.findall(self.rest)]

    @property
    def sets_options(self) -> bool:
        return self.keyword.startswith(".opt")

    @property
    def is_title(self) -> bool:
        return self.file.parent is None and self.number == 1


class Assignment(NamedTuple):
    """name=expression, or name(arguments)=expression."""

    name: str
    arguments: str | None
    expression: str


class NamedFormula(NamedTuple):
    name: str
    formula: Formula
    is_function: bool


class SubcircuitHeader(NamedTuple):
    """What a .subckt line says."""

    name: str
    pins: tuple[str, ...]
    defaults: str
    """The text of its parameters."""


def node_names(text: str) -> tuple[str, ...]:
    """Names between blanks, commas and loose brackets."""
    return tuple(NODE.findall(text))


def split_assignments(text: str) -> Iterator[Assignment]:
    """Each expression runs up to the next name that an = follows."""
    heads = list(ASSIGNED.finditer(text))
    bounds = [head.start() for head in heads] + [len(text)]
    stray = text[: bounds[0]].strip(" ,")
    if stray:
        raise ExpressionError(f"cannot read {shown(stray)}: expected name=value")
    for head, stop in zip(heads, bounds[1:], strict=True):
        yield Assignment(head[1].lower(), head[2], text[head.end() : stop].strip(" ,"))


def assignments(text: str) -> Iterator[tuple[str, str]]:
    """The names and expressions of a list of parameters, which may stand in brackets or braces."""
    text = text.strip()
    if text[:1] + text[-1:] in ("()", "{}"):
        text = text[1:-1]
    for assignment in split_assignments(text):
        yield assignment.name, assignment.expression


def read_functions(text: str, place: str, *, bare: bool) -> Iterator[NamedFormula]:
    """The definitions on a .param or .func line.

    With `bare`, the = after the arguments may be missing. So may that of a lone parameter.
    """
    text = re.sub(r"(?i)^params?: ?", "", text)
    if bare:
        text = re.sub(r"^([^()=]*\([^()]*\)) ?=?", r"\1=", text)
    elif "=" not in text:
        text = text.replace(" ", "=", 1)
    for name, arguments, expression in split_assignments(text):
        argument_names = tuple(re.findall(r"\w+", (arguments or "").lower()))
        yield NamedFormula(name, Formula(expression, place, argument_names), arguments is not None)


def read_header(text: str) -> SubcircuitHeader:
    # PSpice's text parameters are file names, which no linear element uses.
    head = re.sub(r"(?i) text:.*?(?= params:|$)", "", text)
    defaults = ""
    split = START_OF_DEFAULTS.search(head)
    if split:
        bracket = "(" if split[0].endswith("(") else ""
        defaults = bracket + head[split.end() :]
        head = head[: split.start()]
    # In name(a b) the bracket starts the pins, and is no part of the name.
    names = node_names(re.sub(r"^([^\s(]+)\((?=[^)]*[ ,])", r"\1 (", head))
    if not names:
        raise ExpressionError(".subckt has no name")
    return SubcircuitHeader(names[0], names[1:], defaults)
