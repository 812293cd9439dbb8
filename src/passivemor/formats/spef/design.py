"""The nets of a SPEF file as arrays, with the places of their text. All readers of SPEF build this."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any, NamedTuple, TypeVar

import numpy as np

from passivemor.circuits.circuit import Branches, no_indices
from passivemor.errors import InputError
from passivemor.formats.pieces import Pieces, joined
from passivemor.formats.spef import grammar
from passivemor.formats.spef.file import NetText, SpefFile, without_comments
from passivemor.formats.spef.grammar import SpefWords
from passivemor.formats.spef.name_map import INDEX, NEWLINE, SPACE, unescaped
from passivemor.formats.spice.symbols import Symbols
from passivemor.formats.text import read_chunks

Table = TypeVar("Table", bound=tuple[Any, ...])


@dataclass(frozen=True)
class SpefElements(Branches):
    """An element's origin is the net that lists it. Values are in the file's units, with a column for each corner."""

    sensitivity: np.ndarray = field(default_factory=no_indices)
    """The number of its *SC field in `SpefDesign.sensitivities`; 0 if it has none."""


class NetRows(NamedTuple):
    name: np.ndarray
    start: np.ndarray
    body: np.ndarray
    """Where the text of its elements starts and stops."""
    is_reduced: np.ndarray
    is_unusual: np.ndarray
    """Whether its elements' text holds anything else: pins, or sensitivities that follow no value."""
    has_triplets: np.ndarray
    stated_capacitance: np.ndarray
    pin_loads: np.ndarray


class PinRows(NamedTuple):
    node: np.ndarray
    net: np.ndarray
    role: np.ndarray
    """`RECEIVER`, `BIDIRECTIONAL` or `DRIVER`."""


class SubnodeRows(NamedTuple):
    """The *N records."""

    node: np.ndarray
    record: np.ndarray
    """Where its text starts and stops."""


class ElementRows(NamedTuple):
    plus: np.ndarray
    minus: np.ndarray
    value: np.ndarray
    net: np.ndarray
    sensitivity: np.ndarray
    start: np.ndarray


class BlockRows(NamedTuple):
    """What a block of text holds. Nodes are the numbers of their spellings."""

    nets: NetRows
    pins: PinRows
    subnodes: SubnodeRows
    capacitors: ElementRows
    resistors: ElementRows
    inductors: ElementRows


class NodeOwners(NamedTuple):
    owner: np.ndarray
    """For each node, the net that has it as a pin, or at a resistor, an inductor or a capacitor to ground; or −1."""
    disputed: np.ndarray
    """A row with a node and a net, wherever that net has the node and is not its owner."""


class NetFault(NamedTuple):
    place: int
    cause: str
    names_net: bool


def stacked_rows(tables: Sequence[Table]) -> Table:
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))


