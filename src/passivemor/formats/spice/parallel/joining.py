"""From each rank's own flat circuit to one circuit on all ranks. All functions and methods are collective."""

from dataclasses import fields, replace

import numpy as np

from passivemor.circuits.circuit import Branches, Circuit
from passivemor.errors import InputError
from passivemor.formats.pieces import stacked
from passivemor.formats.spice import limits
from passivemor.formats.spice.builder import unresolved_reference
from passivemor.formats.spice.names import SpiceNames
from passivemor.formats.spice.parallel.directory import NameDirectory
from passivemor.formats.spice.statements import Statements
from passivemor.ranks.communicator import Communicator
from passivemor.ranks.ownership import Ownership, number_consecutively
from passivemor.ranks.routing import Routing


class JoinedNames:
    """`Names` for a circuit that was read in parts. The lowest rank that knows the answer gives it."""

    def __init__(self, own: SpiceNames, node_numbers: np.ndarray, rows: Ownership) -> None:
        self._own = own
        self._node_numbers = node_numbers
        self._rows = rows
        self._communicator = rows.communicator

    def element(self, origin: int) -> str:
        own_rows = self._rows.own
        found = [self._own.element(int(origin) - own_rows.start)] if int(origin) in own_rows else []
        return str(self._communicator.first(found))

    def node(self, node: int) -> str:
        own_nodes = np.flatnonzero(self._node_numbers == node)
        return str(self._communicator.first(map(self._own.node, own_nodes.tolist())))

    def find(self, name: str) -> int:
        own_node = self._own.lookup(name)
        node = self._communicator.first([] if own_node is None else [int(self._node_numbers[own_node])])
        if node is not None:
            return node
        similar = [other for theirs in self._communicator.gather(self._own.similar_names(name)) for other in theirs]
        return self._communicator.on_root(lambda: self._own.refuse(name, similar))


def join_parts(part: Circuit, names: SpiceNames, communicator: Communicator) -> Circuit:
    """The circuit of all parts. Its nodes are numbered as they first appear in the file, as one rank does."""
    statements = names.netlist.statements
    rows = Ownership.of_counts(communicator, len(statements))
    if rows.total > limits.ELEMENTS_ON_ALL_RANKS:
        raise InputError(f"{names.netlist.path} is over the limit of {limits.ELEMENTS_ON_ALL_RANKS:,} elements")
    couplings = resolve_couplings(part, statements, communicator)
    statements.release()
    numbers, node_count = number_nodes(names, part.nodes, communicator)
    node_owners = Ownership.even(communicator, node_count)

    def renumbered(elements: Branches) -> Branches:
        plus = numbers.take(elements.plus)
        minus = numbers.take(elements.minus)
        return replace(elements, plus=plus, minus=minus, origin=elements.origin + rows.own.start)

    own_globals = [(name, int(numbers[node])) for name, node in part.global_nodes]
    global_names: dict[int, str] = {}
    for theirs in communicator.gather(own_globals):
        for name, node in theirs:
            global_names.setdefault(node, name)
    return replace(
        part,
        nodes=node_count,
        names=JoinedNames(names, numbers, rows),
        resistors=near_their_nodes(renumbered(part.resistors), node_owners),
        capacitors=near_their_nodes(renumbered(part.capacitors), node_owners),
        inductors=renumbered(part.inductors),
        couplings=replace(couplings, origin=couplings.origin + rows.own.start),
        voltage_sources=renumbered(part.voltage_sources),
        current_sources=renumbered(part.current_sources),
        pins=tuple((name, int(numbers[node])) for name, node in part.pins),
        global_nodes=tuple((name, node) for node, name in global_names.items()),
        notices=joined_notices(communicator.gather(part.notices)),
        communicator=communicator,
    )


def number_nodes(names: SpiceNames, count: int, communicator: Communicator) -> tuple[np.ndarray, int]:
    """The number in the whole circuit of each of this part's nodes, and how many nodes that has."""
    symbols = names.node_symbols(count)
    symbols[0] = -1
    named = np.flatnonzero(symbols >= 0)
    directory = NameDirectory(communicator, names.netlist.statements.symbols.names[symbols[named]])
    # A node inside an element has no name, and is in this part alone.
    is_new = np.ones(count, bool)
    is_new[named] = directory.first_mentions()
    is_new[0] = False
    numbers, total = number_consecutively(communicator, is_new, first=1)
    numbers[0] = 0
    numbers[named] = directory.combined(np.maximum, numbers[named], initial=-1)
    return numbers, total


def resolve_couplings(part: Circuit, statements: Statements, communicator: Communicator) -> Branches:
    """The part's couplings, whose ends are still the symbols of names, between the inductors of all ranks."""
    couplings = part.couplings
    if not communicator.any(len(couplings) > 0):
        return couplings
    inductors = Ownership.of_counts(communicator, len(part.inductors))
    wanted = np.r_[couplings.plus, couplings.minus]
    mentions = stacked([statements.symbols.names[wanted], statements.names[part.inductors.origin]])
    directory = NameDirectory(communicator, mentions)
    offered = np.r_[np.full(len(wanted), -1), inductors.own_indices()].astype(np.int32)
    matches = directory.combined(np.add, (offered >= 0).astype(np.int32), initial=0)[: len(wanted)]
    found = directory.combined(np.maximum, offered, initial=-1)[: len(wanted)]

    def require_one_match() -> None:
        faults = np.flatnonzero(matches != 1)
        if len(faults):
            cause = unresolved_reference("l", statements.symbols[wanted[faults[0]]], matches[faults[0]])
            raise statements.error(couplings.origin[faults[0] % len(couplings)], cause)

    communicator.each(require_one_match)
    plus, minus = np.split(found, 2)
    return replace(couplings, plus=plus, minus=minus)


def near_their_nodes(elements: Branches, nodes: Ownership) -> Branches:
    """Each element on the rank that has its higher node, so that stamping asks other ranks about few nodes."""
    routing = Routing(nodes.communicator, nodes.owners(np.maximum(elements.plus, elements.minus)))
    return Branches(*(routing.forward(getattr(elements, column.name)) for column in fields(Branches)))


def joined_notices(parts: list[tuple[str, ...]]) -> tuple[str, ...]:
    """The notices of all parts. Of those that name a part's first element with some trait, the first stays."""
    by_trait: dict[str, str] = {}
    for notices in parts:
        for notice in notices:
            by_trait.setdefault(notice.partition(") has ")[2] or notice, notice)
    return tuple(by_trait.values())
