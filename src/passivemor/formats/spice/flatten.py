"""From a netlist's hierarchy to one flat circuit.

Each definition is visited once, after all that use it, and all its instances are made together.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np

from passivemor.circuits.circuit import Circuit
from passivemor.errors import InputError
from passivemor.formats.spice.builder import REFERRING, Builder, node_columns
from passivemor.formats.spice.controlled import probed_nodes
from passivemor.formats.spice.expressions import ExpressionError, Value
from passivemor.formats.spice.group import Group, instance_arguments
from passivemor.formats.spice.hierarchy import Branch, Hierarchy, instance_target
from passivemor.formats.spice.names import InstanceLines, Instances, SpiceNames, repeated_names
from passivemor.formats.spice.netlist import Definition, Netlist, Simulator
from passivemor.formats.spice.scope import Call, Scope
from passivemor.formats.spice.shared_nodes import SharedNames
from passivemor.formats.spice.simulators import spelling_notices
from passivemor.formats.spice.statements import Pattern

# What a symbol is in the definition that is being expanded.
INNER = 0
SHARED = 1
PIN = 2

SORTING_COST = 50
"""Sorting one number takes about as long as passing over this many entries of a mask."""


@dataclass
class WaitingInstances:
    """Instances that wait for their definition's turn."""

    call: Call
    pin_nodes: np.ndarray
    copies: Value


