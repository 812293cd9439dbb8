"""A large flat netlist, from its file to each rank's rows of its system."""

from pathlib import Path

from passivemor.circuits.circuit import Circuit
from passivemor.formats.spice.flatten import flatten
from passivemor.formats.spice.names import REPEATS_SOUGHT_UP_TO, SpiceNames
from passivemor.formats.spice.netlist import Definition, Netlist
from passivemor.formats.spice.parallel.joining import join_parts
from passivemor.formats.spice.parallel.parts import NetlistPart, NotDivisibleError, on_all_ranks, own_part
from passivemor.formats.spice.parser import parse
from passivemor.formats.spice.reader import PortNames, system_of
from passivemor.formats.spice.shared_nodes import needs_whole_file
from passivemor.ranks.communicator import Communicator
from passivemor.systems.descriptor import System

FLAT_LETTERS = set("rclkvi")
"""The elements that can be stamped on several ranks."""
FEWEST_ELEMENTS = REPEATS_SOUGHT_UP_TO
"""Up to so many, the reader also looks for repeated names, which takes all of them on one rank."""


def read_in_parts(
    path: Path, ports: PortNames | None, subckt: str | None, form: str | None, communicator: Communicator
) -> System:
    """`read_spice` on all ranks. Raises `NotDivisibleError` on all for a file that needs one. Collective."""
    part = own_part(path, communicator)
    netlist = on_all_ranks(communicator, lambda: parse_part(path, part))
    if communicator.total(len(netlist.statements)) <= FEWEST_ELEMENTS:
        raise NotDivisibleError("it has few elements")
    complete_outline(netlist, communicator)

    def flatten_together(netlist: Netlist, root: Definition) -> Circuit:
        own = communicator.alone(lambda: flatten(netlist, root))
        assert isinstance(own.names, SpiceNames)
        return join_parts(own, own.names, communicator)

    return system_of(netlist, ports, subckt, form, flatten_together)


def parse_part(path: Path, part: NetlistPart) -> Netlist:
    """This rank's elements, with the directives of the whole file."""
    netlist = parse(path, part=part)
    spans = [span for definition in netlist.top.inwards() for span in definition.spans]
    if not netlist.statements.letters(spans) <= FLAT_LETTERS:
        raise NotDivisibleError("it has instances, devices or controlled sources")
    if needs_whole_file(netlist):
        raise NotDivisibleError("how some of its lines are read depends on all the others")
    return netlist


def complete_outline(netlist: Netlist, communicator: Communicator) -> None:
    """Tell each rank's netlist what only the other parts show. Collective."""
    netlist.ground_names = communicator.broadcast(netlist.ground_names)
    definitions = list(netlist.top.inwards())
    sizes = communicator.gather([(definition.name, definition.size) for definition in definitions])
    if any([name for name, _ in theirs] != [name for name, _ in sizes[0]] for theirs in sizes):
        raise NotDivisibleError("its subcircuits are not closed in the files that open them")
    for number, definition in enumerate(definitions):
        definition.elsewhere = sum(theirs[number][1] for theirs in sizes) - definition.size