class SpefDesign:
    """Nodes are numbered by their full names, and node 0 is ground. A net that cannot be read has a fault."""

    def __init__(self, file: SpefFile, text: bytes, first_lines: dict[int, int] | None = None) -> None:
        """The text is the whole file, or else some of its nets, with the file's line at the start of each."""
        self.file = file
        self.text = text
        self._is_whole = first_lines is None
        self._first_lines = first_lines or {0: 1}
        self._spellings = Symbols(by_case=True)
        self._spellings.add(" ")
        self.sensitivities = Symbols(by_case=True)
        """The text of each distinct *SC field."""
        self.sensitivities.add(" ")
        self._faults: dict[int, NetFault] = {}
        rows: list[BlockRows] = []
        net_count = 0
        offset = file.header_size if self._is_whole else 0
        for block in file.blocks() if self._is_whole else [text]:
            rows.append(self._read_block(SpefWords(block + b"\n", len(text)), offset, net_count))
            net_count += len(rows[-1].nets.name)
            offset += len(block)
        if not net_count:
            raise InputError(f"{file.path} has no nets")
        self._number_nodes(BlockRows(*map(stacked_rows, zip(*rows, strict=True))))

    @classmethod
    def of_file(cls, path: str | PathLike[str]) -> "SpefDesign":
        """All nets, with the whole file as the text."""
        chunks = list(read_chunks(path))
        file = SpefFile(path, chunks)
        return cls(file, b"".join(chunks))

    @classmethod
    def of_nets(cls, file: SpefFile, nets: Sequence[NetText]) -> "SpefDesign":
        """Some nets, in the order given."""
        if not nets:
            raise InputError(f"{file.path} has no nets")
        text = b"\n".join(net.text for net in nets)
        starts = np.cumsum([0, *(len(net.text) + 1 for net in nets)]).tolist()
        return cls(file, text, {start: net.line for start, net in zip(starts, nets, strict=False)})

    def __len__(self) -> int:
        return len(self.nets.name)

    def net_name(self, net: int) -> str:
        return unescaped(self.names[self.nets.name[net]])

    def line(self, place: int) -> int:
        """The file's line at a place in the text."""
        start = max(start for start in self._first_lines if start <= place)
        return self._first_lines[start] + self.text.count(b"\n", start, place)

    def fault(self, net: int) -> str | None:
        """Why a net cannot be read, if it cannot."""
        if net not in self._faults:
            return None
        fault = self._faults[net]
        subject = f"net {self.net_name(net)}: " if fault.names_net else ""
        return f"{self.file.path}, line {self.line(fault.place)}: {subject}{fault.cause}"

    def refuse_faults(self) -> None:
        if self._faults:
            raise InputError(self.fault(min(self._faults)))

    @cached_property
    def ownership(self) -> NodeOwners:
        grounded = self.capacitors.select(self.capacitors.minus == 0)
        claims = [(self.pins.node, self.pins.net), (grounded.plus, grounded.origin)]
        for wires in (self.resistors, self.inductors):
            claims += [(wires.plus, wires.origin), (wires.minus, wires.origin)]
        nodes, nets = map(np.concatenate, zip(*claims, strict=True))
        owner = np.full(len(self.names), -1, np.int32)
        owner[nodes] = nets
        is_disputed = owner[nodes] != nets
        return NodeOwners(owner, np.column_stack([nodes[is_disputed], nets[is_disputed]]))

    def _read_block(self, found: SpefWords, offset: int, first_net: int) -> BlockRows:
        role = found.role
        is_head = (found.kind == grammar.D_NET) | (found.kind == grammar.R_NET)
        heads = np.flatnonzero(is_head)
        net = np.cumsum(is_head, dtype=np.int32) + np.int32(first_net - 1)
        self._note_faults(found, net, offset)

        is_name = (role >= grammar.RECEIVER) & (role <= grammar.SECOND_END)
        is_name[heads + 1] = True
        named = np.flatnonzero(is_name[: len(found.words)])
        spelling = np.zeros(len(role), np.int32)
        spelling[named] = self._spellings.numbers(found.words[named], add=True)
        sensitivity = self._read_sensitivities(found)

        def elements(value_role: int) -> ElementRows:
            at, values = found.values(value_role)
            has_two_ends = role[at - 1] == grammar.SECOND_END
            first = np.where(has_two_ends, at - 2, at - 1)
            minus = np.where(has_two_ends, spelling[at - 1], np.int32(0))
            return ElementRows(
                spelling[first], minus, values, net[at], sensitivity[at + 1], found.place(first - 1) + offset
            )

        pins = np.flatnonzero((role >= grammar.RECEIVER) & (role <= grammar.DRIVER))
        subnodes = np.flatnonzero(role == grammar.SUBNODE)
        records = np.column_stack([subnodes - 1, found.following(grammar.PORT, subnodes)])
        return BlockRows(
            net_rows(found, heads, net - first_net, spelling[heads + 1], offset),
            PinRows(spelling[pins], net[pins], role[pins]),
            SubnodeRows(spelling[subnodes], found.place(records) + offset),
            *map(elements, (grammar.CAPACITANCE, grammar.RESISTANCE, grammar.INDUCTANCE)),
        )

    def _note_faults(self, found: SpefWords, net: np.ndarray, offset: int) -> None:
        # Text between nets matters only if the whole file is to be written again.
        faulty = np.flatnonzero(found.role >= (grammar.STRAY if self._is_whole else grammar.BAD_VALUE))
        first_of_net = faulty[np.unique(net[faulty], return_index=True)[1]]
        if self._is_whole:  # It will be refused at its first fault.
            first_of_net = first_of_net[:1]
        for at in first_of_net.tolist():
            self._faults[int(net[at])] = NetFault(offset + int(found.words.starts[at]), found.fault(at), names_net=True)

    def _read_sensitivities(self, found: SpefWords) -> np.ndarray:
        """For each word that is *SC, the number of its field, with single blanks between the field's words."""
        number = np.zeros(len(found.kind), np.int32)
        keywords = np.flatnonzero(found.kind == grammar.SENSITIVITY)
        if not len(keywords):
            return number
        not_number = np.flatnonzero(found.kind != grammar.NUMBER)
        counts = not_number[np.searchsorted(not_number, keywords, side="right")] - keywords
        first = np.cumsum(counts) - counts
        words = joined(b" ", found.words[np.arange(counts.sum()) + np.repeat(keywords - first, counts)])
        pool = np.where(words.pool == NEWLINE, np.uint8(SPACE), words.pool)
        fields = Pieces(pool, words.starts[first], words.stops[first + counts - 1])
        number[keywords] = self.sensitivities.numbers(fields, add=True)
        return number

    def _number_nodes(self, rows: BlockRows) -> None:
        full_names, unmapped = self.file.name_map.expanded(self._spellings.names)
        self.names = Symbols(by_case=True)
        """The full names of the nodes and of the nets."""
        number = self.names.numbers(full_names, add=True)
        self.spelled = self._spellings.names[np.unique(number, return_index=True)[1]]
        """Each name as the file first writes it."""
        self.nets = rows.nets._replace(name=number[rows.nets.name])
        self.pins = rows.pins._replace(node=number[rows.pins.node])
        self.subnodes = rows.subnodes._replace(node=number[rows.subnodes.node])
        corners = [0, 1, 2] if self.nets.has_triplets.any() else [1]

        def elements(table: ElementRows) -> SpefElements:
            return SpefElements(
                number[table.plus], number[table.minus], table.value[:, corners], table.net, table.sensitivity
            )

        self.capacitors = elements(rows.capacitors)
        self.resistors = elements(rows.resistors)
        self.inductors = elements(rows.inductors)
        self._element_starts = {"C": rows.capacitors.start, "R": rows.resistors.start, "L": rows.inductors.start}
        if unmapped:
            self._note_unmapped(unmapped)

    def _note_unmapped(self, unmapped: set[int]) -> None:
        text = b"".join(without_comments([self.text]))
        for index in INDEX.finditer(text, int(self.nets.start[0])):
            if int(index[1]) in unmapped:
                net = int(np.searchsorted(self.nets.start, index.start(), side="right")) - 1
                cause = f"{index[0].decode()} is not in the name map"
                self._faults.setdefault(net, NetFault(index.start(), cause, names_net=False))

    def in_si_units(self, quantity: str) -> Branches:
        """The typical corner of the elements C, R or L. Each has the place where it starts as its origin."""
        elements = {"C": self.capacitors, "R": self.resistors, "L": self.inductors}[quantity]
        unit = self.file.unit(quantity) if len(elements) else 1.0
        typical = elements.value[:, elements.value.shape[1] // 2]
        return Branches(elements.plus, elements.minus, typical * unit, self._element_starts[quantity])

    def capacitances(self) -> np.ndarray:
        """For each net, the sum of its capacitors in farads, or its stated total if it lists none."""
        listed = np.bincount(self.capacitors.origin, self.in_si_units("C").value, len(self))
        has_capacitors = np.bincount(self.capacitors.origin, minlength=len(self)) > 0
        return np.where(has_capacitors, listed, self.nets.stated_capacitance * self.file.unit("C"))


def net_rows(found: SpefWords, heads: np.ndarray, net: np.ndarray, name: np.ndarray, offset: int) -> NetRows:
    """The nets that start at some words. `net` counts them from 0, for each word."""
    kind = found.kind

    def nets_with(words: np.ndarray) -> np.ndarray:
        return np.bincount(net[words], minlength=len(heads)) > 0

    def typical_sum(role: int) -> np.ndarray:
        at, values = found.values(role)
        return np.bincount(net[at], values[:, 1], len(heads))

    is_value = (found.role >= grammar.CAPACITANCE) & (found.role <= grammar.INDUCTANCE)
    colons = np.flatnonzero(found.words.pool == grammar.COLON)
    with_colon = np.searchsorted(found.words.starts, colons, side="right") - 1
    body = np.column_stack([found.following(grammar.CAP, heads + 1), found.following(grammar.END, heads + 1)])
    odd = np.flatnonzero((kind == grammar.CONN) | (kind == grammar.SENSITIVITY))
    odd = odd[(odd > body[net[odd], 0]) & ((kind[odd] == grammar.CONN) | ~is_value[odd - 1])]
    return NetRows(
        name=name,
        start=found.place(heads) + offset,
        body=found.place(body) + offset,
        is_reduced=kind[heads] == grammar.R_NET,
        is_unusual=nets_with(odd),
        has_triplets=nets_with(with_colon[is_value[with_colon]]),
        stated_capacitance=typical_sum(grammar.TOTAL),
        pin_loads=typical_sum(grammar.LOAD),
    )