class Flattener:
    def __init__(self, netlist: Netlist, root: Definition) -> None:
        self.netlist = netlist
        self.root = root
        self.symbols = netlist.statements.symbols
        self.hierarchy = Hierarchy(netlist, root)
        self.builder = Builder()
        self.names = SpiceNames(netlist, root)
        self.notices = spelling_notices(netlist, self.hierarchy.order)
        self.waiting: dict[Definition, list[WaitingInstances]] = defaultdict(list)
        self.instances_made: dict[Definition, int] = defaultdict(int)

        # Pins, and nodes that only an expression names, are not among the symbols yet.
        self.pins: dict[Definition, np.ndarray] = {}
        self.probed: dict[Pattern, np.ndarray] = {}
        for definition, groups in self.hierarchy.groups.items():
            self.pins[definition] = self.add_symbols(definition.pins)
            for pattern, _ in groups:
                if pattern.letter in "egb":
                    self.probed[pattern] = self.add_symbols(probed_nodes(pattern))

        self.shared = SharedNames(netlist, root, self.hierarchy.groups)
        self.names.shared.update(dict.fromkeys([self.shared.zero, *self.shared.grounds], 0))
        self.role = np.full(len(self.symbols), INNER, np.int8)
        self.role[[*self.shared.grounds, *self.shared.declared, *self.shared.by_name]] = SHARED
        self.slot = np.zeros(len(self.symbols), np.int32)
        """Each symbol's node in the first instance; for a pin of many instances, its position among the pins."""

    def add_symbols(self, names: tuple[str, ...] | list[str]) -> np.ndarray:
        return np.array([self.symbols.add(name) for name in names], np.int32)

    def circuit(self) -> Circuit:
        node_of_pin = self.number_root_pins()
        pin_nodes = [node_of_pin[symbol] for symbol in self.pins[self.root].tolist()]
        self.expand(Scope.alone(self.netlist, self.root), np.array([pin_nodes], np.int32), 1.0)
        for definition in self.hierarchy.order[1:]:
            if definition in self.waiting:  # Else only branches that are not taken use it.
                self.expand_waiting(definition)
        self.builder.join(list(self.names.links()))

        written = self.netlist.written_name
        global_nodes = []
        for symbol, node in self.names.shared.items():
            if node and symbol not in node_of_pin:
                global_nodes.append((written(self.symbols[symbol]), node))
        return Circuit(
            self.builder.nodes,
            self.names,
            **self.builder.arrays(),
            pins=tuple(zip(map(written, self.root.pins), pin_nodes, strict=True)),
            global_nodes=tuple(global_nodes),
            notices=tuple(dict.fromkeys([*self.netlist.notices, *self.notices])),
        )

    def number_root_pins(self) -> dict[int, int]:
        """Give each of the root's pins a node, by its symbol. A global node that is a pin has just that one."""
        node_of_pin = {}
        for symbol in dict.fromkeys(self.pins[self.root].tolist()):
            node_of_pin[symbol] = 0 if symbol == self.shared.zero else self.builder.new_nodes(1)
            if symbol in self.shared.declared or symbol in self.shared.by_name:
                self.names.shared[symbol] = node_of_pin[symbol]
        return node_of_pin

    def expand_waiting(self, definition: Definition) -> None:
        batches = self.waiting.pop(definition)
        copies: Value = 1.0
        if any(np.any(batch.copies != 1) for batch in batches):
            copies = np.concatenate([batch.call.spread(batch.copies) for batch in batches])[:, None]
        scope = Scope(self.netlist, definition, [batch.call for batch in batches])
        self.expand(scope, np.concatenate([batch.pin_nodes for batch in batches]), copies)

    def expand(self, scope: Scope, pin_nodes: np.ndarray, copies: Value) -> None:
        """Add the elements of all instances of a definition, and queue the instances in them."""
        branches = list(self.hierarchy.branches(scope))
        pins = self.pins[scope.definition]
        outer_roles = self.role[pins]
        instances = self.number_nodes(scope, pin_nodes, branches)
        self.check_pins(scope.definition, pin_nodes)
        for branch in branches:
            self.add_branch(instances, branch, copies)
        self.role[pins] = outer_roles

    def number_nodes(self, scope: Scope, pin_nodes: np.ndarray, branches: list[Branch]) -> Instances:
        """Set the role and the slot of each symbol that a definition uses."""
        pins = self.pins[scope.definition]
        is_own_pin = ~np.isin(pins, [self.shared.zero, *self.shared.declared])
        self.role[pins[is_own_pin]] = PIN
        pin_slots = pin_nodes[0] if scope.instances == 1 else np.arange(len(pins))
        self.slot[pins[is_own_pin]] = pin_slots[is_own_pin]

        used = self.used_symbols([group for branch in branches for group in branch.groups])
        self.note_readings(scope.definition, used)
        for symbol in used[self.role[used] == SHARED].tolist():
            if symbol not in self.names.shared:
                self.names.shared[symbol] = self.builder.new_nodes(1)
            self.slot[symbol] = self.names.shared[symbol]
        inner = used[self.role[used] == INNER]
        first = self.builder.new_nodes(scope.instances * len(inner))
        self.slot[inner] = np.arange(first, first + len(inner), dtype=np.int32)

        instances = Instances(scope.definition, pins, pin_nodes, inner, first)
        self.names.instances[scope.definition] = instances
        return instances

    def used_symbols(self, groups: list[Group]) -> np.ndarray:
        """The nodes that a definition names, in ascending order."""
        columns = [np.empty(0, np.int32)]
        for group in groups:
            columns.append(group.symbols[:, node_columns(group.pattern.letter)])
            if group.pattern in self.probed:
                columns.append(self.probed[group.pattern])
        if SORTING_COST * sum(column.size for column in columns) < len(self.role):
            return np.unique(np.concatenate([column.ravel() for column in columns]))
        is_used = np.zeros(len(self.role), bool)
        for column in columns:
            is_used[column] = True
        return np.flatnonzero(is_used).astype(np.int32)

    def note_readings(self, definition: Definition, used: np.ndarray) -> None:
        """Say how the names were read that simulators disagree on, where a definition has them and not as pins."""
        notices = self.shared.notices
        if definition is not self.netlist.top:
            notices = notices | self.shared.subcircuit_notices
        if notices:
            for symbol in used[np.isin(used, list(notices))].tolist():
                if self.role[symbol] != PIN:
                    self.notices.append(notices[symbol])

    def nodes(self, instances: Instances, chosen: np.ndarray | None, symbols: np.ndarray) -> np.ndarray:
        """The node of each symbol in each of the chosen instances, which make the first axis."""
        count = len(instances.pin_nodes)
        if count == 1:
            return self.slot[symbols][None]
        stride = np.where(self.role[symbols] == INNER, len(instances.inner_symbols), 0).astype(np.int32)
        found = self.slot[symbols] + np.multiply.outer(np.arange(count, dtype=np.int32), stride)
        is_pin = self.role[symbols] == PIN
        found[:, is_pin] = instances.pin_nodes[:, self.slot[symbols[is_pin]]]
        return found if chosen is None else found[chosen]

    def add_branch(self, instances: Instances, branch: Branch, copies: Value) -> None:
        nodes = partial(self.nodes, instances, branch.chosen)
        if branch.chosen is not None and np.ndim(copies):
            copies = copies[branch.chosen]
        self.builder.start_definition()
        self.builder.add_meters(branch.groups, nodes)
        self.notices += repeated_names(self.netlist.statements, [group.rows for group in branch.groups])
        # Inductors and voltage sources come before the lines that refer to them.
        for group in sorted(branch.groups, key=lambda group: group.pattern.letter in REFERRING):
            try:
                if group.pattern.letter == "x":
                    instances.children.append(self.instantiate(group, nodes(group.symbols), copies, branch.chosen))
                else:
                    self.builder.add(group, nodes, copies)
            except ExpressionError as error:
                raise group.error(str(error)) from None

    def check_pins(self, definition: Definition, pin_nodes: np.ndarray) -> None:
        where = f"{definition.place}: {definition.name}"
        first_position: dict[int, int] = {}
        for position, symbol in enumerate(self.pins[definition].tolist()):
            name = definition.pins[position]
            nodes = pin_nodes[:, position]
            if symbol == self.shared.zero:
                if nodes.any():
                    self.notices.append(
                        f"{where} has a pin 0. Inside, 0 is ground, so that pin is connected to nothing"
                    )
                continue
            if np.any(nodes != pin_nodes[:, first_position.setdefault(symbol, position)]):
                raise InputError(f"{where} lists the pin {name} twice, with two nodes joined to it")
            if symbol in self.shared.declared and np.any(nodes != self.names.shared.get(symbol)):
                self.notices.append(
                    f"{where} has a pin {name}, which is also a global node. Inside, the name means "
                    "the global node, as in ngspice, so that pin is connected to nothing"
                )
            elif (
                name.lower() == "gnd"
                and nodes.any()
                and self.netlist.simulator not in (Simulator.XYCE, Simulator.SPECTRE)
            ):
                self.notices.append(
                    f"{where}: gnd is read as a pin like any other, though ngspice would ground it; write 0 for ground"
                )

    def instantiate(
        self, group: Group, pin_nodes: np.ndarray, copies: Value, callers: np.ndarray | None
    ) -> InstanceLines:
        """Queue the instances that a group of X lines makes."""
        child = instance_target(self.netlist, group.scope.definition, group.pattern, group.rows[0])
        arguments = instance_arguments(group.pattern)
        if "m" in arguments and "m" not in child.parameters:
            multiplier = group.value(arguments.pop("m"))
            group.refuse(multiplier <= 0, "the multiplier m must be positive")
            copies = copies * multiplier
        unknown = sorted(arguments.keys() - child.parameters.keys())
        if unknown:
            element = self.names.element(group.rows[0])
            self.notices.append(
                f"{element} sets {', '.join(unknown)}, which {child.name} does not declare; check the spelling"
            )
        count = group.shape[0] * group.shape[1]
        call = Call(group.scope, len(group.rows), arguments, group.numbers, group.rows[0])
        self.waiting[child].append(WaitingInstances(call, pin_nodes.reshape(count, len(child.pins)), copies))
        first = self.instances_made[child]
        self.instances_made[child] += count
        return InstanceLines(group.rows, child, first, callers)


def flatten(netlist: Netlist, root: Definition | None = None) -> Circuit:
    """The deck's top level, or one subcircuit with its default parameters, as a flat circuit."""
    return Flattener(netlist, root or netlist.top).circuit()
