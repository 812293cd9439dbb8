"""A netlist as written: its subcircuit definitions, their parameters, and its directives."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple, Protocol

from passivemor.formats.spice.files import SourceFile
from passivemor.formats.spice.statements import Statements
from passivemor.formats.spice.symbols import fold


class Simulator(Enum):
    """The simulators that a deck can show itself to be for."""

    NGSPICE = "ngspice"
    HSPICE = "HSPICE"
    LTSPICE = "LTspice"
    XYCE = "Xyce"
    SPECTRE = "Spectre"


class Translation(Protocol):
    """The way between a netlist in another language and the SPICE that is read in its place."""

    def restored(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """The SPICE text, edited or not, in the language that came in."""

    has_statements: bool
    """Whether any statement is in the other language."""

    @property
    def ground_names(self) -> list[str]:
        """The nodes that the other language makes ground."""

    def has_node(self, name: str) -> bool:
        """Whether a line in the other language names that node."""

    def node_spelling(self, name: str) -> str:
        """What the SPICE text calls a node, which may lie inside an instance."""

    def subcircuit_spelling(self, name: str) -> str:
        """Likewise a subcircuit."""

    def written_name(self, name: str) -> str:
        """What the file calls a node of the SPICE text."""

    def element_name(self, name: str) -> str:
        """Likewise an element."""


class Directive(NamedTuple):
    """A dot line that does not shape the circuit, such as .tran or .print."""

    keyword: str
    """In lower case, with its dot."""
    text: str
    """The whole statement on one line, without comments."""
    place: str


class Formula(NamedTuple):
    """The expression of a parameter, or of a function with its arguments' names."""

    text: str
    place: str
    arguments: tuple[str, ...] = ()


class Model(NamedTuple):
    """A .model line."""

    kind: str
    text: str
    place: str


@dataclass(eq=False)
class Definition:
    """A subcircuit, or the top level of the deck."""

    name: str = ""
    place: str = ""
    parent: "Definition | None" = None
    pins: tuple[str, ...] = ()
    spans: list[tuple[int, int]] = field(default_factory=list)
    """The ranges of rows of `Netlist.statements` that are its elements."""
    elsewhere: int = 0
    """The number of its elements that other ranks hold."""
    conditions: dict[int, Formula] = field(default_factory=dict)
    """The test that must hold for a span to count, by the first row of that span."""
    children: dict[str, "Definition"] = field(default_factory=dict)
    parameters: dict[str, Formula] = field(default_factory=dict)
    declared: tuple[str, ...] = ()
    """The parameters on its .subckt line."""
    conditional: set[str] = field(default_factory=set)
    """The parameters that it defines only in branches of an .if."""
    functions: dict[str, Formula] = field(default_factory=dict)
    models: dict[str, Model] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    """What is wrong in it. That is an error only if the definition is used."""

    @property
    def size(self) -> int:
        """The number of its own elements and instances."""
        return self.elsewhere + sum(stop - start for start, stop in self.spans)

    def outwards(self) -> Iterator["Definition"]:
        """This definition and those around it, innermost first."""
        definition: Definition | None = self
        while definition is not None:
            yield definition
            definition = definition.parent

    def inwards(self) -> Iterator["Definition"]:
        """This definition and all those in it."""
        yield self
        for child in self.children.values():
            yield from child.inwards()

    def subcircuit(self, name: str) -> "Definition | None":
        """The definition that a name means here."""
        key = fold(name)
        for outer in self.outwards():
            if key in outer.children:
                return outer.children[key]
        return None

    def model(self, name: str) -> Model | None:
        """The model that a name means here."""
        key = fold(name)
        for outer in self.outwards():
            if key in outer.models:
                return outer.models[key]
        return None

    def function(self, name: str) -> Formula | None:
        """The file's own function that a name in lower case means here."""
        for outer in self.outwards():
            if name in outer.functions:
                return outer.functions[name]
        return None


class Landmark(NamedTuple):
    """A directive that was followed, or with line 0 the start of a file."""

    file: SourceFile
    line: int
    keyword: str
    definition: Definition
    """The one that is open after it."""


@dataclass
class Netlist:
    """A file with all that it includes."""

    path: str
    title: str = ""
    statements: Statements = field(default_factory=Statements)
    top: Definition = field(default_factory=Definition)
    directives: list[Directive] = field(default_factory=list)
    simulator: Simulator | None = None
    """The one that the deck shows itself to be for, if it does."""
    translation: Translation | None = None
    """Set if any of its lines are in Spectre's language."""
    has_script: bool = False
    """Whether it has a .control block."""
    global_names: list[str] = field(default_factory=list)
    cdl_global_names: list[str] = field(default_factory=list)
    """The nodes on CDL's *.GLOBAL lines, which are comments to a simulator."""
    ground_names: list[str] = field(default_factory=list)
    """The ground nets that a DSPF file or Spectre's global statement declares."""
    sections: list[str] = field(default_factory=list)
    """The .lib sections that were passed over, as nothing called for them."""
    options: dict[str, Formula] = field(default_factory=dict)
    """Those of temp, tnom, scale and parhier that are set."""
    notices: list[str] = field(default_factory=list)
    reading_notices: list[str] = field(default_factory=list)
    """Those of the notices that are about which text was read, and so matter to `shrink` too."""
    redefined_models: dict[Model, str] = field(default_factory=dict)
    """Where a model's name is defined again, in another way. The first definition holds."""
    outline: list[Landmark] = field(default_factory=list)
    guarded: list[tuple[int, int]] = field(default_factory=list)
    """The ranges of rows that stand in an .if, decided or not."""
    switched: set[str] = field(default_factory=set)
    """Likewise the parameters, and those whose line only some simulators read."""
    unresolved: set[str] = field(default_factory=set)
    """Those faults that a simulator may well not find, such as a model library that lies elsewhere."""

    def add_reading_notice(self, notice: str) -> None:
        self.notices.append(notice)
        self.reading_notices.append(notice)

    def node_spelling(self, name: str) -> str:
        """The name in `statements` of a node that a user names."""
        return self.translation.node_spelling(name) if self.translation else name

    def written_name(self, name: str) -> str:
        """The name in the file of a node of `statements`."""
        return self.translation.written_name(name) if self.translation else name
